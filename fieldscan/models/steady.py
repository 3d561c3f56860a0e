"""The Kalman filter and smoother of a field model in their steady state.

Far from the borders of a large field the precision Q is the same at every site, with spectrum
``|A|^2 / (q + r |A|^2)`` for the prediction-error filter A, process variance q and noise variance
r. The smoother's output ``z = Q y`` is then a convolution with a short stencil.
"""

from functools import cache

import numpy as np

from fieldscan.jit import kernel
from fieldscan.models.field import FieldModel

# Stencils reach this far. That is exact for a noise-free model that reaches half as far.
RADIUS = 6
_WIDTH = 2 * RADIUS + 1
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
    return _correlate(np.ascontiguousarray(values, np.float32), stencil.astype(np.float32))


@kernel
def _correlate(values: np.ndarray, stencil: np.ndarray) -> np.ndarray:
    """Each row is padded once, and adds its share to all the rows that it reaches."""
    rows, columns = values.shape
    # Rows of the stencil go in pairs, which halves the loads. A last row of zeros makes them even.
    taps = np.zeros((_WIDTH + 1, _WIDTH), np.float32)
    taps[:_WIDTH] = stencil
    used = [np.any(taps[line : line + 2]) for line in range(_WIDTH)]
    filtered = np.zeros((rows + 2, columns), np.float32)
    padded = np.empty(columns + 2 * RADIUS, np.float32)
    for source in range(-RADIUS, rows + RADIUS):
        row = _mirrored(source, rows)
        for column in range(columns):
            padded[RADIUS + column] = values[row, column]
        for beyond in range(1, RADIUS + 1):
            for column in (-beyond, columns - 1 + beyond):
                padded[RADIUS + column] = values[row, _mirrored(column, columns)]
        for line in range(0, _WIDTH, 2):
            target = source + RADIUS - line + 1  # counting the spare row at the top
            if used[line] and 1 <= target <= rows + 1:
                _add_rows(
                    padded, taps[line], taps[line + 1], filtered[target], filtered[target - 1]
                )
    return filtered[1:-1]


@kernel
def _add_rows(
    padded: np.ndarray, taps: np.ndarray, next_taps: np.ndarray, row: np.ndarray, above: np.ndarray
) -> None:
    for column in range(len(row)):
        total, next_total = row[column], above[column]
        for tap in range(_WIDTH):  # of constant length: unrolled, and columns vectorise
            total += taps[tap] * padded[column + tap]
            next_total += next_taps[tap] * padded[column + tap]
        row[column], above[column] = total, next_total


@kernel
def _mirrored(index: int, size: int) -> int:
    index %= 2 * size
    return min(index, 2 * size - 1 - index)
