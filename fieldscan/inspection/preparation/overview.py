"""A first, coarse look at a whole image: can it be inspected, and where is the part?"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.inspection.preparation.backdrop import Backdrop, find_backdrop
from fieldscan.inspection.preparation.camera import lost_lines
from fieldscan.inspection.preparation.levelling import CELL
from fieldscan.inspection.preparation.values import (
    far_values,
    looks_like_heights,
    to_grey,
    without_form,
)
from fieldscan.inspection.resampling import cell_means
from fieldscan.tiling import Window, cores, map_tiles

SMALLEST_SIDE = 16
NOTHING_TO_INSPECT = (
    f"too little is left to inspect: no patch of about {SMALLEST_SIDE} x {SMALLEST_SIDE} pixels is "
    "clear of holes, glare and the edge of the ROI"
)


@dataclass(frozen=True)
class Overview:
    """What every tile needs to know of its image.

    Attributes
    ----------
    megapixels
        The area that has values.
    far
        Values that are holes, because they lie far from all the others.
    heights
        Whether the values are heights, as told or by their look.
    """

    shape: tuple[int, int]
    megapixels: float
    backdrop: Backdrop | None
    far: tuple[float, ...]
    heights: bool

    def doubts(self) -> Iterator[str]:
        for value in self.far:
            yield (
                f"the value {value:.7g} lies far from all the others, and was taken for a hole; "
                f"if it marks missing data, say so with --nodata={value:.7g}"
            )

    def grey(self, pixels: np.ndarray, roi: np.ndarray | None) -> np.ndarray:
        """A tile in grey, with NaN for its holes."""
        grey = _without(to_grey(pixels, roi), self.far)
        return without_form(pixels, grey) if self.heights else grey


@dataclass(frozen=True)
class _TileSummary:
    """The cell means of a tile, the number of its values, and their range."""

    means: np.ndarray
    count: int
    low: float
    high: float
    far: tuple[float, ...]
    heights: bool


def overview_of(
    pixels: Any, roi: np.ndarray | None, smallest_hole: float | None, heights: bool | None
) -> Overview:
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
    summaries = map_tiles(partial(_summarise, heights), pixels, roi, windows)
    shown = [summary for summary in summaries if summary.count]
    if not shown:
        where = "" if roi is None else " inside the ROI"
        raise FieldscanError(f"no pixel{where} has a value: all are NaN or transparent")
    if min(summary.low for summary in shown) == max(summary.high for summary in shown):
        raise FieldscanError("the image is constant, so it shows no surface")

    backdrop = None
    heights = 2 * sum(summary.heights for summary in shown) >= len(shown)
    # Each tile of heights loses a form of its own, so their means do not join up.
    if smallest_hole is not None and not (heights and len(windows) > 1):
        means = np.empty((-(-rows // CELL), -(-columns // CELL)), np.float32)
        for (top, left), summary in zip(windows, summaries, strict=True):
            down, across = summary.means.shape
            means[top.start // CELL :, left.start // CELL :][:down, :across] = summary.means
        backdrop = find_backdrop(means, smallest_hole)
    far = tuple(sorted({value for summary in shown for value in summary.far}))
    count = sum(summary.count for summary in shown)
    return Overview((rows, columns), count / 1e6, backdrop, far, heights)


def _summarise(
    heights: bool | None, pixels: np.ndarray, roi: np.ndarray | None, window: Window
) -> _TileSummary:
    grey = to_grey(pixels, roi)
    grey = _without(grey, far := far_values(pixels, grey))
    if heights is None:
        heights = looks_like_heights(pixels, grey)
    stored = pixels if pixels.dtype == np.float64 and pixels.ndim == 2 else grey
    known = stored if stored is grey else stored[np.isfinite(grey)]
    low, high = (float(f.reduce(known, axis=None, initial=np.nan)) for f in (np.fmin, np.fmax))
    lost = lost_lines(grey)
    if heights:
        grey = without_form(pixels, grey)
    means = cell_means(grey, CELL)
    count = int(np.isfinite(grey).sum()) if np.isnan(means).any() else grey.size
    if lost is not None:  # or the filler would pass for the part, and the surface for its backdrop
        means[cell_means(lost.astype(np.float32), CELL) > 0] = np.nan
    return _TileSummary(means, count, low, high, far, heights)


def _without(grey: np.ndarray, values: tuple[float, ...]) -> np.ndarray:
    return (
        np.where(np.isin(grey, np.array(values, np.float32)), np.float32(np.nan), grey)
        if values
        else grey
    )
