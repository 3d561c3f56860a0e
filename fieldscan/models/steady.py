"""The Kalman filter and smoother of a field model in their steady state.

Far from the borders of a large field the precision Q is the same at every site, with spectrum
``|A|^2 / (q + r |A|^2)`` for the prediction-error filter A, process variance q and noise variance
r. The smoother's output ``z = Q y`` is then a convolution with a short stencil.
"""

import numpy as np

from fieldscan.jit import kernel
from fieldscan.models.field import FieldModel

# Stencils reach this far. That is exact for a noise-free model that reaches half as far.
RADIUS = 6
_WIDTH = 2 * RADIUS + 1
# Spectra are sampled on this many frequencies per axis.
_GRID = 32
_SQUARED_FREQUENCY = np.fft.fftfreq(_GRID)[:, None] ** 2 + np.fft.rfftfreq(_GRID) ** 2
_AROUND_ORIGIN = np.ix_(np.arange(-RADIUS, RADIUS + 1), np.arange(-RADIUS, RADIUS + 1))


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
    gain = np.abs(np.fft.rfft2(innovation_stencil(field), (_GRID, _GRID))) ** 2
    spectrum = gain / (field.process_variance + field.noise_variance * gain)
    spectrum *= np.exp(-2 * np.pi**2 * blur**2 * _SQUARED_FREQUENCY)
    return np.fft.irfft2(spectrum)[_AROUND_ORIGIN]


def apply_stencil(values: np.ndarray, stencil: np.ndarray) -> np.ndarray:
    """Correlate a float32 field with a stencil, mirroring the field at its borders."""
    filtered = np.zeros(values.shape, np.float32)
    _accumulate(np.pad(values, RADIUS, "symmetric"), stencil.astype(np.float32), filtered)
    return filtered


@kernel
def _accumulate(padded: np.ndarray, stencil: np.ndarray, filtered: np.ndarray) -> None:
    rows, columns = filtered.shape
    used = [np.any(stencil[line]) for line in range(_WIDTH)]
    for row in range(rows):
        for line in range(_WIDTH):
            if not used[line]:
                continue
            source, taps, target = padded[row + line], stencil[line], filtered[row]
            for column in range(columns):
                total = target[column]
                for tap in range(_WIDTH):  # of constant length: unrolled, and columns vectorise
                    total += taps[tap] * source[column + tap]
                target[column] = total
