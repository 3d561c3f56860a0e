"""A first, coarse look at a whole image: can it be inspected, and where is the part?"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fieldscan.doubts import Code, Doubt
from fieldscan.errors import FieldscanError
from fieldscan.inspection.preparation.backdrop import Backdrop, find_backdrop
from fieldscan.inspection.preparation.camera import (
    NO_MARGINS,
    Margins,
    lost_lines,
    status_margins,
    without_margins,
)
from fieldscan.inspection.preparation.framing import Framing
from fieldscan.inspection.preparation.levelling import CELL
from fieldscan.inspection.preparation.scan_lines import line_offsets
from fieldscan.inspection.preparation.shadow import depths_in, is_shadow
from fieldscan.inspection.preparation.values import (
    far_values,
    looks_like_heights,
    to_grey,
    without_form,
)
from fieldscan.inspection.resampling import cell_means
from fieldscan.tiling import Window, cores, map_tiles

SMALLEST_SIDE = 16
# A piece of less than this extent shows too little of what a model knows, and looks flawed. A long
# piece may be that many times narrower. A model of pieces nearly as small has learnt their ways.
_LEAST_EXTENT, _NARROWER, _NEARLY = 64, 1.6, 0.9
NOTHING_TO_INSPECT = (
    f"too little is left to inspect: no patch of about {SMALLEST_SIDE} x {SMALLEST_SIDE} pixels is "
    "clear of holes, glare and the edge of the ROI"
)
# An ROI may be smaller by this factor, since its place in the image is known.
_IN_ROI = 0.75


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
    uneven, aligns
        Whether its scan lines lie at different heights, and whether `grey` aligns them.
    margins
        The camera's status and edge lines at the top, bottom, left and right, which are holes.
    shadow
        What would be a backdrop, but shows the same surface in another light.
    """

    shape: tuple[int, int]
    megapixels: float
    backdrop: Backdrop | None
    far: tuple[float, ...]
    heights: bool
    uneven: bool = False
    aligns: bool = False
    margins: Margins = NO_MARGINS
    shadow: Backdrop | None = None
    framing: Framing = Framing.WHOLE

    @property
    def extent(self) -> float:
        """The side of a square that shows as much."""
        return min(1e3 * self.megapixels**0.5, _NARROWER * min(self.shape))

    def check_extent(self, least: float, has_roi: bool) -> None:
        """Refuse a piece too small for a model whose smallest good image had this extent."""
        needed = min(_LEAST_EXTENT, _NEARLY * least) * (_IN_ROI if has_roi else 1)
        if round(self.extent, 3) < needed:
            raise FieldscanError(
                f"the image, or what is left to inspect of it, is too small for a model of larger "
                f"ones, which needs {needed**2:.0f} pixels and {needed / _NARROWER:.0f} on each "
                "side; fit a model on images of this size"
            )

    def doubts(self) -> Iterator[Doubt]:
        if self.far:
            names = [
                f"{value:.7g}" if abs(value) > 2**32 or value % 1 else f"{value:.0f}"
                for value in self.far
            ]
            flags = " ".join(f"--nodata={name}" for name in names)
            yield Doubt(
                Code.FAR_VALUES,
                f"the value {names[0]} lies far from all the others, and was taken for a hole; "
                f"if it marks missing data, say so with {flags}"
                if len(names) == 1
                else f"the values {', '.join(names)} lie far from all the others, and were taken "
                f"for holes; if they mark missing data, say so with {flags}",
            )
        if self.uneven:
            text = "its rows or columns lie at different heights, " + (
                "and were aligned; a step along a whole one is not reported"
                if self.aligns
                else "unlike those of the good images; if that is the instrument's doing, fit a "
                "model on such maps, which then aligns them"
            )
            yield Doubt(Code.UNEVEN_LINES, text)
        sides = ("top", "bottom", "left", "right")
        if lines := [
            f"{n} at the {side}" for n, side in zip(self.margins, sides, strict=True) if n
        ]:
            yield Doubt(
                Code.MARGINS,
                "its outermost rows or columns hold a filler, a camera's status or an edge line, "
                f"and were not inspected: {', '.join(lines)}",
            )
        if self.shadow is not None:
            yield Doubt(
                Code.SHADOW,
                f"{self.shadow.share:.0%} of it shows the same texture at another level, as in a "
                "shadow; that area was inspected, but is not itself reported as a flaw",
            )

    def grey(
        self, pixels: np.ndarray, roi: np.ndarray | None, window: Window | None = None
    ) -> np.ndarray:
        """A tile in grey, with NaN for its holes. Only with its `window` are margins among them."""
        grey = to_grey(pixels, roi)
        if window is not None:
            grey = without_margins(grey, self.margins, window, self.shape)
        grey = _without(grey, pixels, self.far)
        if not self.heights:
            return grey
        grey = without_form(pixels, grey)
        return _aligned(grey)[0] if self.uneven and self.aligns else grey

    def shadow_depths(self, grey: np.ndarray, window: Window) -> np.ndarray | None:
        """How far each pixel of a tile lies inside the shadow, if the tile has its edge."""
        return None if self.shadow is None else depths_in(self.shadow.pixels(grey, window))


@dataclass(frozen=True)
class _TileSummary:
    """The cell means of a tile, the number of its values, their range, and its part of the rest."""

    means: np.ndarray
    count: int
    low: float
    high: float
    far: tuple[float, ...]
    heights: bool
    uneven: bool
    margins: Margins


def check_frame(shape: tuple[int, ...], roi: np.ndarray | None) -> None:
    rows, columns = shape[:2]
    if min(rows, columns) < SMALLEST_SIDE:
        raise FieldscanError(
            f"the image is too small to inspect: {rows} x {columns} pixels, where each side needs "
            f"at least {SMALLEST_SIDE}"
        )
    if roi is not None and roi.shape != (rows, columns):
        raise FieldscanError(
            f"the ROI has {roi.shape[0]} x {roi.shape[1]} pixels and the image {rows} x {columns}"
        )


def overview_of(
    pixels: Any,
    roi: np.ndarray | None,
    smallest_hole: float | None,
    heights: bool | None,
    *,
    aligns: bool = True,
    unaided: bool = False,
    framing: Framing = Framing.WHOLE,
) -> Overview:
    """Check an image. With `smallest_hole` None no backdrop is sought; see `find_backdrop`.

    An image is `unaided` if no good images show its status lines, shadows and backdrop.
    """
    rows, columns = pixels.shape[:2]
    check_frame(pixels.shape, roi)
    windows = cores(pixels.shape)
    frame = (rows, columns) if unaided else None
    summaries = map_tiles(partial(_summarise, heights, aligns, frame), pixels, roi, windows)
    shown = [summary for summary in summaries if summary.count]
    if not shown:
        where = "" if roi is None else " inside the ROI"
        raise FieldscanError(
            f"no pixel{where} has a value: all are NaN or transparent; if the last band is no "
            "alpha, pick another with --band"
        )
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
    uneven = heights and 2 * sum(summary.uneven for summary in shown) >= len(shown)
    margins = tuple(np.max([summary.margins for summary in summaries], axis=0).tolist())
    found = Overview((rows, columns), count / 1e6, backdrop, far, heights, uneven, aligns, margins)
    if not unaided or backdrop is None:
        return replace(found, framing=framing)
    if is_shadow(backdrop, pixels, roi, found.grey, heights):
        # An island of the same texture in another light is a stain, and no shadow.
        is_island = backdrop.cells[[0, -1]].all() and backdrop.cells[:, [0, -1]].all()
        return replace(found, backdrop=None, shadow=None if is_island else backdrop)
    return found if backdrop.is_likely(heights) else replace(found, backdrop=None)


def _summarise(
    heights: bool | None,
    aligns: bool,
    frame: tuple[int, int] | None,
    pixels: np.ndarray,
    roi: np.ndarray | None,
    window: Window,
) -> _TileSummary:
    """Status lines are sought only if the shape of the whole `frame` is given."""
    grey = to_grey(pixels, roi)
    margins = NO_MARGINS if frame is None else status_margins(grey, window, frame)
    grey = grey if frame is None else without_margins(grey, margins, window, frame)
    grey = _without(grey, pixels, far := far_values(pixels, grey))
    if heights is None:
        heights = looks_like_heights(pixels, grey)
    stored = pixels if pixels.dtype == np.float64 and pixels.ndim == 2 else grey
    known = stored if stored is grey else stored[np.isfinite(grey)]
    low, high = (float(f.reduce(known, axis=None, initial=np.nan)) for f in (np.fmin, np.fmax))
    lost = lost_lines(grey)
    uneven = False
    if heights:
        aligned, uneven = _aligned(grey := without_form(pixels, grey))
        grey = aligned if aligns else grey
    means = cell_means(grey, CELL)
    count = int(np.isfinite(grey).sum()) if np.isnan(means).any() else grey.size
    if lost is not None:  # or the filler would pass for the part, and the surface for its backdrop
        means[cell_means(lost.astype(np.float32), CELL) > 0] = np.nan
    return _TileSummary(means, count, low, high, far, heights, uneven, margins)


def _aligned(heights: np.ndarray) -> tuple[np.ndarray, bool]:
    """The heights with their lines aligned, and whether they needed it."""
    if (offsets := line_offsets(heights)) is None:
        return heights, False
    heights = heights - offsets
    return without_form(heights, heights), True  # the jumps had bent the form


def _without(grey: np.ndarray, pixels: np.ndarray, values: tuple[float, ...]) -> np.ndarray:
    """Compare the stored pixels, as float32 cannot tell neighbouring codes of 32 bits apart."""
    return np.where(np.isin(pixels, values), np.float32(np.nan), grey) if values else grey
