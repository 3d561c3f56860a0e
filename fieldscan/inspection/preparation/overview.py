"""A first, coarse look at a whole image: can it be inspected, and where is the part?"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.inspection.preparation.backdrop import Backdrop, find_backdrop
from fieldscan.inspection.preparation.levelling import CELL, to_grey
from fieldscan.inspection.resampling import cell_means
from fieldscan.inspection.tiling import Window, cores, map_tiles

SMALLEST_SIDE = 16
NOTHING_TO_INSPECT = (
    f"too little is left to inspect: no patch of about {SMALLEST_SIDE} x {SMALLEST_SIDE} pixels is "
    "clear of holes, glare and the edge of the ROI"
)


@dataclass(frozen=True)
class Overview:
    """The area to inspect, and the backdrop if there is one."""

    megapixels: float
    backdrop: Backdrop | None


def overview_of(pixels: Any, roi: np.ndarray | None, smallest_hole: float | None) -> Overview:
    """Check an image. With `smallest_hole` None no backdrop is sought; see `find_backdrop`."""
    rows, columns = pixels.shape[:2]
    if min(rows, columns) < SMALLEST_SIDE:
        raise FieldscanError(
            f"the image is too small to inspect: {rows} x {columns} pixels, where each side needs "
            f"at least {SMALLEST_SIDE}"
        )
    if roi is not None and roi.shape != (rows, columns):
        raise FieldscanError(
            f"the ROI has {roi.shape[0]} x {roi.shape[1]} pixels and the image {rows} x {columns}"
        )
    windows = cores(pixels.shape)
    glances = map_tiles(_glance, pixels, roi, windows)
    count = sum(glance[1] for glance in glances)
    if not count:
        where = "" if roi is None else " inside the ROI"
        raise FieldscanError(f"no pixel{where} has a value: all are NaN or transparent")
    if min(glance[2] for glance in glances) == max(glance[3] for glance in glances):
        raise FieldscanError("the image is constant, so it shows no surface")
    if smallest_hole is None:
        return Overview(count / 1e6, None)

    means = np.empty((-(-rows // CELL), -(-columns // CELL)), np.float32)
    for (top, left), (cells, *_) in zip(windows, glances, strict=True):
        means[top.start // CELL :, left.start // CELL :][: len(cells), : cells.shape[1]] = cells
    backdrop = find_backdrop(means, smallest_hole)
    share = 1 if backdrop is None else 1 - backdrop.cells[np.isfinite(means)].mean()
    return Overview(float(share * count / 1e6), backdrop)


def _glance(
    pixels: np.ndarray, roi: np.ndarray | None, window: Window
) -> tuple[np.ndarray, int, float, float]:
    """The cell means of a tile, and the number, least and greatest of its inspected values."""
    grey = to_grey(pixels, roi)
    low, high = float(np.fmin.reduce(grey, axis=None)), float(np.fmax.reduce(grey, axis=None))
    means = cell_means(grey, CELL)
    count = int(np.isfinite(grey).sum()) if np.isnan(means).any() else grey.size
    return (means, count, low, high) if count else (means, 0, np.inf, -np.inf)
