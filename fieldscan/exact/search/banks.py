"""Banks of Kalman filters, one for each shape in a beam, that score every next run at once.

For either effect, twice the log-likelihood ratio of a shape with intensity c is

    base + 2 c evidence - c^2 information,

and each of these three *terms* is a sum over the columns. A bank gives one column's share of them.
Both banks take a field's state space, whose first states are the measured column. The shapes lie
along the last axis of every array, so that the innermost loops are long and vectorise.
"""

import numpy as np

from fieldscan.jit import strict_kernel
from fieldscan.models import kalman
from fieldscan.models.statespace import StateSpace


def profile(terms: np.ndarray, intensity: float | None) -> tuple[np.ndarray, np.ndarray]:
    """The statistic and the intensity: the given one, or else the most likely (0 without data)."""
    base, evidence, information = terms
    if intensity is None:
        level = np.divide(evidence, information, out=np.zeros_like(base), where=information > 0)
    else:
        level = np.full_like(base, intensity)
    return base + level * (2 * evidence - level * information), level


def cover_terms(values: np.ndarray, noise_variance: float) -> np.ndarray:
    """The terms that each pixel brings as "intensity plus noise", zero where it is missing."""
    present = ~np.isnan(values)
    values = np.where(present, values, 0.0)
    misfit = values**2 / noise_variance + present * np.log(2 * np.pi * noise_variance)
    return np.stack([-misfit, values / noise_variance, present / noise_variance])


class CoverBank:
    """Filters for flaws that hide the field: each treats its shape's pixels as missing.

    Filter 0 must stay that of the empty shape, because the others are compared with it.
    """

    def __init__(self, system: StateSpace, runs: np.ndarray, inside: np.ndarray) -> None:
        self._system, self._runs, self._inside = system, runs, inside
        self._noise_variance = system.noise_covariance[0, 0]
        self._means = system.initial_mean[:, None].copy()
        self._covariances = system.initial_covariance[:, :, None].copy()

    def score(self, column: np.ndarray) -> np.ndarray:
        """The (3, runs, shapes) terms that this column adds to each shape with each run."""
        misfits = _misfits_outside_runs(
            self._means, self._covariances, column, self._noise_variance
        )
        covered = cover_terms(column, self._noise_variance) @ self._inside.T
        terms = np.repeat(covered[:, :, None], misfits.shape[-1], axis=2)
        terms[0] += misfits[-1, -1, 0] - misfits[self._runs[:, 0], self._runs[:, 1]]
        return terms

    def advance(self, column: np.ndarray, parents: np.ndarray, runs: np.ndarray) -> None:
        """Keep the shapes `parents`, continued by `runs`, and predict the next column."""
        means = self._means.take(parents, axis=-1)
        covariances = self._covariances.take(parents, axis=-1)
        visible = np.ascontiguousarray(1 - self._inside[runs].T)
        _update(means, covariances, column, self._noise_variance, visible)
        transition = self._system.transition
        self._means = transition @ means
        self._covariances = transition @ np.tensordot(transition, covariances, axes=1)
        self._covariances += self._system.state_noise_covariance[:, :, None]


class AddBank:
    """Filters for flaws that add to the field.

    They share the clean field's gain, so a shape keeps only the error that a flaw of unit
    intensity has caused in the clean filter's prediction.
    """

    def __init__(self, system: StateSpace, inside: np.ndarray) -> None:
        self._system, self._inside = system, inside
        self._predicted = kalman.initial_estimate(system)
        self._responses = np.zeros((len(system.transition), 1))

    def score(self, column: np.ndarray) -> np.ndarray:
        """The (3, runs, shapes) terms that this column adds to each shape with each run."""
        self._clean = clean = kalman.update(self._system, self._predicted, column)
        # A shape's signature in the whitened innovation is its run less what was foreseen of it.
        runs = self._inside @ clean.whitener.T
        foreseen = clean.whitener @ self._responses[: len(column)]
        terms = np.zeros((3, len(runs), foreseen.shape[1]))
        terms[1] = (runs @ clean.whitened)[:, None] - clean.whitened @ foreseen
        terms[2] = (runs**2).sum(axis=1)[:, None] - 2 * runs @ foreseen + (foreseen**2).sum(axis=0)
        return terms

    def advance(self, column: np.ndarray, parents: np.ndarray, runs: np.ndarray) -> None:
        """Keep the shapes `parents`, continued by `runs`, and predict the next column."""
        responses = self._responses[:, parents]
        signatures = self._inside[runs].T - responses[: len(column)]
        self._responses = self._system.transition @ (responses + self._clean.gain @ signatures)
        self._predicted = kalman.predict(self._system, self._clean.filtered)


@strict_kernel
def _misfits_outside_runs(
    means: np.ndarray, covariances: np.ndarray, column: np.ndarray, noise_variance: float
) -> np.ndarray:
    """-2 log density of the column without the rows start:stop, as [start, stop, shape].

    The rows above a run are measured downwards, once for all runs. The rows below it are then
    measured upwards, which passes through every stop of that start.
    """
    rows, shapes = len(column), means.shape[1]
    misfits = np.zeros((rows + 1, rows + 1, shapes))
    visible, misfit_above = np.ones(shapes), np.zeros(shapes)
    means_above, covariances_above = means[:rows].copy(), covariances[:rows, :rows].copy()
    for start in range(rows):
        mean, covariance = means_above[start:].copy(), covariances_above[start:, start:].copy()
        misfit = misfit_above.copy()
        for stop in range(rows, start, -1):
            for shape in range(shapes):
                misfits[start, stop, shape] = misfit[shape]
            row = stop - 1 - start
            _measure(
                mean, covariance, row, column[stop - 1], noise_variance, visible, 0, row, misfit
            )
        _measure(
            means_above,
            covariances_above,
            start,
            column[start],
            noise_variance,
            visible,
            start + 1,
            rows,
            misfit_above,
        )
    for shape in range(shapes):
        misfits[rows, rows, shape] = misfit_above[shape]
    return misfits


@strict_kernel
def _update(
    means: np.ndarray,
    covariances: np.ndarray,
    column: np.ndarray,
    noise_variance: float,
    visible: np.ndarray,
) -> None:
    """The Kalman update of every filter, in place, by the rows that are visible to it."""
    states, shapes = means.shape
    misfit = np.zeros(shapes)
    for row in range(len(column)):
        _measure(
            means, covariances, row, column[row], noise_variance, visible[row], 0, states, misfit
        )
    for state in range(states):
        for other in range(state):
            for shape in range(shapes):
                covariances[other, state, shape] = covariances[state, other, shape]


@strict_kernel
def _measure(
    means: np.ndarray,
    covariances: np.ndarray,
    row: int,
    value: float,
    noise_variance: float,
    visible: np.ndarray,
    first: int,
    stop: int,
    misfit: np.ndarray,
) -> None:
    """Update the states first:stop by one pixel, and add its -2 log density to `misfit`.

    The noise is white, so a column can be measured pixel by pixel and nothing is inverted. Only
    the covariances' lower triangles are read and written.
    """
    if np.isnan(value):
        return
    shapes = len(visible)
    innovation, weight = np.empty(shapes), np.empty(shapes)
    for shape in range(shapes):
        variance = covariances[row, row, shape] + noise_variance
        innovation[shape] = value - means[row, shape]
        weight[shape] = visible[shape] / variance
        misfit[shape] += np.log(2 * np.pi * variance) + innovation[shape] ** 2 / variance

    links = np.empty((stop, shapes))
    for state in range(first, stop):
        for shape in range(shapes):
            links[state, shape] = covariances[max(state, row), min(state, row), shape]
    gain = np.empty(shapes)
    for state in range(first, stop):
        for shape in range(shapes):
            gain[shape] = links[state, shape] * weight[shape]
            means[state, shape] += gain[shape] * innovation[shape]
        for other in range(first, state + 1):
            entry, link = covariances[state, other], links[other]
            for shape in range(shapes):
                entry[shape] -= gain[shape] * link[shape]
