"""Where in a good image a flaw may be planted: on the part, and not on what it lies on."""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from fieldscan.tiling import Window

_CELLS = 128  # along the side of a square image; enough to follow a part's outline
_SMALLEST_CELL = 4  # pixels, so that the surface's own grain averages out
# A backdrop lies along at least this share of the frame, which is most of one side.
_FRAME_SHARE = 0.2
# The step from backdrop to part is sharp, unlike a shadow's, and far above the steps within them.
_SHARPNESS, _SEPARATION = 0.5, 4.0
# A part fills at least this share of the image, without its rim. Less is a mark on a surface.
_SMALLEST_PART, _RIM_CELLS = 0.05, 3
_PLACES_TRIED = 200


def find_part(pixels: np.ndarray) -> np.ndarray:
    """Tell which pixels of a grey or colour image show the part; all do if there is no backdrop.

    A backdrop has a grey or colour of its own, reaches the frame, and ends in a sharp edge.
    """
    shape = pixels.shape[:2]
    cell = max(round(math.sqrt(math.prod(shape)) / _CELLS), _SMALLEST_CELL)
    backdrop = _backdrop(_cell_shades(np.atleast_3d(pixels), cell)) if min(shape) >= cell else None
    if backdrop is None:
        return np.ones(shape, bool)
    part = ~ndimage.maximum_filter(backdrop, 3)  # cells on the edge show both
    rows, columns = (
        np.minimum(np.arange(size) // cell, count - 1)
        for size, count in zip(shape, part.shape, strict=True)
    )
    return part[rows][:, columns]


def _cell_shades(pixels: np.ndarray, cell: int) -> np.ndarray:
    """Each cell's mean colour, along the direction in which the cells differ most."""
    rows, columns = pixels.shape[0] // cell, pixels.shape[1] // cell
    cells = pixels[: rows * cell, : columns * cell].reshape(rows, cell, columns, cell, -1)
    means = cells.mean(axis=1, dtype=float).mean(axis=2)
    known = means[np.isfinite(means).all(axis=2)]
    if len(known) < 2:
        return means[..., 0]
    return means @ np.linalg.eigh(np.atleast_2d(np.cov(known.T)))[1][:, -1]


def _backdrop(shades: np.ndarray) -> np.ndarray | None:
    known = np.isfinite(shades)
    if not known.any() or np.ptp(shades[known]) <= 1e-9 * np.abs(shades[known]).max():
        return None
    shades = shades[tuple(ndimage.distance_transform_edt(~known, None, False, True))]
    bright = shades > threshold_otsu(shades[known])
    frame = ~ndimage.binary_erosion(np.ones_like(known))
    alike = bright if bright[frame].mean() > bright.mean() else ~bright
    labels, count = ndimage.label(alike)
    along = np.bincount(labels[frame], minlength=count + 1) >= _FRAME_SHARE * frame.sum()
    outside = along[labels] & alike
    if outside.sum() <= alike.sum() / 2:  # a pattern, most of which is not joined to the frame
        return None
    if ndimage.binary_erosion(~alike, iterations=_RIM_CELLS).mean() < _SMALLEST_PART:
        return None
    steps = ndimage.morphological_gradient(shades, 5)
    edge = np.median(steps[ndimage.binary_dilation(outside) & ~alike])
    gap = abs(np.median(shades[alike]) - np.median(shades[~alike]))
    sharp = edge > _SHARPNESS * gap and edge > _SEPARATION * np.median(steps[outside])
    return alike if sharp else None  # it also shows through holes in the part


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
