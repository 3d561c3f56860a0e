"""How a pretrained model of format 3 joins its channels.

The network's spots lead. Every other surprise falls twice as fast below a knee, and the lesser of
the leading surprise and the highest other one adds a share of itself.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldscan.inspection.calibration.p_values import Calibration
from fieldscan.inspection.calibration.tails import Tail

_LEADING = ("pretrained spot +", "taught tokens spot +")
# The lesser adds this share of what it has beyond the second number.
_SUPPORT, _NO_SUPPORT = 0.175, -3.0


@dataclass(frozen=True)
class KneedTail(Tail):
    knee: float

    def surprise(self, score: float, megapixels: float) -> float:
        return float(self.bent(super().surprise(score, megapixels)))

    def surprises(self, scores: np.ndarray, megapixels: float) -> np.ndarray:
        return self.bent(super().surprises(scores, megapixels))

    def score(self, surprise: float, megapixels: float) -> float:
        return super().score(max(surprise, (surprise + self.knee) / 2), megapixels)

    def bent(self, surprise: Any) -> Any:
        return np.minimum(surprise, 2 * surprise - self.knee)


@dataclass(frozen=True)
class KneedCalibration(Calibration):
    def score(self, surprises: Mapping[str, float]) -> float:
        leading = max((v for name, v in surprises.items() if name in _LEADING), default=-math.inf)
        other = max((v for name, v in surprises.items() if name not in _LEADING), default=-math.inf)
        return max(leading, other) + _SUPPORT * max(min(leading, other) - _NO_SUPPORT, 0)
