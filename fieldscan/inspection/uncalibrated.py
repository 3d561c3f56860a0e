"""The tail that a channel is assumed to have when no good image has shown it."""

import math

import numpy as np

from fieldscan.inspection.channels import Probe
from fieldscan.inspection.extremes import Tail

# The median and the scale of the best score on clean photographs of this area, roughly.
_MEGAPIXELS, _SHAPE = 0.13, 0.2
_BRIGHTNESS = {
    "crack": (14.0, 3.0),
    "spot": (14.0, 4.0),
    "damage": (40.0, 5.0),
    "patch": (30.0, 6.0),
}
_OTHERS = {"colour": (50.0, 15.0), "texture": (40.0, 6.0)}
CHIP_TAIL = Tail(16.0, 6.0, _SHAPE, math.log(2) / _MEGAPIXELS)

# Scratch scores differ tenfold between surfaces, so they are gauged on the image itself: by the
# lower median of the best scores in a grid of this many blocks a side, which a few flaws leave.
_BLOCKS = 4
# On a Gaussian field the gauge is this high at one megapixel, and rises so much per factor e.
_GAUSSIAN_GAUGE, _GAUSSIAN_SCALE = 12.5, 1.2


def assumed_tail(probe: Probe, maps: tuple[np.ndarray, ...], megapixels: float) -> Tail:
    """`maps` holds the best score by place, on an image or tile of this area."""
    if probe.shape != "scratch":
        level, scale = _OTHERS.get(probe.feature) or _BRIGHTNESS[probe.shape]
        return Tail(level, scale, _SHAPE, math.log(2) / _MEGAPIXELS)
    gaussian = max(_GAUSSIAN_GAUGE + _GAUSSIAN_SCALE * math.log(megapixels), 0)
    excess = max(max(_gauge(scores) for scores in maps) - gaussian, 0)
    return Tail(gaussian + 4 + 3 * excess, 1.5 + excess / 2, _SHAPE, math.log(2) / megapixels)


def _gauge(scores: np.ndarray) -> float:
    for axis, size in enumerate(scores.shape):
        scores = np.maximum.reduceat(scores, np.arange(_BLOCKS) * size // _BLOCKS, axis)
    return float(np.sort(scores, axis=None)[scores.size // 2 - 2])
