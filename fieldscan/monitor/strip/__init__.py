"""The strip monitor: charts of the columns and rows of a moving surface."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """Load the monitor on first use: every scan imports this package, to read its model."""
    if name not in ("StripMonitor", "StripReading"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.monitor"), name)
