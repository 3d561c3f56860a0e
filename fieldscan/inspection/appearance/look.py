"""A few numbers and a thumbnail, which a flaw of ordinary size leaves as they are."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldscan.inspection.appearance.compression import BLOCK, quantisation_step
from fieldscan.inspection.preparation.values import to_grey
from fieldscan.tiling import map_tiles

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
    thumbnail, aspect
        Its grey levels, from 0 to 1, and its width over its height.
    bands
        For each band, the logarithms of its red, green and blue, and of its roughness: the typical
        step between nearby pixels, over their level. None for heights.
    step
        See `quantisation_step`.
    """

    thumbnail: np.ndarray
    aspect: float
    bands: np.ndarray | None
    step: float


def look_at(pixels: Any, roi: np.ndarray | None, heights: bool) -> Look | None:
    """Sample a numpy or dask array. Give None if the samples show nothing."""
    rows, columns = (_middle(size) for size in pixels.shape[:2])
    return map_tiles(
        lambda part, inside, _: _look(part, inside, heights), pixels, roi, [(rows, columns)]
    )[0]


def _middle(size: int) -> slice:
    start = max(size - _LARGEST_SIDE, 0) // (2 * BLOCK) * BLOCK
    return slice(start, min(start + _LARGEST_SIDE, size))


def _look(pixels: np.ndarray, roi: np.ndarray | None, heights: bool) -> Look | None:
    def sample(lines: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        values = pixels.take(lines[0], 0).take(lines[1], 1)
        return values, to_grey(values, None if roi is None else roi[np.ix_(*lines)])

    count, shape = SIDE * _POINTS, pixels.shape[:2]
    values, grey = sample([((np.arange(count) + 0.5) * size / count).astype(int) for size in shape])
    cells = _squares(grey).mean(axis=(2, 3), dtype=float)
    known = np.isfinite(cells)
    if known.sum() < BANDS or not np.ptp(cells[known]):
        return None
    filled = np.where(known, cells, cells[known].mean())

    lines = [_block_lines(size) for size in shape]
    grid = sample(lines)[1].reshape(lines[0].size // BLOCK, BLOCK, -1, BLOCK)
    blocks = grid.swapaxes(1, 2).reshape(-1, BLOCK, BLOCK)
    return Look(
        ((filled - filled.min()) / np.ptp(filled)).astype(np.float32),
        shape[1] / shape[0],
        None if heights or filled.min() < 0 else _bands(values, grey, known),
        quantisation_step(blocks[np.isfinite(blocks).all(axis=(1, 2))]),
    )


def _bands(values: np.ndarray, grey: np.ndarray, known: np.ndarray) -> np.ndarray:
    def by_cell(plane: np.ndarray) -> np.ndarray:
        return _squares(plane)[known].astype(float)

    points = by_cell(grey)
    levels = points.mean(axis=(1, 2))
    colours = (
        [by_cell(values[..., n]).mean(axis=(1, 2)) for n in range(3)]
        if values.ndim == 3
        else [levels] * 3
    )
    steps = sum(np.abs(np.diff(points, axis=axis)).mean(axis=(1, 2)) for axis in (1, 2))
    cells = np.column_stack([*colours, steps, levels])[levels.argsort()]
    bands = np.maximum([np.median(band, axis=0) for band in np.array_split(cells, BANDS)], 0)
    black = _BLACK * max(bands[-1, 4], levels.mean())
    roughness = bands[:, 3] / (bands[:, 4] + black) + _SMOOTH
    return np.log(np.column_stack([bands[:, :3] + black, roughness]))


def _squares(points: np.ndarray) -> np.ndarray:
    return points.reshape(SIDE, _POINTS, SIDE, _POINTS).swapaxes(1, 2)


def _block_lines(size: int) -> np.ndarray:
    """The rows or columns of evenly spread blocks of JPEG's grid."""
    starts = BLOCK * np.unique(np.linspace(0, size // BLOCK - 1, _BLOCKS).astype(int))
    return (starts[:, None] + np.arange(BLOCK)).ravel()
