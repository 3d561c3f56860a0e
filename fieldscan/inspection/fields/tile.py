"""One image or tile, made ready for the search."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fieldscan.inspection.allocation import keep_freed_memory
from fieldscan.inspection.fields.planes import Plane, make_planes
from fieldscan.inspection.preparation.backdrop import EDGE_RIM, Backdrop
from fieldscan.inspection.preparation.glare import find_glare
from fieldscan.inspection.preparation.levelling import Surface, prepare, to_grey
from fieldscan.inspection.tiling import Window


@dataclass(frozen=True)
class Tile:
    """A levelled surface, its planes, the pixels of the backdrop, and how many glare hides."""

    surface: Surface
    planes: Mapping[str, Plane]
    backdrop: np.ndarray | None
    glare: int


def model_tile(
    pixels: np.ndarray,
    roi: np.ndarray | None,
    window: Window,
    backdrop: Backdrop | None,
    correlations: Mapping[str, np.ndarray],
) -> Tile | None:
    """Prepare a window of an image; None if it holds nothing to inspect."""
    keep_freed_memory()
    grey = to_grey(pixels, roi)
    hidden = np.isnan(grey)
    outside = None if backdrop is None else backdrop.pixels(grey, window)
    if outside is not None:
        hidden |= ndimage.maximum_filter(outside, 2 * EDGE_RIM + 1)
    glare = find_glare(grey)
    glare_pixels = 0
    if glare is not None:
        glare_pixels = int((glare & ~hidden).sum())
        hidden |= glare
    if hidden.all():
        return None
    surface = prepare(pixels, grey, ~hidden if hidden.any() else None)
    planes = make_planes(surface, correlations)
    return Tile(surface, planes, outside, glare_pixels) if "level/1" in planes else None
