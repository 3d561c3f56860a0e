"""Changes with continuous parameters: the score test and maximum likelihood (section 2, A.5)."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.checks import check_count
from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.exact.bank import fit_system
from fieldscan.exact.changes import Change, Nominal, changed_system
from fieldscan.exact.checks import as_values
from fieldscan.exact.records import Distributed, Measured, estimate_covariance, filter_gains
from fieldscan.models.statespace import StateSpace, inverse_root

Family = Callable[[np.ndarray], Change]

# The step of the central differences of a family's matrices: the cube root of the machine
# precision balances rounding against truncation. The filter's derivatives are analytic.
_STEP = np.finfo(float).eps ** (1 / 3)
# The search stops when a step gains less than this share of the misfit, which grows with the
# number of pixels; scipy's default would stop short on large fields.
_MISFIT_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class ScoreTest:
    """The result of `score_test`.

    Attributes
    ----------
    statistic : float
        S = Z' Gamma^-1 Z.
    p_value : float
        From the large-sample law of S: chi-squared with `degrees_of_freedom`, the rank of Gamma.
        For a change in A, F or C on a small field, calibrate S by `monte_carlo` instead.
    score : (parameters,) array
        Z, the gradient of the log-likelihood at zero.
    fisher_information : (parameters, parameters) array
        Gamma.
    running : (columns,) array
        S after each column.
    """

    statistic: float
    p_value: float
    degrees_of_freedom: int
    score: np.ndarray
    fisher_information: np.ndarray
    running: np.ndarray


@dataclass(frozen=True, eq=False)
class ChangeFit:
    """The result of `maximum_likelihood`.

    Attributes
    ----------
    statistic : float
        2 log LR of the estimate against the nominal model.
    parameters : (parameters,) array
    covariance : (parameters, parameters) array
        The inverse Fisher information at the estimate; NaN for unidentifiable parameters.
    """

    statistic: float
    parameters: np.ndarray
    covariance: np.ndarray


def score_test(values: ArrayLike, model: Nominal, family: Family, parameters: int) -> ScoreTest:
    """Test for a small change without estimating it.

    Parameters
    ----------
    values : (rows, columns) array
    model : FieldModel, StateSpace, or a list with a StateSpace for each column
    family : function from a (parameters,) array to a Change
        Smooth, and with no change at zero.
    parameters : int
        How many parameters it takes.
    """
    from scipy.special import chdtrc  # slow to import

    check_count("parameters", parameters)
    record, nominal = _prepare(values, model)
    sensitivity = _Sensitivity(record, nominal, family, np.zeros(parameters))
    unchanged = changed_system(nominal, Change(), record.shape).arrays()
    if not all(map(np.allclose, sensitivity.system.arrays(), unchanged)):
        raise FieldscanError("The family must give the nominal model at zero.")
    scores, informations = sensitivity.scores(), sensitivity.fisher_informations()
    roots = inverse_root(informations)
    running = ((roots @ scores[..., None]) ** 2).sum(axis=(1, 2))
    rank = int(roots[-1].any(axis=1).sum())
    if rank == 0:
        raise FieldscanError("To first order, the family's parameters do not change the model.")
    p_value = float(chdtrc(rank, running[-1]))
    return ScoreTest(float(running[-1]), p_value, rank, scores[-1], informations[-1], running)


def maximum_likelihood(
    values: ArrayLike,
    model: Nominal,
    family: Family,
    start: ArrayLike,
    bounds: Sequence[tuple[float | None, float | None]] | None = None,
) -> ChangeFit:
    """Climb from `start` to the nearest maximum of the likelihood, by L-BFGS-B on the score.

    Parameters
    ----------
    values, model
        As for `score_test`.
    family : smooth function from a (parameters,) array to a Change
    start : (parameters,) array
    bounds : (lowest, highest) for each parameter, optional
        `family` is also called up to about 1e-5 beyond them, for its derivatives.

    Warns
    -----
    FieldscanWarning
        If the search did not converge.
    """
    from scipy.optimize import minimize  # slow to import

    record, nominal = _prepare(values, model)
    start = np.array(start, dtype=float, ndmin=1)
    if start.ndim != 1 or start.size == 0 or not np.isfinite(start).all():
        raise FieldscanError("start must hold one finite number for each parameter.")

    def misfit_and_gradient(point: np.ndarray) -> tuple[float, np.ndarray]:
        sensitivity = _Sensitivity(record, nominal, family, point)
        return fit_system(sensitivity.system, record).misfit[-1], -2 * sensitivity.scores()[-1]

    found = minimize(
        misfit_and_gradient,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"ftol": _MISFIT_TOLERANCE},
    )
    if not found.success:
        message = f"The likelihood search did not converge ({found.message}); try another start."
        warnings.warn(message, FieldscanWarning, stacklevel=2)
    null = fit_system(changed_system(nominal, Change(), record.shape), record).misfit[-1]
    information = _Sensitivity(record, nominal, family, found.x).fisher_informations()[-1]
    return ChangeFit(float(null - found.fun), found.x, estimate_covariance(information))


def _prepare(values: ArrayLike, model: Nominal) -> tuple[Measured, list[StateSpace]]:
    record = Measured(as_values(values))
    return record, changed_system(model, Change(), record.shape).steps


class _Sensitivity:
    """A family's Kalman filter at one point, differentiated.

    Names that begin with ``d_`` are derivatives, indexed (column, parameter, ...) when stored.
    """

    def __init__(
        self, record: Measured, nominal: list[StateSpace], family: Family, point: np.ndarray
    ) -> None:
        def arrays_at(parameters: np.ndarray) -> list[np.ndarray]:
            return changed_system(nominal, family(parameters), record.shape).arrays()

        slopes = []
        for step in np.diag(_STEP * np.maximum(1.0, np.abs(point))):
            pairs = zip(arrays_at(point + step), arrays_at(point - step), strict=True)
            slopes.append([(above - below) / (2 * step.sum()) for above, below in pairs])
        (
            self._d_transition,
            self._d_noise_input,
            self._d_observation,
            self._d_state_offset,
            self._d_measurement_offset,
        ) = (np.stack(slope, axis=1) for slope in zip(*slopes, strict=True))

        self._record = record
        self.system = changed_system(nominal, family(point), record.shape)
        self._gains = filter_gains(self.system, record.missing)
        self._d_gain, self._d_whitened_covariance = self._differentiate_gains()
        mean = self.system.steps[0].initial_mean
        self._initial = np.append(mean, np.zeros(len(point) * len(mean)))

    def scores(self) -> np.ndarray:
        """The (columns, parameters) gradient of the log-likelihood up to each column."""
        outputs = self._record.drive(self._initial, self._recursion)
        increments = []
        for output, d_covariance in zip(outputs, self._d_whitened_covariance, strict=True):
            innovation, d_innovation = output[0, :, 0], output[1:, :, 0]
            spread = d_covariance @ innovation @ innovation - d_covariance.trace(axis1=1, axis2=2)
            increments.append(spread / 2 - d_innovation @ innovation)
        return np.cumsum(increments, axis=0)

    def fisher_informations(self) -> np.ndarray:
        """The (columns, parameters, parameters) covariance of the scores, at this point."""
        record = Distributed(self.system, self._record.missing)
        outputs = record.drive(self._initial, self._recursion)
        increments = [
            _inner_products(d_covariance) / 2 + _inner_products(output[1:])
            for output, d_covariance in zip(outputs, self._d_whitened_covariance, strict=True)
        ]
        return np.cumsum(increments, axis=0)

    def _differentiate_gains(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The derivatives of the gain, and of the innovation covariance (then whitened)."""
        d_gains, d_whitened_covariances = [], []
        d_predicted = np.zeros_like(self._d_transition[0])
        for column, (step, update) in enumerate(zip(self.system.steps, self._gains, strict=True)):
            transition, observation, gain = step.transition, step.observation, update.gain
            direct = self._d_observation[column] @ update.predicted.covariance
            d_cross = direct + observation @ d_predicted  # of C P
            d_covariance = d_cross @ observation.T + observation @ direct.mT
            d_gains.append((d_cross.mT - gain @ d_covariance) @ update.whitener.T @ update.whitener)
            d_whitened_covariances.append(update.whitener @ d_covariance @ update.whitener.T)

            d_filtered = d_predicted - _doubled(gain @ d_cross) + gain @ d_covariance @ gain.T
            d_predicted = transition @ d_filtered @ transition.T + _doubled(
                self._d_transition[column] @ update.filtered.covariance @ transition.T
                + self._d_noise_input[column] @ step.process_covariance @ step.noise_input.T
            )
            # The update above assumes symmetry, and would amplify rounding errors that break it.
            d_predicted = _doubled(d_predicted) / 2
        return d_gains, d_whitened_covariances

    def _recursion(
        self, column: int, state: np.ndarray, measurement: np.ndarray, one: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The filter and its derivatives. The output is the whitened innovation, then theirs."""
        step, update = self.system.steps[column], self._gains[column]
        stacked = state.reshape(-1, len(step.transition), len(one))
        predicted, d_predicted = stacked[0], stacked[1:]

        innovation = measurement - step.observation @ predicted
        innovation -= np.outer(self.system.measurement_offsets[column], one)
        d_innovation = -self._d_observation[column] @ predicted - step.observation @ d_predicted
        d_innovation -= self._d_measurement_offset[column][..., None] * one

        filtered = predicted + update.gain @ innovation
        d_filtered = d_predicted + self._d_gain[column] @ innovation + update.gain @ d_innovation
        predicted = step.transition @ filtered + np.outer(self.system.state_offsets[column], one)
        d_predicted = self._d_transition[column] @ filtered + step.transition @ d_filtered
        d_predicted += self._d_state_offset[column][..., None] * one

        output = update.whitener @ np.concatenate([innovation[None], d_innovation])
        return np.vstack([predicted, *d_predicted]), output


def _doubled(matrices: np.ndarray) -> np.ndarray:
    """Each matrix plus its transpose."""
    return matrices + matrices.mT


def _inner_products(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("iab,jab->ij", matrices, matrices)
