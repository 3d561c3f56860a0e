"""Flaws as sets of pixels, and the joining of fragments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from fieldscan.inspection.squares import dilate, erode
from fieldscan.jit import kernel
from fieldscan.tiling import Window

# Fragments no further apart than this many pixels are one flaw; the longer gap is bridged
# where one fragment continues the other.
_GAP, _LONG_GAP = 8, 28
# A fragment is a piece of a line if its diagonal, squared, is so many times its area.
_SLENDER = 4


@dataclass(frozen=True)
class Flaw:
    """The pixels of a flaw, and what the strongest shape in it says.

    Attributes
    ----------
    feature
        What differs there: "brightness", "colour" or "texture"; or it is a "chip", or the
        part is "missing".
    sign
        -1 for dark, 1 for bright, 0 for a flaw of texture, colour or outline.
    surprise
        The calibrated score.
    statistic
        Twice the log likelihood ratio of its pixels.
    contrast
        How far its pixels are from the expected surface, in any band. It has no sign.
    gross
        Whether no limit may tolerate it: the part is missing, or some of the frame was lost.
    label
        The class of flawed examples that it is like, if any.
    channel
        The evidence that found it.
    item
        The part of the frame that it lies on, from 1; 0 if it concerns the frame as a whole.
    """

    rows: np.ndarray
    columns: np.ndarray
    feature: str
    sign: int
    surprise: float
    statistic: float = np.nan
    intensity: float = np.nan
    intensity_se: float = np.nan
    contrast: float = np.nan
    gross: bool = False
    label: str = ""
    channel: str = ""
    item: int = 1

    @property
    def box(self) -> Window:
        return bounding_box(self.rows, self.columns)

    @property
    def points(self) -> np.ndarray:
        return np.stack([self.rows, self.columns], axis=1)

    @property
    def span(self) -> float:
        """The diagonal of its box."""
        return float(np.hypot(*(side.stop - side.start for side in self.box)))

    @property
    def thickness(self) -> float:
        """Twice its pixels over those of its rim."""
        mask = np.pad(paint(self.rows, self.columns, self.box), 1)
        return 2 * self.rows.size / int(np.count_nonzero(mask > erode(mask, 3)))

    def share_in(self, mask: np.ndarray) -> float:
        return float(mask[self.rows, self.columns].mean())

    def only(self, kept: np.ndarray) -> "Flaw":
        return replace(self, rows=self.rows[kept], columns=self.columns[kept])

    def shifted(self, window: Window) -> "Flaw":
        """The same flaw in the frame that `window` is a part of."""
        return replace(
            self, rows=self.rows + window[0].start, columns=self.columns + window[1].start
        )

    def within(self, window: Window) -> "Flaw":
        """The inverse of `shifted`."""
        return replace(
            self, rows=self.rows - window[0].start, columns=self.columns - window[1].start
        )


def bounding_box(rows: np.ndarray, columns: np.ndarray) -> Window:
    return (
        slice(int(rows.min()), int(rows.max()) + 1),
        slice(int(columns.min()), int(columns.max()) + 1),
    )


def box_of(mask: np.ndarray) -> Window:
    """The bounding box of a mask that is not empty."""
    return bounding_box(np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0)))


def even(window: Window) -> Window:
    """Widened to start at even places, so that it can be halved along with the whole."""
    rows, columns = (slice(side.start - side.start % 2, side.stop) for side in window)
    return rows, columns


def paint(rows: np.ndarray, columns: np.ndarray, window: Window) -> np.ndarray:
    """A mask of `window` that is true at these pixels, which lie inside it."""
    mask = np.zeros([side.stop - side.start for side in window], bool)
    mask[rows - window[0].start, columns - window[1].start] = True
    return mask


def cells_of(flaws: Sequence[Flaw], cell: int, grid: Sequence[int]) -> np.ndarray:
    """A mask of the squares of `cell` pixels in which any of the flaws has a pixel."""
    cells = np.zeros(grid, bool)
    for flaw in flaws:
        cells[flaw.rows // cell, flaw.columns // cell] = True
    return cells


def attached(mask: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The connected parts of a mask that hold a seed."""
    return _flooded(np.ascontiguousarray(mask), np.flatnonzero(seeds & mask))


@kernel
def _flooded(mask: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Unlike labelling, a flood never visits the many specks that hold no seed."""
    (rows, columns), count = mask.shape, len(starts)
    reached, stack = np.zeros_like(mask), np.empty(mask.size, np.intp)
    reached.reshape(-1)[starts], stack[:count] = True, starts
    while count:
        count -= 1
        row, column = divmod(stack[count], columns)
        for i in range(max(row - 1, 0), min(row + 2, rows)):
            for j in range(max(column - 1, 0), min(column + 2, columns)):
                if mask[i, j] and not reached[i, j]:
                    reached[i, j], stack[count] = True, i * columns + j
                    count += 1
    return reached


def apart(flaw: Flaw, side: int) -> list[Flaw]:
    """Its pieces, between which a square of this odd side can pass."""
    labels, count = scipy.ndimage.label(dilate(paint(flaw.rows, flaw.columns, flaw.box), side))
    own = flaw.within(flaw.box)
    return [flaw.only(labels[own.rows, own.columns] == label) for label in range(1, count + 1)]


def closed(flaw: Flaw, side: int) -> Flaw:
    """With the gaps filled into which no square of this odd side fits."""
    mask = np.pad(paint(flaw.rows, flaw.columns, flaw.box), side)
    rows, columns = np.nonzero(erode(dilate(mask, side), side)[side:-side, side:-side])
    return replace(flaw, rows=rows, columns=columns).shifted(flaw.box)


def join(fragments: Sequence[Flaw]) -> list[Flaw]:
    """Merge fragments of one sign that belong together, and put the worst flaw first."""
    fragments = sorted(fragments, key=lambda flaw: -flaw.surprise)
    if len(fragments) < 2:
        return fragments
    starts = np.array([[side.start for side in flaw.box] for flaw in fragments])
    stops = np.array([[side.stop for side in flaw.box] for flaw in fragments])
    signs = np.array([flaw.sign for flaw in fragments])
    spans = np.hypot(*(stops - starts).T)
    is_line = spans**2 > _SLENDER * np.array([flaw.rows.size for flaw in fragments])
    pairs = []
    for first, flaw in enumerate(fragments):
        close = ((starts[first] < stops + _LONG_GAP) & (starts < stops[first] + _LONG_GAP)).all(1)
        others = np.flatnonzero(close & (signs == flaw.sign))
        if not (others := others[others > first]).size:
            continue
        tree = scipy.spatial.KDTree(flaw.points, balanced_tree=False)
        for second in others.tolist():
            gap = tree.query(fragments[second].points, distance_upper_bound=_LONG_GAP)[0].min()
            both = [first, second]
            end_to_end = (
                np.hypot(*(stops[both].max(0) - starts[both].min(0))) > 0.9 * spans[both].sum()
            )
            continues = end_to_end and gap < spans[both].max() / 2 and is_line[both].all()
            if gap <= _GAP or (continues and gap <= _LONG_GAP):
                pairs.append(both)
    if not pairs:
        return fragments
    ends = np.array(pairs, int).T
    links = scipy.sparse.coo_array((np.ones(len(pairs)), tuple(ends)), shape=(len(fragments),) * 2)
    count, groups = scipy.sparse.csgraph.connected_components(links, directed=False)
    merged = [merge([fragments[i] for i in np.flatnonzero(groups == g)]) for g in range(count)]
    return sorted(merged, key=lambda flaw: -flaw.surprise)


def merge(fragments: Sequence[Flaw]) -> Flaw:
    """One flaw of all their pixels, which is otherwise like the first."""
    if len(fragments) == 1:
        return fragments[0]
    rows = np.concatenate([flaw.rows for flaw in fragments]).astype(np.int64)
    columns = np.concatenate([flaw.columns for flaw in fragments])
    width = int(columns.max()) + 1
    places = np.sort(rows * width + columns, kind="stable")  # which is quick on sorted runs
    rows, columns = np.divmod(places[np.diff(places, prepend=-1) > 0], width)
    areas = np.array([len(flaw.rows) for flaw in fragments])
    shares = areas / areas.sum()
    # Pixels that two tiles both measured count once toward the precision.
    error = np.linalg.norm(shares * [flaw.intensity_se for flaw in fragments])
    return replace(
        fragments[0],
        rows=rows,
        columns=columns,
        statistic=float(sum(flaw.statistic for flaw in fragments) * len(rows) / areas.sum()),
        intensity=float(shares @ [flaw.intensity for flaw in fragments]),
        intensity_se=float(error * np.sqrt(areas.sum() / len(rows))),
        contrast=float(np.sqrt(shares @ np.square([flaw.contrast for flaw in fragments]))),
        gross=any(flaw.gross for flaw in fragments),
    )
