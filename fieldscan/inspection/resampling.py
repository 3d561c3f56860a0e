"""Moving float32 planes between resolutions, faster than the general routines do."""

import math
from functools import cache, lru_cache
from typing import Any, Literal

import numpy as np
import scipy
from PIL import Image

from fieldscan.jit import kernel, strict_kernel
from fieldscan.models.lanes import LANES, aligned, interleaved, load, scratch, store
from fieldscan.tiling import Window

_VALUE, _SIZE, _ENERGY = range(3)


@kernel
def halve(values: np.ndarray) -> np.ndarray:
    """Halve both sides behind a binomial anti-aliasing filter, repeating the border."""
    rows, columns = values.shape
    halved = np.empty(((rows + 1) // 2, (columns + 1) // 2), np.float32)
    line = np.empty(columns + 5, np.float32)
    outer, middle, inner = np.float32(1 / 32), np.float32(5 / 32), np.float32(10 / 32)
    for row in range(len(halved)):
        a, b = values[max(2 * row - 2, 0)], values[max(2 * row - 1, 0)]
        c, d = values[2 * row], values[min(2 * row + 1, rows - 1)]
        e, f = values[min(2 * row + 2, rows - 1)], values[min(2 * row + 3, rows - 1)]
        for i in range(columns):
            line[i + 2] = outer * (a[i] + f[i]) + middle * (b[i] + e[i]) + inner * (c[i] + d[i])
        line[:2], line[columns + 2 :] = line[2], line[columns + 1]
        for i in range(halved.shape[1]):
            halved[row, i] = (
                outer * (line[2 * i] + line[2 * i + 5])
                + middle * (line[2 * i + 1] + line[2 * i + 4])
                + inner * (line[2 * i + 2] + line[2 * i + 3])
            )
    return halved


@kernel
def soften(values: np.ndarray) -> np.ndarray:
    """Smooth with the 3 x 3 binomial filter, repeating the border."""
    rows, columns = values.shape
    softened = np.empty((rows, columns), np.float32)
    line = np.empty(columns + 2, np.float32)
    for row in range(rows):
        above, here, below = values[max(row - 1, 0)], values[row], values[min(row + 1, rows - 1)]
        for i in range(columns):
            line[i + 1] = above[i] + here[i] + here[i] + below[i]
        line[0], line[columns + 1] = line[1], line[columns]
        for i in range(columns):
            softened[row, i] = np.float32(1 / 16) * (
                line[i] + line[i + 1] + line[i + 1] + line[i + 2]
            )
    return softened


@kernel
def ranges(values: np.ndarray) -> np.ndarray:
    """The greatest less the least value of each 3 x 3 square, repeating the border."""
    rows, columns = values.shape
    spans = np.empty((rows, columns), np.float32)
    high, low = np.empty(columns + 2, np.float32), np.empty(columns + 2, np.float32)
    for row in range(rows):
        above, below = max(row - 1, 0), min(row + 1, rows - 1)
        for i in range(columns):
            a, b, c = values[above, i], values[row, i], values[below, i]
            high[i + 1], low[i + 1] = _greatest(a, b, c), -_greatest(-a, -b, -c)
        high[0], high[columns + 1], low[0], low[columns + 1] = (
            high[1],
            high[columns],
            low[1],
            low[columns],
        )
        for i in range(columns):
            top = _greatest(high[i], high[i + 1], high[i + 2])
            spans[row, i] = top + _greatest(-low[i], -low[i + 1], -low[i + 2])
    return spans


@kernel
def _greatest(a: np.float32, b: np.float32, c: np.float32) -> np.float32:
    a = a if a > b else b
    return a if a > c else c


def cell_means(values: np.ndarray, cell: int) -> np.ndarray:
    """The mean of each square of `cell` sites a side; the last ones may be smaller."""
    return _pool(values, cell, _VALUE, 0.0)


def bands_of(pixels: np.ndarray) -> np.ndarray:
    """[band, row, column] of a grey or a coloured image."""
    return np.moveaxis(np.atleast_3d(pixels), 2, 0)


def cell_colours(pixels: np.ndarray, cell: int) -> np.ndarray:
    """[band, row, column]: the cell means of an image."""
    if pixels.ndim == 3 and pixels.flags.c_contiguous and pixels.dtype == np.uint8:
        return _pool_bands(pixels, cell)
    bands = bands_of(pixels)
    return np.stack([cell_means(np.ascontiguousarray(band, np.float32), cell) for band in bands])


@kernel
def _pool_bands(pixels: np.ndarray, cell: int) -> np.ndarray:
    """Rows are added as a camera stores them, which leaves little to be sorted into bands."""
    rows, columns, bands = pixels.shape
    means = np.empty((bands, -(-rows // cell), -(-columns // cell)), np.float32)
    lines, sums = pixels.reshape(rows, -1), np.empty(columns * bands, np.uint32)
    for i in range(means.shape[1]):
        top, bottom = i * cell, min((i + 1) * cell, rows)
        sums[:] = 0
        for row in range(top, bottom):
            for place in range(len(sums)):
                sums[place] += lines[row, place]
        for j in range(means.shape[2]):
            left, right = j * cell, min((j + 1) * cell, columns)
            for band in range(bands):
                total = 0
                for column in range(left, right):
                    total += sums[column * bands + band]
                means[band, i, j] = total / ((bottom - top) * (right - left))
    return means


def cell_sizes(values: np.ndarray, cell: int) -> np.ndarray:
    """The cell means of the absolute values."""
    return _pool(values, cell, _SIZE, 0.0)


def cell_energies(values: np.ndarray, cell: int, limit: float) -> np.ndarray:
    """The cell means of the squares, with no value counting as larger than `limit`."""
    return _pool(values, cell, _ENERGY, limit)


@kernel
def _pool(values: np.ndarray, cell: int, measure: int, limit: float) -> np.ndarray:
    rows, columns = values.shape
    means = np.empty((-(-rows // cell), -(-columns // cell)), np.float32)
    line, most = np.empty(columns, np.float32), np.float32(limit * limit)
    for i in range(means.shape[0]):
        top, bottom = i * cell, min((i + 1) * cell, rows)
        line[:] = 0
        for row in range(top, bottom):
            source = values[row]
            for column in range(columns):
                value = source[column]
                if measure == _SIZE:
                    value = abs(value)
                elif measure == _ENERGY:
                    value = value * value if value * value < most else most
                line[column] += value
        for j in range(means.shape[1]):
            left, right, total = j * cell, min((j + 1) * cell, columns), 0.0
            for column in range(np.uint64(left), np.uint64(right)):
                total += line[column]
            means[i, j] = total / ((bottom - top) * (right - left))
    return means


@kernel
def enlarge(cells: np.ndarray, cell: int, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate linearly between the centres of cells, to a plane of `shape`."""
    rows, columns = shape
    wide = np.empty((len(cells), columns), np.float32)
    lefts, rights = np.empty(columns, np.uint32), np.empty(columns, np.uint32)
    shares = np.empty(columns, np.float32)
    for column in range(columns):
        lefts[column], rights[column], shares[column] = _between(column, cell, cells.shape[1])
    for i in range(len(cells)):
        for column in range(columns):
            left, right = cells[i, lefts[column]], cells[i, rights[column]]
            wide[i, column] = left + shares[column] * (right - left)
    plane = np.empty(shape, np.float32)
    for row in range(rows):
        top, bottom, share = _between(row, cell, len(cells))
        above, below = wide[top], wide[bottom]
        for column in range(columns):
            plane[row, column] = above[column] + share * (below[column] - above[column])
    return plane


@kernel
def _between(site: int, cell: int, cells: int) -> tuple[int, int, np.float32]:
    place = min(max((site + 0.5) / cell - 0.5, 0.0), cells - 1.0)
    return int(place), min(int(place) + 1, cells - 1), np.float32(place - int(place))


def stretch(
    values: np.ndarray, shape: tuple[int, ...], window: Window | None = None, cell: int = 1
) -> np.ndarray:
    """Resample a plane to any shape: all of it, or a window of the pixels that its cells cover."""
    plane, box = Image.fromarray(np.ascontiguousarray(values, np.float32)), None
    if window is not None:
        rows, columns = window
        box = columns.start / cell, rows.start / cell, columns.stop / cell, rows.stop / cell
    return np.array(plane.resize((shape[1], shape[0]), Image.Resampling.BILINEAR, box))


def resized(values: np.ndarray, extent: tuple[float, float], shape: tuple[int, int]) -> np.ndarray:
    """Pillow's bicubic resizing of the plane up to `extent`, in half the time.

    It also rounds as Pillow does, since the 8-bit network makes much of a last digit.
    """
    for axis in (1, 0):
        values = _bicubic_weights(extent[axis], shape[axis]) @ turned(values)
    return values.astype(np.float32)


@lru_cache(maxsize=16)
def _bicubic_weights(extent: float, size: int) -> Any:
    """The sparse matrix that takes a line to so many sites, by Keys's cubic."""
    step, count = extent / size, math.ceil(extent)
    width, centres = max(step, 1), (np.arange(size)[:, None] + 0.5) * step
    sites = centres.astype(int) + np.arange(-math.ceil(2 * width), math.ceil(2 * width) + 1)
    x = np.abs(sites + 0.5 - centres) / width
    weights = np.where(x < 1, (1.5 * x - 2.5) * x * x + 1, -0.5 * (x - 1) * (x - 2) ** 2)
    weights *= (used := (x < 2) & (sites >= 0) & (sites < count))
    weights /= weights.sum(axis=1, keepdims=True)
    places = used.nonzero()[0], sites[used]
    return scipy.sparse.csr_array((weights[used], places), (size, count))


def turned(values: np.ndarray) -> np.ndarray:
    """A contiguous copy of the transpose."""
    target = aligned(*values.shape[::-1])
    _transpose(np.ascontiguousarray(values, np.float32), target)
    return target


@strict_kernel
def _transpose(values: np.ndarray, target: np.ndarray) -> None:
    """A square at a time: interleaving its upper and lower rows four times over turns it."""
    rows, columns = values.shape
    whole_rows, whole_columns, half = rows - rows % LANES, columns - columns % LANES, LANES // 2
    squares = scratch(5 * LANES * LANES)
    for top in range(0, whole_rows, LANES):
        for left in range(0, whole_columns, LANES):
            for line in range(LANES):
                store(squares, line * LANES, load(values, (top + line) * columns + left))
            for first in range(0, 4 * LANES, LANES):
                for line in range(half):
                    upper, place = (first + line) * LANES, (first + LANES + 2 * line) * LANES
                    pair = interleaved(load(squares, upper), load(squares, upper + half * LANES))
                    store(squares, place, pair[0])
                    store(squares, place + LANES, pair[1])
            for line in range(LANES):
                store(target, (left + line) * rows + top, load(squares, (4 * LANES + line) * LANES))
    for row in range(rows):
        for column in range(
            np.uint64(whole_columns if row < whole_rows else 0), np.uint64(columns)
        ):
            target[column, row] = values[row, column]


def blur(values: np.ndarray, sigma: float, mode: Literal["symmetric", "constant"]) -> np.ndarray:
    """A Gaussian filter, with the plane mirrored or zero beyond its border."""
    return _convolve(
        np.ascontiguousarray(values, np.float32), _gaussian(sigma), mode == "symmetric"
    )


def weighted_blur(values: np.ndarray, weights: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian mean of the weighted sites, which falls to zero far from any."""
    total = blur(values * weights, sigma, "constant")
    return total / (blur(weights, sigma, "constant") + np.float32(1e-4))


@cache
def _gaussian(sigma: float) -> np.ndarray:
    radius = round(3 * sigma)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return (taps / taps.sum()).astype(np.float32)


@kernel
def _convolve(values: np.ndarray, taps: np.ndarray, mirror: bool) -> np.ndarray:
    rows, columns = values.shape
    radius = len(taps) // 2
    filtered = np.zeros((rows, columns), np.float32)
    line = np.empty(columns + 2 * radius, np.float32)
    for row in range(rows):
        line[:] = 0
        middle = line[radius : radius + columns]
        for tap in range(len(taps)):
            if mirror or 0 <= row + tap - radius < rows:
                source, weight = values[_mirrored(row + tap - radius, rows)], taps[tap]
                for column in range(columns):
                    middle[column] += weight * source[column]
        for beyond in range(1, radius + 1 if mirror else 0):
            for column in (-beyond, columns - 1 + beyond):
                line[radius + column] = middle[_mirrored(column, columns)]
        for tap in range(len(taps)):
            source, weight = line[tap:], taps[tap]
            for column in range(columns):
                filtered[row, column] += weight * source[column]
    return filtered


@kernel
def _mirrored(index: int, size: int) -> int:
    index %= 2 * size
    return min(index, 2 * size - 1 - index)
