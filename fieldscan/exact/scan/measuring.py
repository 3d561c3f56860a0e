"""The exact GLR of one mask, in a time that follows the flaw's size and not the field's.

With A the field's equations, the errors A y have the sparse covariance q I + r A A', and a missing
pixel is an unknown in them. So one sparse factorisation gives what the Kalman filter would. Only
the equations near the flaw are used.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from fieldscan.exact.scan.search import Search
from fieldscan.tiling import Window, grow

# Pixels further than this from a flaw are left out. On the paper's field they would change the
# statistic in its sixth digit.
MARGIN = 16
# A missing pixel is taken to vary this many times as much as an error does, so that the system can
# be solved even where no equation holds the pixel.
_VAGUE = 1e10


class Measurement(NamedTuple):
    """Twice the log likelihood ratio, the most likely intensity, and its standard error."""

    statistic: float
    intensity: float
    intensity_se: float


def measuring(
    values: np.ndarray, hidden: np.ndarray, rows: np.ndarray, columns: np.ndarray, search: Search
) -> Callable[[], Measurement]:
    """A task that measures the flaw on these pixels, and carries only their surroundings.

    The flaw's pixels are not NaN. Others count as missing if they are `hidden`.
    """
    box = (slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1))
    window = grow(box, MARGIN, values.shape)
    flaw = np.zeros(values[window].shape, bool)
    flaw[rows - window[0].start, columns - window[1].start] = True
    part = np.where((hidden[window] != 0) & ~flaw, np.nan, values[window])
    return partial(_measure, part, flaw, window, values.shape, search)


def _measure(
    part: np.ndarray, flaw: np.ndarray, window: Window, shape: tuple[int, ...], search: Search
) -> Measurement:
    near = scipy.ndimage.maximum_filter(flaw, 2 * MARGIN + 1)
    equations = _equations(near, window, shape, search)
    missing = np.isnan(part[near])
    inside, seen = flaw[near], np.where(missing, 0.0, part[near])

    errors = equations @ seen
    if search.effect == "add":
        signature = equations @ inside.astype(float)
        weights = _solve(equations, missing, signature, search)[0]
        information = max(float(weights @ signature), np.finfo(float).tiny)
        intensity = float(weights @ errors) / information
        return Measurement(intensity**2 * information, intensity, information**-0.5)

    misfits = []
    for unknown in missing, missing | inside:
        weights, log_determinant = _solve(equations, unknown, errors, search)
        misfits.append(weights @ errors + log_determinant)
    covered, variance = seen[inside], search.cover_variance
    as_flaw = covered.size * (covered.var() / variance + np.log(variance))
    statistic = float(misfits[0] - misfits[1] - as_flaw)
    return Measurement(statistic, float(covered.mean()), (variance / covered.size) ** 0.5)


def _equations(
    near: np.ndarray, window: Window, shape: tuple[int, ...], search: Search
) -> "scipy.sparse.csc_array":
    """A, for the pixels of a window that are `near`. Equations that need others are left out."""
    rows, columns = np.nonzero(near)
    taps = {(0, 0): 1.0} | {offset: -a for offset, a in search.field.coefficients.items()}
    down, right = np.array(list(taps)).T
    reach = int(np.abs([down, right]).max())
    numbers = np.full(np.add(near.shape, 2 * reach), -1)
    numbers[rows + reach, columns + reach] = np.arange(len(rows))
    rows, columns = rows[:, None] + down, columns[:, None] + right
    needed = numbers[rows + reach, columns + reach]
    known = needed >= 0
    if not search.cut_out:  # the field is zero outside
        rows, columns = rows + window[0].start, columns + window[1].start
        known |= (rows < 0) | (rows >= shape[0]) | (columns < 0)
    needed = needed[known.all(axis=1)]
    equation, tap = np.nonzero(needed >= 0)
    entries = (np.array(list(taps.values()))[tap], (equation, needed[equation, tap]))
    return scipy.sparse.csc_array(entries, shape=(len(needed), len(rows)))


def _solve(
    equations: "scipy.sparse.csc_array", unknown: np.ndarray, errors: np.ndarray, search: Search
) -> tuple[np.ndarray, float]:
    """Errors times their precision, once the unknown pixels are fitted, and a log determinant.

    That is the one of the density of the known pixels, apart from a constant.
    """
    sparse, field, (count, _) = scipy.sparse, search.field, equations.shape
    # In units of the errors' deviation, so that the pivots do not depend on the grey levels.
    variance, loadings = field.process_variance + field.noise_variance, equations[:, unknown]
    covariance = field.process_variance / variance * sparse.eye_array(count)
    if field.noise_variance:
        covariance = covariance + field.noise_variance / variance * (equations @ equations.T)
    vague = sparse.eye_array(loadings.shape[1]) / -_VAGUE
    system = sparse.block_array([[covariance, loadings], [loadings.T, vague]], format="csc")
    factors = sparse.linalg.splu(system)
    solution = factors.solve(np.append(errors, np.zeros(loadings.shape[1])))
    log_determinant = np.log(np.abs(factors.U.diagonal())).sum() - unknown.sum() * np.log(variance)
    return solution[:count] / variance, float(log_determinant)
