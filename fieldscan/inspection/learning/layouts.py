"""Find out whether the good images agree place by place, or repeat, and how closely."""

import math
from collections.abc import Sequence

import numpy as np

from fieldscan.inspection.evidence.norms import quantile
from fieldscan.inspection.expecting.album import evenly
from fieldscan.inspection.fields import layout
from fieldscan.inspection.fields.layout import Layout
from fieldscan.inspection.learning.memorising import Sample
from fieldscan.inspection.learning.passes import TileNorms
from fieldscan.inspection.resampling import blur
from fieldscan.inspection.squares import dilate
from fieldscan.tiling import is_large

# A picture has about so many cells a side, of at least so many pixels. So many pictures are kept.
_CELLS, _LEAST_CELL, _PICTURES = 96, 2, 64
# Good images agree if the edges of this share of them correlate by this much with the others'.
_NEARLY_ALL, _AGREE = 0.9, 0.75
# Every place is allowed this many times a good image's highest gap, but within these shares of the
# mean grey: a piece is bolder than a change of lot, and no subtler flaw is sought here.
_TIMES_USUAL, _ALLOWED = 4.0, (0.1, 0.6)
# An image that is compared with itself is of one lot, so fewer times will do.
_TIMES_OWN = 3.0
# z is damped where this quantile of the good parts peaks over so many times as high as elsewhere.
_OFTEN, _CALM = 0.75, 1.2


def layout_cell(shape: Sequence[int]) -> int:
    """For a large image it is a power of two, so that its tiles start at whole cells."""
    cell = max(math.sqrt(math.prod(shape)) / _CELLS, _LEAST_CELL)
    return min(2 ** round(math.log2(cell)), 64) if is_large(shape) else round(cell)


def layouts(
    images: Sequence[Sequence[Sample]], folds: Sequence[int], cell: int
) -> dict[int | None, Layout]:
    """The layout without each fold, and under None that of all; none if places tell nothing."""
    kept = evenly(len(images), _PICTURES)
    pictures = [_whole(images[index], cell) for index in kept]
    own, without = np.array(folds)[kept], (None, *set(folds))
    repeats = []
    for count, picture in enumerate(pictures, start=1):
        if (gaps := layout.gaps_to_repeats(picture)) is not None:
            repeats.append(gaps)
        elif count - len(repeats) > (1 - _NEARLY_ALL) * len(pictures):
            break
    else:
        allowance = np.full((1, 1), _allowed(repeats, _TIMES_OWN), np.float32)
        return dict.fromkeys(without, Layout(cell, allowance))

    shapes = {image[0].shape for image in images}
    if len(shapes) > 1 or len({len(each) for each in pictures}) > 1 or len(set(own)) < 3:
        return {}
    if (stored := _in_register(pictures)) is None:
        return {}
    good, (shape,) = layout.unpacked(stored), shapes
    gaps = np.array(
        [layout.gaps_to_nearest(p, good[own != f]) for p, f in zip(good, own, strict=True)]
    )

    def of(others: np.ndarray) -> Layout:
        # The second highest, so that one flawed image among the good does not blind its place.
        local = 2 * blur(dilate(np.sort(gaps[others], axis=0)[-2], 7), 2.0, "symmetric")
        return Layout(
            cell, local + np.float32(_allowed(gaps[others], _TIMES_USUAL)), shape, stored[others]
        )

    return {fold: of(own != fold) for fold in without}


def place_weights(
    images: Sequence[Sequence[TileNorms]], shape: tuple[int, ...], cell: int
) -> dict[str, np.ndarray]:
    """By view: the weight of z in each cell of an upright part, from how high it peaks there.

    The memory's weights go by the look of a place, and miss a rare one, such as a corner.
    """
    grid, weights = tuple(-(-side // cell) for side in shape), {}
    for name in {name for image in images for tile in image for name in tile.peaks}:
        peaks = np.full((len(images), *grid), -np.inf, np.float32)
        for whole, image in zip(peaks, images, strict=True):
            for tile in (tile for tile in image if name in tile.peaks):
                own = whole[layout.cells_at(tile.window, cell, tile.peaks[name].shape, grid)]
                np.maximum(own, tile.peaks[name], out=own)
        if len(peaks := peaks[np.isfinite(peaks).any(axis=(1, 2))]) < len(images) / 2:
            continue
        high = quantile(np.maximum(peaks, peaks[np.isfinite(peaks)].min()), _OFTEN)
        if (seen := high > high.min()).any():  # what is not inspected is silent
            # An edge may lie a cell further on than in any good part, as a screw's thread does.
            excess = dilate(np.maximum(high - np.median(high[seen]), 0), 3)
            weights[name] = np.minimum(_CALM * np.exp(-excess), 1).astype(np.float32) ** 2
    return dict(sorted(weights.items()))


def _whole(tiles: Sequence[Sample], cell: int) -> np.ndarray:
    parts = [(tile.window, tile.means) for tile in tiles]
    return layout.in_its_mean(layout.assembled(parts, tiles[0].shape, cell))


def _in_register(pictures: Sequence[np.ndarray]) -> np.ndarray | None:
    """The pictures in their stored form, moved onto each other; None if they then disagree."""
    edges = np.array([layout.edges_of(picture) for picture in pictures])
    goal = edges[np.tensordot(edges, edges.mean(axis=0)).argmax()]
    shifts = np.array([layout.shift_between(each, goal) for each in edges])
    shifts -= np.median(shifts, axis=0).astype(int)
    laid = np.array([layout.moved(p, tuple(s)) for p, s in zip(pictures, shifts, strict=True)])
    edges = np.array([layout.edges_of(picture) for picture in laid]).reshape(len(laid), -1)
    others = edges.sum(axis=0) - edges
    alike = np.einsum("ij,ij->i", edges, others) / (np.linalg.norm(others, axis=1) + 1e-12)
    if np.quantile(alike, 1 - _NEARLY_ALL) < _AGREE:
        return None
    return np.nan_to_num(np.round(laid * layout.LEVELS), nan=-1).astype(np.int8)


def _allowed(gaps: Sequence[np.ndarray] | np.ndarray, times: float) -> float:
    peaks = [blur(each, 1.0, "constant").max() for each in gaps]
    return float(np.clip(times * np.quantile(peaks, _NEARLY_ALL), *_ALLOWED))
