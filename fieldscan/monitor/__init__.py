"""Detect changes as the data arrive.

`StripMonitor` watches the columns of a moving surface, with a model from `fieldscan.fit`. The
other detectors take any state-space model, such as those in `fieldscan.monitor.examples`.
"""

from importlib import import_module
from typing import Any

# Imported on first use: every scan imports this package, to read its model.
_HOMES = {
    "ControlledStateSpace": "models.controlled",
    "FilterBank": "monitor.detectors.bank",
    "FilterSelection": "monitor.detectors.innovations",
    "JumpDetector": "monitor.detectors.jump",
    "LocalJumpTest": "monitor.detectors.jump",
    "NonlinearModel": "models.nonlinear",
    "SlowChangeDetector": "monitor.detectors.slow",
    "SquaredInnovations": "monitor.detectors.innovations",
    "StateSpace": "models.statespace",
    "StripMonitor": "monitor.strip.monitor",
    "WaldTest": "monitor.detectors.bank",
    "delay_curve": "monitor.detectors.curves",
    "discretise": "models.controlled",
    "failure_signature": "monitor.detectors.jump",
    "forecast_detection": "monitor.detectors.innovations",
    "mismatch": "monitor.detectors.sizing",
    "size_bank": "monitor.detectors.sizing",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"fieldscan.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
