"""Where in a good image a flaw may be planted: anywhere that is not surely backdrop."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from skimage.morphology import reconstruction

from fieldscan.inspection import CELL, Backdrop, cell_means, find_backdrop, to_grey
from fieldscan.tiling import Window

# A part fills at least this share of the image. Less is a mark on a surface.
_SMALLEST_PART = 0.05
# The backdrop also shows through holes of at least so many cells. Smaller ones are glints.
_SMALLEST_HOLE = 9
# An area is no sure backdrop if its grain, at this percentile of its cells, is so many times that
# of what it surrounds. It may as well be the part, around a cavity.
_ROUGH_PERCENTILE, _ROUGHER = 80, 1.5
_EDGE = 3.0  # a step between cells is an edge from so many times the median step
_RIM = 3  # pixels along the edge, which show both part and backdrop
_PLACES_TRIED = 200


def find_part(pixels: np.ndarray) -> np.ndarray:
    """Tell which pixels of a grey or colour image may show the part; all do, if in doubt.

    The scanner's search for a backdrop is run on the grey levels. A part of many greys defeats
    that, so it is then run on the edges that lie between each place and the frame.
    """
    grey = to_grey(pixels)
    if min(grey.shape) > CELL and np.isfinite(cell_means(grey, CELL)).any():
        grain = cell_means(np.abs(np.diff(grey, axis=1, append=grey[:, -1:])), CELL)
        for view in (np.asarray, _enclosure):
            backdrop = find_backdrop(cell_means(plane := view(grey), CELL), _SMALLEST_HOLE)
            if backdrop is not None and _is_sure(backdrop, grain):
                outside = backdrop.pixels(plane, np.s_[0 : len(grey), 0 : grey.shape[1]])
                return ~ndimage.maximum_filter(outside, 2 * _RIM + 1) & np.isfinite(grey)
    return np.ones(grey.shape, bool)


def _enclosure(grey: np.ndarray) -> np.ndarray:
    """For each pixel, the log of the highest step between cells on the easiest way to the frame."""
    means = cell_means(grey, CELL)
    means = means[tuple(ndimage.distance_transform_edt(np.isnan(means), None, False, True))]
    steps = ndimage.morphological_gradient(np.pad(means, 1, "reflect", reflect_type="odd"), 3)
    seed = (steps := steps[1:-1, 1:-1]).copy()
    seed[1:-1, 1:-1] = steps.max()
    walls, usual = reconstruction(seed, steps, "erosion"), np.median(steps) or 1
    if np.mean(walls > _EDGE * usual) < _SMALLEST_PART:
        return np.zeros_like(grey)  # the grain alone encloses a few cells, by chance
    walls = np.log(walls + usual)
    return walls.repeat(CELL, axis=0).repeat(CELL, axis=1)[: len(grey), : grey.shape[1]]


def _is_sure(backdrop: Backdrop, grain: np.ndarray) -> bool:
    """Whether it is plain, lies around more than a mark, and is not one shade of a pattern."""
    cells, known = backdrop.cells, np.isfinite(grain)
    # The cells near the edge between the two are left out: the edge itself would pass for grain.
    inner, part = (
        grain[ndimage.minimum_filter(*each) & known] for each in ((cells, 3), (~cells, 5))
    )
    return bool(
        inner.size
        and part.size
        and backdrop.share <= 1 - _SMALLEST_PART
        and sum(size for size in backdrop.holes if size >= _SMALLEST_HOLE) < cells.sum() / 2
        and np.percentile(inner, _ROUGH_PERCENTILE) <= _ROUGHER * np.median(part)
    )


def find_place(
    allowed: np.ndarray, draw: Callable[[np.random.Generator], np.ndarray], rng: np.random.Generator
) -> tuple[Window, np.ndarray] | None:
    """Draw a shape and a place at which it lies wholly on `allowed`; None if none is found."""
    counts = np.count_nonzero(allowed, axis=1)
    if not counts.any():
        return None
    for row in rng.choice(counts.size, _PLACES_TRIED, p=counts / counts.sum()):
        stamp, column = draw(rng), rng.choice(np.flatnonzero(allowed[row]))
        top, left = int(row) - stamp.shape[0] // 2, int(column) - stamp.shape[1] // 2
        window = slice(top, top + stamp.shape[0]), slice(left, left + stamp.shape[1])
        inside = min(top, left) >= 0 and allowed[window].shape == stamp.shape
        if inside and allowed[window][stamp].all():
            return window, stamp
    return None
