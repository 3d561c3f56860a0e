"""The steady-state GLR for a flaw that covers the surface and does not add to it."""

import numpy as np
import scipy

from fieldscan.models.field import FieldModel
from fieldscan.models.steady import RADIUS, apply_stencil, precision_stencil

# A larger flaw is tested in pieces of this many pixels, each given the pixels of the others.
_PIECE = 512
# A cover is credited with at least this share of the innovation variance, so flat is not infinite.
_LEAST_NOISE = 0.01


def statistic(
    values: np.ndarray, field: FieldModel, rows: np.ndarray, columns: np.ndarray
) -> float:
    """Twice the log likelihood ratio for ``y = c + noise`` on these pixels of a zero-mean field.

    The noise has the field's measurement variance; if the field has none, it is estimated.
    """
    stencil = precision_stencil(field)
    evidence = apply_stencil(values, stencil)[rows, columns].astype(float)
    covered = values[rows, columns].astype(float)
    noise = field.noise_variance or max(covered.var(), _LEAST_NOISE * field.process_variance)
    total = -covered.size * (np.log(noise) + covered.var() / noise)
    # The rim of zeros serves every lag that the stencil does not reach.
    table = np.pad(stencil, 1)
    for start in range(0, covered.size, _PIECE):
        piece = slice(start, start + _PIECE)
        lags = (np.subtract.outer(axis[piece], axis[piece]) for axis in (rows, columns))
        precision = table[tuple(np.clip(lag + RADIUS + 1, 0, len(table) - 1) for lag in lags)]
        factor = scipy.linalg.cholesky(precision, lower=True)
        whitened = scipy.linalg.solve_triangular(factor, evidence[piece], lower=True)
        total += whitened @ whitened - 2 * np.log(np.diag(factor)).sum()
    return float(total)
