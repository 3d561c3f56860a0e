"""The Kalman filter and smoother of a window of a field without flaws.

Every filter of a bank is held as its difference from this one. The smoother sums up what all later
columns say of a state, so a shape that ends needs no filter from there on.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fieldscan.exact.scan.vectors import add_multiple
from fieldscan.jit import strict_kernel
from fieldscan.models.field import FieldModel

# A pixel whose equation reaches beyond an open side gets this many times the process variance. That
# is as good as knowing nothing of what lies there, and leaves ten digits for the rest.
_DIFFUSE = 1e5
# Matrices that change by less than this share from one column to the next have settled.
_SETTLED = 1e-9


@dataclass(frozen=True)
class Rim:
    """How many rows and columns at a window's sides depend on pixels that lie outside it.

    Zero stands for a side beyond which the field is zero, as a `FieldModel` has it.
    """

    top: int = 0
    bottom: int = 0
    left: int = 0

    @classmethod
    def of(cls, field: FieldModel) -> "Rim":
        """The rim of a window that is open on every side."""
        offsets = np.array([(0, 0), *field.coefficients])
        return cls(-int(offsets[:, 0].min()), int(offsets[:, 0].max()), -int(offsets[:, 1].min()))

    def mask(self, shape: tuple[int, ...]) -> np.ndarray:
        inner = np.zeros(shape, bool)
        inner[self.top : max(shape[0] - self.bottom, 0), self.left :] = True
        return ~inner


class Gains(NamedTuple):
    """What does not depend on the values. Columns share matrices once these have settled.

    Matrices are transposed, so that they multiply a stack of row vectors from the right.

    Attributes
    ----------
    precisions : (steps, rows, rows) array
        The inverse covariance of the innovation; zero for missing pixels.
    gains, loops : (steps, rows, states) and (steps, states, states) arrays
        The next predicted state is ``column @ gain + predicted @ loop``.
    curvatures : (any, states, states) array
        The information that later columns hold on the next predicted state.
    step_of, curvature_of : (columns,) arrays
        Each column's place in those.
    """

    precisions: np.ndarray
    gains: np.ndarray
    loops: np.ndarray
    curvatures: np.ndarray
    step_of: np.ndarray
    curvature_of: np.ndarray


class CleanFilter(NamedTuple):
    """The filter and smoother run over a window's values.

    Attributes
    ----------
    columns : (columns, rows) array
        The values.
    weighted : (columns, rows) array
        The innovations times their precision.
    slopes : (columns, states) array
        The gradient of the later columns' log density in the next predicted state.
    misfits : (columns,) array
        The sum of each column's squared, whitened innovations.
    """

    columns: np.ndarray
    weighted: np.ndarray
    slopes: np.ndarray
    misfits: np.ndarray
    gains: Gains


def clean_filter(values: np.ndarray, field: FieldModel, rim: Rim) -> CleanFilter:
    """Filter and smooth (rows, columns) values, in which NaN is missing."""
    columns = np.array(values.T, float, order="C")
    if (missing := np.isnan(columns)).any():
        gains = _solve_gains(field, rim, missing)
    else:
        gains = _complete_gains(field, rim, missing.shape)
    known = np.where(missing, 0.0, columns)
    smoothed = _smooth(known, gains.precisions, gains.gains, gains.loops, gains.step_of)
    return CleanFilter(columns, *smoothed, gains)


@strict_kernel
def step_at(clean: CleanFilter, column: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A column's precision, gain and loop."""
    step = clean.gains.step_of[column]
    return clean.gains.precisions[step], clean.gains.gains[step], clean.gains.loops[step]


@strict_kernel
def future_of(clean: CleanFilter, column: int) -> tuple[np.ndarray, np.ndarray]:
    """The slope and the curvature of what follows a column."""
    return clean.slopes[column], clean.gains.curvatures[clean.gains.curvature_of[column]]


@lru_cache(maxsize=12)
def _complete_gains(field: FieldModel, rim: Rim, shape: tuple[int, int]) -> Gains:
    return _solve_gains(field, rim, np.zeros(shape, bool))


def _solve_gains(field: FieldModel, rim: Rim, missing: np.ndarray) -> Gains:
    """Run the Riccati recursion, and back. `missing` is indexed (column, row)."""
    columns, rows = missing.shape
    system = field.state_space(rows)
    transition, inputs = system.transition, system.noise_input[:rows]
    variances = field.process_variance * np.where(rim.mask((rows, columns)).T, _DIFFUSE, 1.0)
    changes = np.abs(np.diff(np.hstack([missing, variances]), axis=0, prepend=-1)).sum(axis=1)

    steps, step_of = [], np.empty(columns, np.int64)
    carried, settled = np.zeros_like(transition), False
    for column in range(columns):
        if changes[column] or not settled:
            covariance = carried.copy()
            covariance[:rows, :rows] += (inputs * variances[column]) @ inputs.T
            precision = _precision(covariance[:rows, :rows], field.noise_variance, missing[column])
            update = covariance[:, :rows] @ precision
            gain, loop = transition @ update, transition.copy()
            loop[:, :rows] -= gain
            before, carried = carried, loop @ covariance @ transition.T
            carried = (carried + carried.T) / 2
            settled = _is_settled(before, carried, field.process_variance)
            steps.append((precision, gain.T, loop.T))
        step_of[column] = len(steps) - 1

    curvatures, curvature_of = [np.zeros_like(transition)], np.zeros(columns, np.int64)
    settled, least = False, 1 / (field.process_variance + field.noise_variance)
    for column in range(columns - 1, 0, -1):
        if not settled or step_of[column] != step_of[column + 1]:
            precision, _, loop = steps[step_of[column]]
            curvature = loop @ curvatures[-1] @ loop.T
            curvature[:rows, :rows] += precision
            settled = _is_settled(curvatures[-1], curvature, least)
            curvatures.append(curvature)
        curvature_of[column - 1] = len(curvatures) - 1
    stacks = (np.ascontiguousarray(stack) for stack in (*zip(*steps, strict=True), curvatures))
    precisions, gains, loops, stacked = stacks
    return Gains(precisions, gains, loops, stacked, step_of, curvature_of)


def _precision(covariance: np.ndarray, noise_variance: float, missing: np.ndarray) -> np.ndarray:
    both = np.outer(~missing, ~missing)
    precision = both * np.linalg.inv(covariance * both + np.diag(noise_variance + missing))
    return (precision + precision.T) / 2


def _is_settled(before: np.ndarray, after: np.ndarray, least: float) -> bool:
    sizes = np.sqrt(np.abs(after.diagonal()) + least)
    return bool((np.abs(after - before) < np.outer(_SETTLED * sizes, sizes)).all())


@strict_kernel
def _smooth(
    values: np.ndarray,
    precisions: np.ndarray,
    gains: np.ndarray,
    loops: np.ndarray,
    step_of: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    (columns, rows), states = values.shape, loops.shape[1]
    weighted, misfits = np.zeros((columns, rows)), np.zeros(columns)
    predicted = np.zeros(states)
    for column in range(columns):
        step, following = step_of[column], np.zeros(states)
        for row in range(rows):
            innovation = values[column, row] - predicted[row]
            add_multiple(weighted[column], innovation, precisions[step, row])
            add_multiple(following, values[column, row], gains[step, row])
        for row in range(rows):
            misfits[column] += (values[column, row] - predicted[row]) * weighted[column, row]
        for state in range(states):
            add_multiple(following, predicted[state], loops[step, state])
        predicted = following

    slopes = np.zeros((columns, states))
    for column in range(columns - 1, 0, -1):
        loop, later = loops[step_of[column]], slopes[column]
        for state in range(states):
            total = weighted[column, state] if state < rows else 0.0
            for other in range(states):
                total += loop[state, other] * later[other]
            slopes[column - 1, state] = total
    return weighted, slopes, misfits
