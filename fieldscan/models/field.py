"""Causal and semi-causal autoregressive fields, scanned column by column."""

import hashlib
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.models.statespace import Seed, StateSpace

# Roots this close to the unit circle count as on it. A double root is found to about 1e-8.
_ROOT_MARGIN = 1e-7
# Vertical frequencies from 0 to pi at which growth is checked, per row of the model's reach.
_FREQUENCIES_PER_ROW = 128
# A part of a larger field lies this far from that field's zero boundary.
_BURN_IN = 48


@dataclass(frozen=True)
class FieldModel:
    """An autoregressive random field, measured in white noise.

    The state is ``x[r, c] = sum(a * x[r + dr, c + dc]) + w[r, c]``, and zero outside the field.
    The measurement is ``y = x + v``. Both w and v are white and Gaussian.

    Parameters
    ----------
    coefficients : mapping
        ``(dr, dc) -> a``. Neighbours lie in earlier columns (``dc < 0``) or, on one side or both,
        in the same column (``dc == 0``).
    process_variance : float
        The variance of w; positive.
    noise_variance : float
        The variance of v; may be zero.

    Examples
    --------
    >>> field = FieldModel({(-1, -1): 0.2, (0, -1): 0.4, (1, -1): 0.3}, 1.0, 1.0)
    >>> field.simulate((10, 20), rng=0).shape
    (10, 20)
    """

    coefficients: Mapping[tuple[int, int], float]
    process_variance: float = 1.0
    noise_variance: float = 1.0

    def __post_init__(self) -> None:
        try:
            coefficients = {
                (operator.index(row), operator.index(column)): float(value)
                for (row, column), value in self.coefficients.items()
            }
        except (AttributeError, TypeError, ValueError) as error:
            raise FieldscanError(
                "A field's coefficients must map whole (row offset, column offset) to numbers."
            ) from error
        for offset, value in coefficients.items():
            if offset[1] > 0 or offset == (0, 0):
                raise FieldscanError(
                    f"The offset {offset} is not allowed: a pixel may depend only on earlier "
                    "columns and on other pixels of its own column."
                )
            if not math.isfinite(value):
                raise FieldscanError(f"The coefficient at {offset} must be finite, not {value}.")
        if not 0 < self.process_variance < math.inf:
            raise FieldscanError(
                f"process_variance must be positive and finite, not {self.process_variance}."
            )
        if not 0 <= self.noise_variance < math.inf:
            raise FieldscanError(
                f"noise_variance must be finite and not negative, not {self.noise_variance}."
            )
        object.__setattr__(self, "coefficients", coefficients)
        object.__setattr__(self, "process_variance", float(self.process_variance))
        object.__setattr__(self, "noise_variance", float(self.noise_variance))

    def __hash__(self) -> int:
        return hash(
            (frozenset(self.coefficients.items()), self.process_variance, self.noise_variance)
        )

    @property
    def fingerprint(self) -> str:
        """A digest of the model, which results record."""
        parts = (sorted(self.coefficients.items()), self.process_variance, self.noise_variance)
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

    @property
    def is_stable(self) -> bool:
        """Whether the variance stays bounded, however tall and wide the field is."""
        return self._instability() is None

    def state_space(self, rows: int) -> StateSpace:
        """The model of a field with `rows` rows, one step to a column.

        The state stacks the current column and as many earlier ones as the model remembers.

        Raises
        ------
        FieldscanError
            If the model is unstable or singular.
        """
        self._check_usable(rows)
        taps = self._taps()
        within, *earlier = (_band_matrix(lag, rows) for lag in taps)
        try:
            response = np.linalg.inv(np.eye(rows) - within)
        except np.linalg.LinAlgError as error:
            raise _singular_at(rows) from error

        states = rows * len(earlier)
        transition = np.eye(states, k=-rows)
        transition[:rows] = response @ np.hstack(earlier)
        noise_input = np.eye(states, rows) @ response
        return StateSpace(
            transition=transition,
            noise_input=noise_input,
            observation=np.eye(rows, states),
            process_covariance=self.process_variance * np.eye(rows),
            noise_covariance=self.noise_variance * np.eye(rows),
            initial_mean=np.zeros(states),
            initial_covariance=self.process_variance * noise_input @ noise_input.T,
        )

    def simulate(self, shape: tuple[int, int], rng: Seed = None) -> np.ndarray:
        """Draw the measurements y of a (rows, columns) field, in time linear in its pixels.

        Raises
        ------
        FieldscanError
            If the model is unstable or singular.
        """
        if np.shape(shape) != (2,):
            raise FieldscanError(f"A field's shape is (rows, columns), not {shape}.")
        rows, columns = shape
        self._check_usable(rows, columns)
        rng = np.random.default_rng(rng)
        within, *earlier = self._taps()
        reach = len(within) // 2
        solve = _column_solver(within, rows)

        # Held transposed, so that a column is contiguous, and inside its zero boundary.
        state = np.zeros((len(earlier) + columns, rows + 2 * reach))
        for column in range(len(earlier), len(state)):
            drive = rng.normal(0.0, math.sqrt(self.process_variance), rows)
            for lag, taps in enumerate(earlier, start=1):
                drive += np.correlate(state[column - lag], taps)
            state[column, reach : reach + rows] = solve(drive)

        values = rng.normal(0.0, math.sqrt(self.noise_variance), (rows, columns))
        values += state[len(earlier) :, reach : reach + rows].T
        return values

    def _taps(self) -> np.ndarray:
        """The coefficients as an array [columns back, reach + row offset], at least 1 back."""
        reach = max((abs(row) for row, _ in self.coefficients), default=0)
        memory = max([1, *(-column for _, column in self.coefficients)])
        taps = np.zeros((memory + 1, 2 * reach + 1))
        for (row, column), value in self.coefficients.items():
            taps[-column, reach + row] = value
        return taps

    def _check_usable(self, *sizes: int) -> None:
        for size in sizes:
            if not isinstance(size, int | np.integer) or size < 1:
                raise FieldscanError(f"A field's size must be a positive whole number, not {size}.")
        if problem := self._instability():
            raise FieldscanError(f"The field model is {problem}.")

    def _instability(self) -> str | None:
        taps = self._taps()
        if np.abs(taps).sum() < 1 - _ROOT_MARGIN:
            return None
        memory, reach = len(taps) - 1, taps.shape[1] // 2

        # A column's equations have a bounded solution at every height exactly when their
        # polynomial has no root on the unit circle and `reach` roots inside it.
        within = np.eye(1, 2 * reach + 1, reach)[0] - taps[0]
        moduli = np.abs(np.roots(within[::-1]))
        if (np.abs(moduli - 1) < _ROOT_MARGIN).any():
            return "singular: the neighbours within a column leave some pattern undetermined"
        if (moduli < 1).sum() != reach:
            return "unstable: the neighbours within a column make it grow without bound"

        # Each vertical frequency is then a scalar autoregression over the columns.
        frequencies = np.linspace(0, np.pi, _FREQUENCIES_PER_ROW * reach + 1)
        spectra = np.exp(1j * np.outer(frequencies, np.arange(-reach, reach + 1))) @ taps.T
        companions = np.tile(np.eye(memory, k=-1, dtype=complex), (len(frequencies), 1, 1))
        companions[:, 0] = spectra[:, 1:] / (1 - spectra[:, :1])
        growth = np.abs(np.linalg.eigvals(companions)).max()
        if growth > 1 - _ROOT_MARGIN:
            return (
                f"unstable: some pattern is multiplied by {growth:.4g} from each column to the "
                "next, and that factor must be below 1"
            )
        return None


class Simulated(Protocol):
    """A field in grey or in colour."""

    def simulate(self, shape: tuple[int, int], rng: Seed = None) -> np.ndarray: ...


def cut_out(field: Simulated, shape: tuple[int, int], rng: Seed = None) -> np.ndarray:
    """Draw a part of a larger field, in which the zero boundary does not show."""
    if np.shape(shape) != (2,) or min(shape) < 1:
        raise FieldscanError(f"A field's shape is (rows, columns), both positive, not {shape}.")
    rows, columns = shape
    values = field.simulate((rows + 2 * _BURN_IN, columns + _BURN_IN), rng)
    return values[_BURN_IN:-_BURN_IN, _BURN_IN:]


def _singular_at(rows: int) -> FieldscanError:
    return FieldscanError(
        f"The field model is singular: a column of {rows} rows is not determined by its equations."
    )


def _band_matrix(taps: np.ndarray, rows: int) -> np.ndarray:
    """The matrix that applies `taps` to a column with zero boundaries."""
    reach = len(taps) // 2
    matrix = np.zeros((rows, rows))
    for offset, value in enumerate(taps, start=-reach):
        matrix += value * np.eye(rows, k=offset)
    return matrix


def _column_solver(taps: np.ndarray, rows: int) -> Callable[[np.ndarray], np.ndarray]:
    """A function that solves ``x = taps * x + drive`` for one column, by banded LU."""
    if not taps.any():
        return lambda drive: drive
    from scipy.linalg.lapack import dgbtrf, dgbtrs  # slow to import

    reach = len(taps) // 2
    bands = np.zeros((3 * reach + 1, rows))  # LAPACK keeps the first `reach` rows for pivoting
    bands[reach:] = -taps[::-1, None]
    bands[2 * reach] = 1.0
    factors, pivots, zero_pivot = dgbtrf(bands, reach, reach)
    if zero_pivot:
        raise _singular_at(rows)
    return lambda drive: dgbtrs(factors, reach, reach, drive, pivots)[0]
