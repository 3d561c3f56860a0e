"""Tell a part from the backdrop that it lies on."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from fieldscan.inspection.preparation.glare import white_level
from fieldscan.inspection.preparation.levelling import CELL
from fieldscan.inspection.resampling import blur, cell_means, soften
from fieldscan.inspection.squares import dilate, erode
from fieldscan.tiling import Window

# Part and backdrop differ by at least this many standard deviations of their cells' means.
_SEPARATION = 5.0
# Most of that difference happens within a cell of the edge. A shadow or a ramp is gentler.
_SHARPNESS = 0.6
# Saturation steepens the flank of a highlight, so a part that is all white needs this share.
_WHITE_SHARPNESS = 0.95
# The backdrop lies along at least this share of the frame.
_FRAME_SHARE = 0.2
# At least this share of a part lies over two cells from its edge.
_SOLID = 0.25
# With no good images to show it, a part fills this share of the frame. Less is a flaw.
_SMALLEST_PART = 0.15
# A backdrop of the same grey has this much less log grain, as a mean over this many cells.
_SMOOTHER, _MARGIN_SIGMA = 0.2, 1.5
# Pixels this close to the part's edge are not inspected.
EDGE_RIM = 5


@dataclass(frozen=True)
class Backdrop:
    """The cells that show the backdrop, and the grey level that divides it from the part.

    `sign` is -1 for a backdrop darker than the part. `holes` holds the sizes, in cells, of the
    areas inside the part that look like the backdrop. It covers this `share` of the known cells.
    """

    cells: np.ndarray
    threshold: float
    sign: int
    holes: tuple[int, ...]
    share: float

    def is_likely(self, heights: bool) -> bool:
        """Whether one image alone speaks for it. A part lies on its backdrop; a crater does not."""
        return self.share <= 1 - _SMALLEST_PART and not (heights and self.sign > 0)

    def pixels(self, grey: np.ndarray, window: Window, is_part: bool = False) -> np.ndarray:
        """Which pixels of a window of the image show the backdrop.

        Around a part that was cut out, the backdrop may be too narrow to fill any cell.
        """
        cells = self.cells[tuple(slice(s.start // CELL, -(-s.stop // CELL)) for s in window)]
        if is_part:
            cells = cells | np.isnan(cell_means(grey, CELL))
        if not cells.any():
            return np.zeros(grey.shape, bool)
        # Grown by two cells: the cells along the edge, and in a small chip, are of mixed colour.
        near, sure = (
            _per_pixel(coarse, grey.shape) for coarse in (dilate(cells, 5), erode(cells, 3))
        )
        smooth = soften(np.where(np.isnan(grey), np.float32(self.threshold), grey))
        alike = near & (self.sign * (smooth - self.threshold) > 0)
        # Opening cuts off the cracks and dark grains that touch the edge.
        alike = dilate(erode(alike, 3), 3) | sure
        labels, count = ndimage.label(alike)
        attached = np.zeros(count + 1, bool)
        middles = labels[CELL // 2 :: CELL, CELL // 2 :: CELL]
        attached[middles[cells[: len(middles), : middles.shape[1]]]] = True
        attached[0] = False
        return alike if attached[1:].all() else attached[labels]


def find_backdrop(means: np.ndarray, smallest_hole: float) -> Backdrop | None:
    """Look for a backdrop in the mean grey of each cell, which is NaN where not inspected.

    Areas like it inside the part belong to it if they have at least `smallest_hole` cells.
    """
    known = np.isfinite(means)
    if min(means.shape) < 6 or known.sum() < 36:
        return None
    low, high, spread = _two_classes(means[known])
    if high - low <= _SEPARATION * spread:
        return None
    threshold = (low + high) / 2
    dark, frame = means < threshold, known & ~ndimage.binary_erosion(known)
    sign = -1 if dark[frame].mean() > dark[known].mean() else 1
    alike = dark if sign < 0 else known & ~dark
    if alike[frame].mean() < _FRAME_SHARE:
        return None

    labels, count = ndimage.label(alike)
    sizes = np.bincount(labels.ravel())
    along = np.bincount(labels[frame], minlength=count + 1)
    # A flaw or a stripe may touch the frame too, but not along a good part of a side.
    outside = along >= min(means.shape) / 2
    outside[0] = False
    if along[outside].sum() < _FRAME_SHARE * frame.sum():
        return None
    # A part is solid; the lines of a pattern are not.
    part = known & ~outside[labels]
    if ndimage.binary_erosion(part, iterations=2, border_value=1).sum() < _SOLID * part.sum():
        return None
    edge = ndimage.binary_dilation(outside[labels]) & ~alike & known
    steps = ndimage.morphological_gradient(np.where(known, means, threshold), 3)[edge]
    is_white = sign < 0 and white_level(means) is not None and high >= 0.9 * np.nanmax(means)
    sharpness = _WHITE_SHARPNESS if is_white else _SHARPNESS
    if not steps.size or np.median(steps) < sharpness * (high - low):
        return None
    holes = sizes[1:][~outside[1:]]
    outside[1:] |= sizes[1:] >= smallest_hole
    cells = outside[labels]
    return Backdrop(cells, threshold, sign, tuple(holes.tolist()), float(cells[known].mean()))


def smooth_margin(grain: np.ndarray) -> np.ndarray:
    """The cells of a backdrop as grey as the part: far smoother, along a good part of the frame.

    `grain` is the log of each cell's grain, relative to the median.
    """
    smooth = blur(grain, _MARGIN_SIGMA, "symmetric") < -_SMOOTHER
    frame = np.pad(np.zeros(np.subtract(grain.shape, 2), bool), 1, constant_values=True)
    if smooth[frame].sum() < min(grain.shape) / 2:
        return np.zeros(grain.shape, bool)
    labels, count = ndimage.label(smooth)
    outside = np.bincount(labels[frame & smooth], minlength=count + 1) >= min(grain.shape) / 2
    return dilate(outside[labels], 7)


def _two_classes(values: np.ndarray) -> tuple[float, float, float]:
    """The medians of Otsu's two classes, and the mean of their robust standard deviations."""
    ordered = np.sort(values).astype(float)
    # Each value is a bin of its own.
    level = threshold_otsu(hist=(np.ones(len(ordered)), ordered))
    cut = np.clip(np.searchsorted(ordered, level, "right"), 1, len(ordered) - 1)
    classes = np.split(ordered, [cut])
    quartiles = np.array([part[np.array([1, 2, 3]) * len(part) // 4] for part in classes])
    spread = (quartiles[:, 2] - quartiles[:, 0]).mean() / 1.349
    return float(quartiles[0, 1]), float(quartiles[1, 1]), float(spread)


def _per_pixel(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return cells.repeat(CELL, axis=0).repeat(CELL, axis=1)[: shape[0], : shape[1]]
