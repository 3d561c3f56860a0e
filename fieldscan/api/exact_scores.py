"""What the exact search's scores mean. Its simulation puts every field's on this one scale."""

import math
from dataclasses import dataclass

from fieldscan.inspection.calibration.p_values import Calibration


@dataclass(frozen=True)
class ExactCalibration(Calibration):
    """A clean field has, on average, ``exp(-score)`` shapes that reach a score."""

    def p_value(self, score: float) -> float:
        return max(-math.expm1(-math.exp(min(-score, 100))), 1e-300)

    def threshold(self, false_alarm: float) -> float:
        return -math.log(-math.log1p(-false_alarm))
