"""One image or tile, made ready for the search."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage

from fieldscan.inspection.part import EDGE_RIM, Backdrop
from fieldscan.inspection.planes import Plane, make_planes
from fieldscan.inspection.surface import Surface, find_glare, prepare, to_grey
from fieldscan.inspection.tiling import Window


@dataclass(frozen=True)
class View:
    """A levelled surface, its planes, the pixels of the backdrop, and how many glare hides."""

    surface: Surface
    planes: Mapping[str, Plane]
    backdrop: np.ndarray | None
    glare: int


def look(
    pixels: np.ndarray,
    roi: np.ndarray | None,
    window: Window,
    backdrop: Backdrop | None,
    correlations: Mapping[str, np.ndarray],
) -> View | None:
    """Prepare a window of an image; None if it holds nothing to inspect."""
    _keep_freed_memory()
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
    return View(surface, planes, outside, glare_pixels) if "level/1" in planes else None


@cache
def _keep_freed_memory() -> None:
    """Spare each image thousands of page faults, which cost about an eighth of its time.

    glibc hands freed memory back to the system once it exceeds twice the largest block freed so
    far, counting blocks of up to 32 MiB; see M_MMAP_THRESHOLD in mallopt(3).
    """
    np.empty(31 * 2**20, np.uint8)
