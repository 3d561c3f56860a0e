"""Patches where the sensor is saturated."""

import math

import numpy as np
from scipy import ndimage

from fieldscan.inspection.resampling import cell_means

# A white square of this side is glare, which shows nothing; narrower white marks may be flaws.
_GLARE_SIDE, _GLARE_RIM = 15, 4
# A camera that subtracts its black level clips a little below the top of its range.
_NEARLY_FULL = 0.96


def find_glare(grey: np.ndarray) -> np.ndarray | None:
    """Wide patches where the sensor is saturated, with their rims; None if there are none."""
    if (white := white_level(grey)) is None:
        return None
    saturated = grey >= white
    if not (cell_means(saturated.astype(np.float32), _GLARE_SIDE // 2) == 1).any():
        return None
    cores = ndimage.minimum_filter(saturated, _GLARE_SIDE)
    # A drawing on white paper is not glare.
    if not cores.any() or saturated.mean() > 0.5:
        return None
    near = ndimage.maximum_filter(cores, 3 * _GLARE_SIDE)
    patches = ndimage.binary_propagation(cores, mask=saturated & near)
    return ndimage.maximum_filter(patches, 2 * _GLARE_RIM + 1)


def white_level(grey: np.ndarray) -> float | None:
    """The highest value, if it is just below a power of two, as the top of any bit depth is."""
    if not (white := float(np.fmax.reduce(grey, axis=None))) > 0:
        return None
    bits = math.ceil(math.log2(white) - 1e-6)
    return white if (bits == 0 or bits >= 8) and white >= _NEARLY_FULL * 2.0**bits else None
