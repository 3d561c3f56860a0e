"""The Kalman filter and smoother of a field model in their steady state.

Far from the borders of a large field the precision Q is the same at every site, with spectrum
``|A|^2 / (q + r |A|^2)`` for the prediction-error filter A, process variance q and noise variance
r. The smoother's output ``z = Q y`` is then a convolution with a short stencil.
"""

from functools import cache

import numpy as np

from fieldscan.jit import strict_kernel
from fieldscan.models.field import FieldModel
from fieldscan.models.lanes import LANES, aligned, load, multiply_add, repeated, store

# Stencils reach this far. That is exact for a noise-free model that reaches half as far.
RADIUS = 6
_WIDTH = 2 * RADIUS + 1
# The rows that are filtered together, and the share of the largest tap below which a tap is zero.
_BLOCK, _NEGLIGIBLE = 4, 1e-10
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


def precision_stencil(field: FieldModel, blur: float = 0.0) -> np.ndarray:
    """One row of Q, as an image about its own site, smoothed by a Gaussian of deviation `blur`.

    The smoothed stencil gives t'Qy for a template t with soft edges.
    """
    gain = np.abs(_WAVES @ innovation_stencil(field) @ _WAVES.T) ** 2
    spectrum = gain / (field.process_variance + field.noise_variance * gain)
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
    padded = aligned(len(filtered) + 2 * RADIUS, filtered.shape[1] + LANES)
    padded[RADIUS : RADIUS + rows, RADIUS : RADIUS + columns] = values
    _mirror(padded, rows, columns)
    _correlate(padded, np.ascontiguousarray(stencil, np.float32), filtered)
    return np.ascontiguousarray(filtered[:rows, :columns])


@strict_kernel
def _mirror(padded: np.ndarray, rows: int, columns: int) -> None:
    """Fill the border around a field that starts at (RADIUS, RADIUS), from the inside out."""
    for row in range(RADIUS, RADIUS + rows):
        for depth in range(RADIUS):
            padded[row, RADIUS - 1 - depth] = padded[row, RADIUS + depth]
            padded[row, RADIUS + columns + depth] = padded[row, RADIUS + columns - 1 - depth]
    stride = padded.shape[1]
    for depth in range(RADIUS):
        top, bottom = RADIUS + depth, RADIUS + rows - 1 - depth
        for column in range(0, stride, LANES):
            left, apart = min(column, stride - LANES), (2 * depth + 1) * stride
            store(padded, top * stride + left - apart, load(padded, top * stride + left))
            store(padded, bottom * stride + left + apart, load(padded, bottom * stride + left))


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


@strict_kernel
def _correlate(padded: np.ndarray, stencil: np.ndarray, filtered: np.ndarray) -> None:
    """Four rows at a time, so that each load serves four sums. The last blocks overlap."""
    top, bottom, left, right = _support(stencil)
    (rows, columns), stride = filtered.shape, padded.shape[1]
    for block in range(0, rows, _BLOCK):
        row = min(block, rows - _BLOCK)
        for start in range(0, columns, LANES):
            column = min(start, columns - LANES)
            first = second = third = fourth = repeated(0)
            for across in range(left, right):
                place = (row + top) * stride + column + across
                a, b = load(padded, place), load(padded, place + stride)
                c = load(padded, place + 2 * stride)
                for down in range(top, bottom):
                    d = load(padded, place + 3 * stride)
                    tap = stencil[np.uint64(down), np.uint64(across)]
                    first, second = multiply_add(tap, a, first), multiply_add(tap, b, second)
                    third, fourth = multiply_add(tap, c, third), multiply_add(tap, d, fourth)
                    a, b, c, place = b, c, d, place + stride
            place = row * columns + column
            store(filtered, place, first)
            store(filtered, place + columns, second)
            store(filtered, place + 2 * columns, third)
            store(filtered, place + 3 * columns, fourth)
