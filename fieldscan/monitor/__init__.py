"""Detect changes as the data arrive.

`StripMonitor` watches the columns of a moving surface, with a model from `fieldscan.fit`. The
other detectors take any state-space model, such as those in `fieldscan.monitor.examples`.
"""

from fieldscan.models.controlled import ControlledStateSpace, discretise
from fieldscan.models.nonlinear import NonlinearModel
from fieldscan.models.statespace import StateSpace
from fieldscan.monitor.bank import FilterBank, WaldTest
from fieldscan.monitor.curves import delay_curve
from fieldscan.monitor.innovations import FilterSelection, SquaredInnovations, forecast_detection
from fieldscan.monitor.jump import JumpDetector, LocalJumpTest, failure_signature
from fieldscan.monitor.sizing import mismatch, size_bank
from fieldscan.monitor.slow import SlowChangeDetector
from fieldscan.monitor.strip import StripMonitor

__all__ = [
    "ControlledStateSpace",
    "FilterBank",
    "FilterSelection",
    "JumpDetector",
    "LocalJumpTest",
    "NonlinearModel",
    "SlowChangeDetector",
    "SquaredInnovations",
    "StateSpace",
    "StripMonitor",
    "WaldTest",
    "delay_curve",
    "discretise",
    "failure_signature",
    "forecast_detection",
    "mismatch",
    "size_bank",
]
