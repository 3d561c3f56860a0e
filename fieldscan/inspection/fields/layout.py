"""Compare place with place: with the most similar good images, or with the image's own repeats.

Every piece of a circuit board looks like some other piece, so only its place tells that one is
missing. A *picture* is an image in coarse cells, [band, row, column], in multiples of its mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from fieldscan.inspection.preparation.levelling import fill_holes
from fieldscan.inspection.resampling import blur, cell_colours, cell_means
from fieldscan.inspection.squares import dilate, erode
from fieldscan.tiling import Window

LAYOUT = "layout"
# Stored pictures have so many levels to their mean. A cell without a value is negative.
LEVELS = 20
# A picture is compared with so many good ones. One that explains a place is enough.
_NEAREST = 3
# It may have moved by this share of each side.
_MOVE = 1 / 8
# A repeat is a shift of at least so many cells, after which the edges correlate by this much and
# overlap by this share. So many are compared, and most of them must explain a place.
_SHORTEST, _REPEATS_WELL, _OVERLAP, _REPEATS = 4, 0.7, 0.4, 12
# A gap as large as its allowance counts as so many deviations.
DEVIATIONS = 6.0
# Added to both sides of a ratio, since black has none.
_BLACK = 0.05


@dataclass(frozen=True, eq=False)
class Layout:
    """What lies where in the good images, for cells of `cell` pixels.

    Attributes
    ----------
    allowance
        The gap that is nothing unusual: at each place, or one for all.
    shape, pictures
        The good images' size, and some of them in register. None if their pattern repeats instead.
    """

    cell: int
    allowance: np.ndarray
    shape: tuple[int, ...] | None = None
    pictures: np.ndarray | None = None

    def novelty(
        self, pixels: np.ndarray, valid: np.ndarray | None, window: Window, shape: tuple[int, int]
    ) -> np.ndarray | None:
        """Of a window of an image of this shape, in deviations. None if it cannot be compared."""
        picture = in_its_mean(coarse(pixels, valid, self.cell))
        if self.pictures is None:
            gaps = gaps_to_repeats(picture)
            return None if gaps is None else DEVIATIONS * gaps / self.allowance
        if shape != self.shape:
            return None
        part = cells_at(window, self.cell, picture.shape[1:], self.allowance.shape)
        shift = shift_between(edges_of(picture), self._edges[part])
        gaps = gaps_to_nearest(moved(picture, shift), self._good[:, :, part[0], part[1]])
        back = -shift[0], -shift[1]
        return np.nan_to_num(moved(DEVIATIONS * gaps / self.allowance[part], back))

    @cached_property
    def _good(self) -> np.ndarray:
        assert self.pictures is not None
        return unpacked(self.pictures)

    @cached_property
    def _edges(self) -> np.ndarray:
        return np.mean([edges_of(picture) for picture in self._good], axis=0)


def unpacked(pictures: np.ndarray) -> np.ndarray:
    return np.where(pictures < 0, np.float32(np.nan), pictures / np.float32(LEVELS))


def coarse(pixels: np.ndarray, valid: np.ndarray | None, cell: int) -> np.ndarray:
    """The cell means of each band, with NaN where a pixel is not valid."""
    means = cell_colours(pixels, cell)
    if valid is not None:
        means[:, cell_means(valid.astype(np.float32), cell) < 1] = np.nan
    return means


def assembled(
    tiles: Sequence[tuple[Window, np.ndarray]], shape: tuple[int, ...], cell: int
) -> np.ndarray:
    """The `coarse` form of an image of this shape, from those of its windows."""
    grid = tuple(-(-side // cell) for side in shape)
    whole = np.full((len(tiles[0][1]), *grid), np.nan, np.float32)
    for window, means in tiles:
        whole[:, *cells_at(window, cell, means.shape[1:], grid)] = means
    return whole


def in_its_mean(means: np.ndarray) -> np.ndarray:
    known = means[np.isfinite(means)]
    return np.clip(means / max(known.mean() if known.size else 1, 1e-30), 0, 127 / LEVELS)


def cells_at(window: Window, cell: int, size: tuple[int, ...], grid: tuple[int, ...]) -> Window:
    """Where so many cells of a window lie among those of the whole image."""
    top, left = (min(round(window[n].start / cell), grid[n] - size[n]) for n in (0, 1))
    return slice(top, top + size[0]), slice(left, left + size[1])


def edges_of(picture: np.ndarray) -> np.ndarray:
    """How steep it is, less the mean of that, at unit length. Colour and light change it little."""
    known = np.isfinite(picture[0])
    filled = np.nan_to_num([fill_holes(band, known) for band in picture])
    slopes = np.square(np.diff(filled, axis=1, append=filled[:, -1:]))
    slopes += np.square(np.diff(filled, axis=2, append=filled[:, :, -1:]))
    steep = blur(np.sqrt(slopes.sum(axis=0)), 0.7, "symmetric")
    steep -= steep.mean()
    return steep / (np.linalg.norm(steep) + np.float32(1e-12))


def shift_between(edges: np.ndarray, goal: np.ndarray) -> tuple[int, int]:
    """The move in whole cells that lays these edges on the goal's."""
    reach = [int(_MOVE * side) for side in edges.shape]
    products = _correlations(goal, edges, reach)
    row, column = np.unravel_index(products.argmax(), products.shape)
    return int(row) - reach[0], int(column) - reach[1]


def moved(values: np.ndarray, shift: tuple[int, int]) -> np.ndarray:
    """Along the last two axes, with NaN for what comes in."""
    result = np.full_like(values, np.nan)
    to, source = (
        (..., *(slice(max(s * n, 0), min(s * n, 0) or None) for n in shift)) for s in (1, -1)
    )
    result[to] = values[source]
    return result


def gaps_to_nearest(picture: np.ndarray, good: np.ndarray) -> np.ndarray:
    if len(picture) != good.shape[1]:  # one is in colour, and the other grey
        picture, good = picture.mean(axis=0, keepdims=True), good.mean(axis=1, keepdims=True)
    some, theirs = picture[:, ::2, ::2], good[..., ::2, ::2]
    both = np.isfinite(some + theirs)
    ours, theirs = (np.where(both, each, 0).reshape(len(good), -1) for each in (some, theirs))
    products = np.einsum("ij,ij->i", ours, theirs)
    likeness = products / (np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs, axis=1) + 1e-12)
    gaps = [_gaps(picture, good[index]) for index in np.argsort(-likeness)[:_NEAREST]]
    return np.nan_to_num(np.fmin.reduce(gaps))


def gaps_to_repeats(picture: np.ndarray) -> np.ndarray | None:
    """None if it does not repeat. The shortest shifts are taken, which share the light."""
    edges = edges_of(picture)
    reach = [int((1 - _OVERLAP) * side) for side in edges.shape]
    down, across = np.ogrid[-reach[0] : reach[0] + 1, -reach[1] : reach[1] + 1]
    overlaps = (1 - abs(down) / edges.shape[0]) * (1 - abs(across) / edges.shape[1])
    alike, lengths = _correlations(edges, edges, reach) / overlaps, np.hypot(down, across)
    peaks = (alike == dilate(alike, 2 * _SHORTEST - 1)) & (alike > _REPEATS_WELL)
    peaks &= (lengths >= _SHORTEST) & (overlaps >= _OVERLAP)
    shifts = (np.argwhere(peaks) - reach)[np.argsort(lengths[peaks], kind="stable")[:_REPEATS]]
    if len(shifts) < _REPEATS // 2:
        return None
    gaps = np.sort([_gaps(picture, moved(picture, tuple(shift))) for shift in shifts], axis=0)
    counts = np.isfinite(gaps).sum(axis=0, keepdims=True)
    return np.where(counts > 1, np.take_along_axis(gaps, (counts - 1) // 2, 0), 0)[0]


def _gaps(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """How far either's cell lies outside what the other shows within a cell of it, or NaN."""
    ratios = (ours[:, ::2, ::2] + _BLACK) / (theirs[:, ::2, ::2] + _BLACK)
    if (known := np.isfinite(ratios)).any():
        # The median, so that a large flaw is not taken for another exposure.
        theirs = (theirs + _BLACK) * np.median(ratios[known]) - _BLACK
    squares = np.zeros(ours.shape[1:], np.float32)
    for a, b in zip(ours, theirs, strict=True):
        beyond = [a - dilate(b, 3), erode(b, 3) - a, b - dilate(a, 3), erode(a, 3) - b]
        squares += np.square(np.maximum(np.max(beyond, axis=0), 0))
    return np.sqrt(squares / len(ours))


def _correlations(first: np.ndarray, second: np.ndarray, reach: list[int]) -> np.ndarray:
    """The sums of products with the second moved by up to `reach` cells each way."""
    size = [fft.next_fast_len(n + r, real=True) for n, r in zip(first.shape, reach, strict=True)]
    sums = fft.irfft2(fft.rfft2(first, size) * fft.rfft2(second, size).conj(), size)
    return np.roll(sums, reach, (0, 1))[: 2 * reach[0] + 1, : 2 * reach[1] + 1]
