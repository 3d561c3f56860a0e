"""The Kalman filter and smoother. A NaN in a measurement marks that entry as missing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError
from fieldscan.models.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class Estimate:
    """The Gaussian distribution of a state."""

    mean: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class Update:
    """What one measurement did to the filter.

    Attributes
    ----------
    predicted, filtered : Estimate
        The state before and after the measurement.
    innovation : (measurements,) array
        The measurement less its prediction; NaN where it is missing.
    innovation_covariance : (measurements, measurements) array
    whitener : (measurements, measurements) array
        The inverse Cholesky factor of the covariance of the entries present; zero elsewhere.
    gain : (states, measurements) array
        K, with zero columns for missing entries.
    log_likelihood : float
        The log density of the measurement, given the earlier ones.
    """

    predicted: Estimate
    filtered: Estimate
    innovation: np.ndarray
    innovation_covariance: np.ndarray
    whitener: np.ndarray
    gain: np.ndarray
    log_likelihood: float

    @property
    def whitened(self) -> np.ndarray:
        """The innovation as independent standard normal values; zero where it is missing."""
        return self.whitener @ np.nan_to_num(self.innovation)


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The limit that the filter's covariances and its gain K reach on a long record."""

    predicted_covariance: np.ndarray
    filtered_covariance: np.ndarray
    innovation_covariance: np.ndarray
    gain: np.ndarray


def initial_estimate(model: StateSpace) -> Estimate:
    """The prediction of the first state, ready for `update`."""
    return Estimate(model.initial_mean, model.initial_covariance)


def predict(model: StateSpace, filtered: Estimate, offset: ArrayLike = 0.0) -> Estimate:
    """Advance an estimate by one step of X' = A X + F W + offset."""
    covariance = model.transition @ filtered.covariance @ model.transition.T
    return Estimate(
        model.transition @ filtered.mean + offset, covariance + model.state_noise_covariance
    )


def update(
    model: StateSpace, predicted: Estimate, measurement: ArrayLike, offset: ArrayLike = 0.0
) -> Update:
    """Condition a prediction on one measurement Y = C X + V + offset."""
    measurement = np.array(measurement, dtype=float, ndmin=1)
    if measurement.shape != (len(model.observation),):
        raise FieldscanError(
            f"The model measures {len(model.observation)} values a step, "
            f"but the measurement has shape {measurement.shape}."
        )
    innovation = measurement - model.observation @ predicted.mean - offset
    cross_covariance = model.observation @ predicted.covariance
    innovation_covariance = cross_covariance @ model.observation.T + model.noise_covariance

    present = ~np.isnan(innovation)
    block = np.ix_(present, present)
    try:
        factor = np.linalg.cholesky(innovation_covariance[block])
    except np.linalg.LinAlgError as error:
        raise FieldscanError(
            "The model is singular: its innovation covariance is not positive definite."
        ) from error
    whitener = np.zeros_like(innovation_covariance)
    whitener[block] = np.linalg.inv(factor)

    whitened = whitener @ np.where(present, innovation, 0.0)
    response = (whitener @ cross_covariance).T
    covariance = predicted.covariance - response @ response.T
    filtered = Estimate(predicted.mean + response @ whitened, (covariance + covariance.T) / 2)
    log_likelihood = -np.log(factor.diagonal() * np.sqrt(2 * np.pi)).sum() - whitened @ whitened / 2
    return Update(
        predicted,
        filtered,
        innovation,
        innovation_covariance,
        whitener,
        response @ whitener,
        float(log_likelihood),
    )


def filter_record(
    model: StateSpace | Sequence[StateSpace],
    measurements: ArrayLike,
    state_offsets: np.ndarray | None = None,
    measurement_offsets: np.ndarray | None = None,
) -> list[Update]:
    """Filter a whole record, and return the update of each step.

    Parameters
    ----------
    model : StateSpace, or one for each step
        The transition of step k leads to step k + 1.
    measurements : (steps, measurements) array
    state_offsets : (steps, states) array, optional
        Row k is added to the state of step k + 1.
    measurement_offsets : (steps, measurements) array, optional
    """
    return list(filter_steps(model, measurements, state_offsets, measurement_offsets))


def filter_steps(
    model: StateSpace | Sequence[StateSpace],
    measurements: ArrayLike,
    state_offsets: np.ndarray | None = None,
    measurement_offsets: np.ndarray | None = None,
) -> Iterator[Update]:
    """Yield the updates of `filter_record` one at a time, in constant memory."""
    measurements = np.asarray(measurements, dtype=float)
    steps = len(measurements)
    predicted = None
    for current, measurement, state_offset, measurement_offset in zip(
        _by_step(model, steps),
        measurements,
        np.zeros(steps) if state_offsets is None else state_offsets,
        np.zeros(steps) if measurement_offsets is None else measurement_offsets,
        strict=True,
    ):
        step = update(
            current, predicted or initial_estimate(current), measurement, measurement_offset
        )
        yield step
        predicted = predict(current, step.filtered, state_offset)


def smooth(model: StateSpace | Sequence[StateSpace], updates: Sequence[Update]) -> list[Estimate]:
    """The distribution of each state given the whole record, from `filter_record`'s updates.

    The backward pass is that of Bryson and Frazier. It inverts no state covariance, which is
    singular for fields with several columns of memory.
    """
    if not updates:
        return []
    states = len(updates[0].predicted.mean)
    # Gradient and curvature of the later measurements' log density in the predicted state.
    gradient, curvature = np.zeros(states), np.zeros((states, states))
    smoothed = []
    for current, step in zip(_by_step(model, len(updates))[::-1], updates[::-1], strict=True):
        design = step.whitener @ current.observation
        closed_loop = current.transition @ (np.eye(states) - step.gain @ current.observation)
        gradient = design.T @ step.whitened + closed_loop.T @ gradient
        curvature = design.T @ design + closed_loop.T @ curvature @ closed_loop
        mean, covariance = step.predicted.mean, step.predicted.covariance
        smoothed.append(
            Estimate(mean + covariance @ gradient, covariance - covariance @ curvature @ covariance)
        )
    return smoothed[::-1]


def steady_state(model: StateSpace) -> SteadyState:
    """Solve the filter's Riccati equation."""
    from scipy.linalg import solve_discrete_are  # slow to import, and seldom needed

    try:
        covariance = solve_discrete_are(
            model.transition.T,
            model.observation.T,
            model.state_noise_covariance,
            model.noise_covariance,
        )
    except (np.linalg.LinAlgError, ValueError) as error:
        raise FieldscanError(f"The model's filter has no steady state: {error}") from error
    step = update(model, Estimate(model.initial_mean, covariance), np.zeros(len(model.observation)))
    return SteadyState(covariance, step.filtered.covariance, step.innovation_covariance, step.gain)


def _by_step(model: StateSpace | Sequence[StateSpace], steps: int) -> Sequence[StateSpace]:
    return [model] * steps if isinstance(model, StateSpace) else model
