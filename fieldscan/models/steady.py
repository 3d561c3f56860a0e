"""The Kalman filter and smoother of a field model in their steady state.

Far from the borders of a large field the precision Q is the same at every site, with spectrum
``|A|^2 / (q + r |A|^2)`` for the prediction-error filter A, process variance q and noise variance
r. The smoother's output ``z = Q y`` is then a convolution with a short stencil.
"""

from functools import cache

import numpy as np

from fieldscan.jit import strict_kernel
from fieldscan.models.field import FieldModel
from fieldscan.models.lanes import (
    LANES,
    aligned,
    load,
    multiply_add,
    repeated,
    scratch,
    store,
    whole_lanes,
)

# Stencils reach this far. That is exact for a noise-free model that reaches half as far.
RADIUS = 6
_WIDTH = 2 * RADIUS + 1
# Rows are copied in strips and filtered in blocks.
_STRIP, _BLOCK = 64, 4
# A tap below this share of the largest is zero.
_NEGLIGIBLE = 1e-10
# Spectra are sampled on this many frequencies per axis.
_GRID = 32
_FREQUENCIES = np.fft.fftfreq(_GRID)
# The Fourier transform of a stencil's side. At this size a product is quicker than an FFT.
_WAVES = np.exp(-2j * np.pi * np.outer(_FREQUENCIES, np.arange(-RADIUS, RADIUS + 1)))
_COSINES, _SINES = _WAVES.real.copy(), _WAVES.imag.copy()


def innovation_stencil(field: FieldModel) -> np.ndarray:
    """The filter A that takes a noise-free field to its innovations."""
    stencil = np.zeros((_WIDTH, _WIDTH))
    stencil[RADIUS, RADIUS] = 1.0
    for (row, column), coefficient in field.coefficients.items():
        stencil[RADIUS + row, RADIUS + column] = -coefficient
    return stencil


def precision_stencil(field: FieldModel, blur: float = 0.0, noise: float = 0.0) -> np.ndarray:
    """One row of Q, as an image about its own site, smoothed by a Gaussian of deviation `blur`.

    The smoothed stencil gives t'Qy for a template t with soft edges. `noise` is a variance to add
    to the field's own measurement noise.
    """
    waves = _WAVES @ innovation_stencil(field) @ _WAVES.T
    gain = waves.real**2 + waves.imag**2
    spectrum = gain / (field.process_variance + (field.noise_variance + noise) * gain)
    if blur:
        spectrum *= _blur_spectrum(blur)
    # The spectrum is real and even, so the transform needs no imaginary part.
    return (_COSINES.T @ spectrum @ _COSINES - _SINES.T @ spectrum @ _SINES) / _GRID**2


@cache
def _blur_spectrum(blur: float) -> np.ndarray:
    return np.exp(-2 * np.pi**2 * blur**2 * (_FREQUENCIES[:, None] ** 2 + _FREQUENCIES**2))


def apply_stencil(values: np.ndarray, stencil: np.ndarray) -> np.ndarray:
    """Correlate a float32 field with a stencil, mirroring the field at its borders."""
    rows, columns = values.shape
    filtered = aligned(max(rows, _BLOCK), max(columns, LANES))
    _correlate(np.ascontiguousarray(values, np.float32), stencil.astype(np.float32, "C"), filtered)
    return np.ascontiguousarray(filtered[:rows, :columns])


@strict_kernel
def _correlate(values: np.ndarray, stencil: np.ndarray, filtered: np.ndarray) -> None:
    """A strip at a time, so that it stays in the cache. The last blocks overlap."""
    support, (rows, columns) = _support(stencil), filtered.shape
    stride = (whole_lanes(columns) + 2 * LANES) | LANES  # an odd number of cache lines
    strip = scratch((_STRIP + 2 * RADIUS) * stride)
    for start in range(0, rows, _STRIP):
        first, stop = min(start, rows - _BLOCK), min(start + _STRIP, rows)
        for line in range(support[0], stop - first + support[1] - 1):
            _mirror_row(values, first + line - RADIUS, strip, line * stride + LANES)
        for block in range(first, stop, _BLOCK):
            row = min(block, stop - _BLOCK)
            corner = (row - first) * stride + LANES - RADIUS
            _filter_block(strip, corner, stride, stencil, support, filtered, row)


@strict_kernel
def _filter_block(
    strip: np.ndarray,
    corner: int,
    stride: int,
    stencil: np.ndarray,
    support: tuple[int, int, int, int],
    filtered: np.ndarray,
    row: int,
) -> None:
    """Four rows at once, so that each load serves four sums."""
    (top, bottom, left, right), columns = support, filtered.shape[1]
    for start in range(0, columns, LANES):
        column = min(start, columns - LANES)
        first = second = third = fourth = repeated(0)
        for across in range(left, right):
            at = corner + column + top * stride + across
            a, b, c = load(strip, at), load(strip, at + stride), load(strip, at + 2 * stride)
            for down in range(top, bottom):
                d, tap = load(strip, at + 3 * stride), stencil[np.uint64(down), np.uint64(across)]
                first, second = multiply_add(tap, a, first), multiply_add(tap, b, second)
                third, fourth = multiply_add(tap, c, third), multiply_add(tap, d, fourth)
                a, b, c, at = b, c, d, at + stride
        at = row * columns + column
        store(filtered, at, first)
        store(filtered, at + columns, second)
        store(filtered, at + 2 * columns, third)
        store(filtered, at + 3 * columns, fourth)


@strict_kernel
def _mirror_row(values: np.ndarray, row: int, strip: np.ndarray, start: int) -> None:
    """Copy a row of the mirrored field to a place in the strip, with `RADIUS` more on each side."""
    rows, columns = values.shape
    while not 0 <= row < rows:
        row = -1 - row if row < 0 else 2 * rows - 1 - row
    whole = columns - columns % LANES
    for column in range(0, whole, LANES):
        store(strip, start + column, load(values, row * columns + column))
    for column in range(whole, columns):
        strip[np.uint64(start + column)] = values[row, np.uint64(column)]
    for depth in range(RADIUS):
        strip[start - 1 - depth] = strip[start + depth]
        strip[start + columns + depth] = strip[start + columns - 1 - depth]


@strict_kernel
def _support(stencil: np.ndarray) -> tuple[int, int, int, int]:
    """The top, bottom, left and right of the taps that are more than rounding errors."""
    largest = 0.0
    for row in range(_WIDTH):
        for column in range(_WIDTH):
            largest = max(largest, abs(stencil[row, column]))
    top, bottom, left, right = RADIUS, RADIUS + 1, RADIUS, RADIUS + 1
    for row in range(_WIDTH):
        for column in range(_WIDTH):
            if abs(stencil[row, column]) > _NEGLIGIBLE * largest:
                top, bottom = min(top, row), max(bottom, row + 1)
                left, right = min(left, column), max(right, column + 1)
    return top, bottom, left, right
