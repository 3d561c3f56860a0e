"""Patches where the sensor is saturated."""

import math

import numpy as np
from scipy import ndimage

from fieldscan.inspection.resampling import blur, cell_means
from fieldscan.inspection.squares import dilate, erode
from fieldscan.models import robust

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
    cores = erode(saturated, _GLARE_SIDE)
    # A drawing on white paper is not glare.
    if not cores.any() or saturated.mean() > 0.5:
        return None
    patches = saturated & dilate(cores, 3 * _GLARE_SIDE)
    return dilate(patches, 2 * _GLARE_RIM + 1)


def with_halo(glare: np.ndarray, grey: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """Glare and the soft light around it, which falls off too quickly to be levelled."""
    if not (surface := ~(glare | hidden)).any():
        return glare
    values = robust.sample(grey, surface)
    middle = robust.median(values)
    excess = np.where(hidden, np.float32(0), grey - np.float32(middle))
    bright = blur(excess, _GLARE_RIM, "symmetric") > robust.spread(values - middle) / 2
    near = dilate(glare, 4 * _GLARE_SIDE + 1)
    return ndimage.binary_propagation(glare, mask=bright & near & ~hidden)


def white_level(grey: np.ndarray) -> float | None:
    """The highest value, if it is just below a power of two, as the top of any bit depth is."""
    if math.isnan(white := float(grey.max())):  # skipping NaN is several times slower
        white = float(np.fmax.reduce(grey, axis=None))
    if not white > 0:
        return None
    bits = math.ceil(math.log2(white) - 1e-6)
    return white if (bits == 0 or bits >= 8) and white >= _NEARLY_FULL * 2.0**bits else None
