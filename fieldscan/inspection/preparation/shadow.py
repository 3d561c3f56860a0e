"""Tell a shadow from a backdrop, and level the surface across its edge."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from fieldscan.inspection.preparation.backdrop import Backdrop
from fieldscan.inspection.preparation.levelling import CELL
from fieldscan.inspection.squares import erode
from fieldscan.tiling import Window, cores, map_tiles

ToGrey = Callable[[np.ndarray, np.ndarray | None, Window], np.ndarray]

# Textures are compared by the mean size of the differences between pixels so far apart, along
# about so many rows and columns of a tile.
_NEAR, _FAR, _LINES = 1, 3, 128
# In one texture the ratio of the two is alike to within this. In a sensor's noise it is above that.
_SAME_GRAIN, _NOISE = 0.06, 0.95
# A shadow dims the texture as it dims the grey, or leaves it as it is, to within this factor.
_SAME_CONTRAST = 1.2
# A shadow keeps at least this share of the light.
_DARKEST = 0.2


def is_shadow(
    backdrop: Backdrop, pixels: Any, roi: np.ndarray | None, grey: ToGrey, heights: bool
) -> bool:
    """Whether what looks like a backdrop shows the part's own texture, in another light."""
    tiles = map_tiles(partial(_sums, backdrop, grey), pixels, roi, cores(pixels.shape))
    sums, counts = np.sum(tiles, axis=0)
    if not counts.all() or not sums[:, 1:].all():
        return False
    dark, light = sorted(sums / counts, key=lambda side: side[0])
    grains = np.array([side[1:3] / side[3:] for side in (dark, light)])
    if np.ptp(grains, axis=0).max() > _SAME_GRAIN or grains.min(axis=1).max() > _NOISE:
        return False
    gain, contrast = 1.0 if heights else dark[0] / light[0], dark[3:].sum() / light[3:].sum()
    return gain > _DARKEST and any(
        1 / _SAME_CONTRAST < contrast / expected < _SAME_CONTRAST for expected in (gain, 1)
    )


def _sums(
    backdrop: Backdrop, to_grey: ToGrey, pixels: np.ndarray, roi: np.ndarray | None, window: Window
) -> np.ndarray:
    """[sum or count, side, measure]: the grey, then near and far differences along each axis."""
    grey = to_grey(pixels, roi, window)
    stride, totals = max(math.isqrt(grey.size) // _LINES, 1), np.zeros((2, 2, 5))
    cells = [np.arange(side.start, side.stop) // CELL for side in window]
    for side, mask in enumerate((backdrop.cells, ~backdrop.cells)):
        clear = erode(mask, 3)  # of the penumbra
        rows = np.where(clear[np.ix_(cells[0][::stride], cells[1])], grey[::stride], np.nan)
        columns = np.where(clear[np.ix_(cells[0], cells[1][::stride])], grey[:, ::stride], np.nan)
        steps = [abs(v[lag:] - v[:-lag]) for lag in (_NEAR, _FAR) for v in (columns, rows.T)]
        for measure, each in enumerate((rows, *steps)):
            totals[:, side, measure] = np.nansum(each, dtype=float), np.isfinite(each).sum()
    return totals


def depths_in(shadow: np.ndarray) -> np.ndarray | None:
    """How far each pixel lies inside the shadow, or outside if negative; None with no edge."""
    if shadow.all() or not shadow.any():
        return None
    inside, outside = (ndimage.distance_transform_edt(side) for side in (shadow, ~shadow))
    depths = np.where(shadow, inside - 0.5, 0.5 - outside).astype(np.float32)
    return ndimage.gaussian_filter(depths, 2, mode="nearest")  # the texture frays the edge
