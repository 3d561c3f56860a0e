"""A few numbers and a thumbnail, which a flaw of ordinary size leaves as they are."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fieldscan.inspection.appearance.compression import BLOCK, quantisation_step
from fieldscan.inspection.preparation.values import to_grey
from fieldscan.tiling import compute

SIDE = 32  # of the thumbnail
BANDS = 8  # the thumbnail's cells fall into so many equal groups, from the darkest to the brightest

_POINTS = 4  # a cell is the mean of this many pixels each way
_BLOCKS = 20  # compression is measured in this many blocks each way
_LARGEST_SIDE = 4096  # only the middle of a larger image is looked at
# This share of the brightest band's level is added to all, as the colour of black is only noise.
_BLACK = 0.1
_SMOOTH = 0.02  # less roughness than this is all alike


@dataclass(frozen=True)
class Look:
    """What an image is like.

    Attributes
    ----------
    thumbnail, shape
        Its grey levels, from 0 to 1, and its rows and columns.
    bands
        For each band, the logarithms of its red, green and blue, and of its roughness: the typical
        step between nearby pixels, over their level. None for heights.
    step
        See `quantisation_step`.
    """

    thumbnail: np.ndarray
    shape: tuple[int, ...]
    bands: np.ndarray | None
    step: float


def look_at(pixels: Any, roi: np.ndarray | None, heights: bool) -> Look | None:
    """Sample a numpy or dask array. Give None if the samples show nothing."""
    spans = [_middle(size) for size in pixels.shape[:2]]
    grids = [[lines(span) for span in spans] for lines in (_point_lines, _block_lines)]
    samples = [np.take(pixels[rows], columns, axis=1) for rows, columns in grids]
    if not isinstance(pixels, np.ndarray):
        samples = list(compute(*samples))
    points, blocks = (
        to_grey(values, None if roi is None else roi[np.ix_(*grid)])
        for values, grid in zip(samples, grids, strict=True)
    )
    cells = _means(points)
    known = np.isfinite(cells)
    if known.sum() < BANDS or not np.ptp(cells[known]):
        return None
    filled = np.where(known, cells, cells[known].mean())
    blocks = _squares(blocks, BLOCK).reshape(-1, BLOCK, BLOCK)
    return Look(
        ((filled - filled.min()) / np.ptp(filled)).astype(np.float32),
        tuple(pixels.shape[:2]),
        None if heights or filled.min() < 0 else _bands(samples[0], points, known),
        quantisation_step(blocks[np.isfinite(blocks).all(axis=(1, 2))]),
    )


def with_shades_of(look: Look, upright: np.ndarray | None, heights: bool) -> Look:
    """A frame's look, with the `bands` of a part in it: how much backdrop it shows is no matter."""
    own = None if upright is None else look_at(upright, None, heights)
    return replace(look, bands=None if own is None else own.bands)


def _middle(size: int) -> range:
    start = max(size - _LARGEST_SIDE, 0) // (2 * BLOCK) * BLOCK
    return range(start, min(start + _LARGEST_SIDE, size))


def _point_lines(span: range) -> np.ndarray:
    count = SIDE * _POINTS
    return span.start + ((np.arange(count) + 0.5) * len(span) / count).astype(int)


def _block_lines(span: range) -> np.ndarray:
    """The rows or columns of evenly spread blocks of JPEG's grid."""
    starts = BLOCK * np.unique(np.linspace(0, len(span) // BLOCK - 1, _BLOCKS).astype(int))
    return span.start + (starts[:, None] + np.arange(BLOCK)).ravel()


def _bands(values: np.ndarray, grey: np.ndarray, known: np.ndarray) -> np.ndarray:
    levels, squares = _means(grey), _squares(grey, _POINTS).transpose(2, 3, 0, 1).astype(float, "C")
    colours = [_means(values[..., n]) for n in range(3)] if values.ndim == 3 else [levels] * 3
    steps = sum(np.abs(np.diff(squares, axis=axis)).mean(axis=(0, 1)) for axis in (0, 1))
    cells = np.dstack([*colours, steps, levels])[known][levels[known].argsort()]
    grouped = cells[np.linspace(0, len(cells) - 1, len(cells) // BANDS * BANDS).astype(int)]
    bands = np.maximum(np.median(grouped.reshape(BANDS, -1, 5), axis=1), 0)
    black = _BLACK * max(bands[-1, 4], cells[:, 4].mean())
    roughness = bands[:, 3] / (bands[:, 4] + black) + _SMOOTH
    return np.log(np.column_stack([bands[:, :3] + black, roughness]))


def _means(points: np.ndarray) -> np.ndarray:
    """The cells of a plane of points. Sums of slices are many times faster than a mean."""
    rows = np.sum([points[start::_POINTS] for start in range(_POINTS)], axis=0, dtype=float)
    return np.mean([rows[:, start::_POINTS] for start in range(_POINTS)], axis=0) / _POINTS


def _squares(plane: np.ndarray, side: int) -> np.ndarray:
    return plane.reshape(len(plane) // side, side, -1, side).swapaxes(1, 2)
