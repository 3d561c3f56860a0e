"""What a filter sees when its model is wrong, and the size of bank that follows from it."""

import bisect
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError
from fieldscan.models import kalman
from fieldscan.models.controlled import control_offset
from fieldscan.models.nonlinear import square_root
from fieldscan.models.statespace import StateSpace
from fieldscan.monitor.bank import ERROR_RATE, require_same_states, wald_thresholds
from fieldscan.monitor.detector import Tracker, require_same_measurements

# Moments have settled when doubling the elapsed time changes them by less than this share.
_SETTLED = 1e-7
# Times of 2**6 to 2**30 steps are tried: a short transient must not pass for an equilibrium.
_DOUBLINGS = range(6, 30)
# Steps times measurements; the bound on misses needs the eigenvalues of a matrix of this side.
_MAX_VALUES = 4096
_CHERNOFF_EXPONENTS = np.linspace(0, 1, 201)[:-1, None]


@dataclass(frozen=True, eq=False)
class Mismatch:
    """A filter's innovations in the long run, when the data follow another model.

    Attributes
    ----------
    expected : (measurements, measurements) array
        The covariance that the filter takes them to have.
    covariance : (measurements, measurements) array
    bias : (measurements,) array
        Their true covariance and mean.
    """

    expected: np.ndarray
    covariance: np.ndarray
    bias: np.ndarray


@dataclass(frozen=True)
class BankSize:
    """How long the filters of a bank need to decide.

    Attributes
    ----------
    nominal_drift, faulty_drift
        mu_0 and mu_1, the mean step of the log likelihood ratio when each model holds.
    mean_size
        The longer of Wald's two mean test lengths. A bank of this size loses many faults.
    size
        Enough that the filter started at the fault runs out of time with a chance below `miss`.
    """

    nominal_drift: float
    faulty_drift: float
    mean_size: float
    size: int


def mismatch(assumed: StateSpace, true: StateSpace, control: ArrayLike | None = None) -> Mismatch:
    """Solve the mismatched-filter equations for their equilibrium, under a constant `control`."""
    return _equilibrium(assumed, true, control)[0]


def size_bank(
    nominal: StateSpace,
    faulty: StateSpace,
    *,
    false_alarm: float = ERROR_RATE,
    miss: float = ERROR_RATE,
    control: ArrayLike | None = None,
) -> BankSize:
    """Size a `FilterBank` with these error rates, under a constant `control`."""
    require_same_states(nominal, faulty)
    lower, upper = wald_thresholds(false_alarm, miss)
    while_nominal, state = _equilibrium(faulty, nominal, control)
    while_faulty = mismatch(nominal, faulty, control)
    nominal_drift = -_divergence(while_nominal, while_faulty.expected)
    faulty_drift = _divergence(while_faulty, while_nominal.expected)

    def enough(steps: int) -> bool:
        return _miss_bound(nominal, faulty, state, control, steps, upper) <= miss

    most = _MAX_VALUES // len(nominal.observation)
    too_alike = FieldscanError(f"the models are too alike to be told apart in {most} steps")
    if faulty_drift * most <= upper:
        raise too_alike
    steps = 1
    while not enough(steps):
        if steps >= most:
            raise too_alike
        steps = min(2 * steps, most)
    return BankSize(
        nominal_drift,
        faulty_drift,
        mean_size=max(
            (false_alarm * upper + (1 - false_alarm) * lower) / nominal_drift,
            ((1 - miss) * upper + miss * lower) / faulty_drift,
        ),
        size=bisect.bisect_left(range(steps), True, lo=steps // 2 + 1, key=enough),
    )


def _equilibrium(
    assumed: StateSpace, true: StateSpace, control: ArrayLike | None
) -> tuple[Mismatch, kalman.Estimate]:
    """The innovations' moments, and the true state's, once the former have settled.

    The true state and the filter's prediction form one linear system. Only what the innovations
    see of it need settle, so the state itself may be a random walk.
    """
    require_same_measurements(assumed, true)
    steady, states = kalman.steady_state(assumed), len(true.transition)
    feedback = assumed.transition @ steady.gain
    output = np.hstack([true.observation, -assumed.observation])
    flow = _diagonal(true.transition, assumed.transition)
    flow[states:] += feedback @ output
    covariance = _diagonal(
        true.state_noise_covariance, feedback @ true.noise_covariance @ feedback.T
    )
    mean = np.zeros(len(flow))
    mean[:states], mean[states:] = control_offset(true, control), control_offset(assumed, control)

    before = np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        for doubling in range(_DOUBLINGS.stop):
            mean, covariance = mean + flow @ mean, covariance + flow @ covariance @ flow.T
            flow = flow @ flow
            bias, spread = output @ mean, output @ covariance @ output.T + true.noise_covariance
            energy = spread.trace() + bias @ bias
            if doubling in _DOUBLINGS and abs(energy - before) < _SETTLED * energy:
                state = kalman.Estimate(mean[:states], covariance[:states, :states])
                return Mismatch(steady.innovation_covariance, spread, bias), state
            before = energy
    raise FieldscanError("the innovations of the mismatched filter grow without limit")


def _diagonal(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    corner = np.zeros((len(first), len(second)))
    return np.block([[first, corner], [corner.T, second]])


def _divergence(wrong: Mismatch, matched: np.ndarray) -> float:
    """The mean log likelihood ratio per step of the right filter against the wrong one."""
    moments = wrong.covariance + np.outer(wrong.bias, wrong.bias)
    log_ratio = np.linalg.slogdet(wrong.expected)[1] - np.linalg.slogdet(matched)[1]
    return float(log_ratio + np.linalg.solve(wrong.expected, moments).trace() - len(matched)) / 2


def _miss_bound(
    nominal: StateSpace,
    faulty: StateSpace,
    state: kalman.Estimate,
    control: ArrayLike | None,
    steps: int,
    threshold: float,
) -> float:
    """Chernoff's bound on the chance that the right filter is below the threshold after `steps`.

    Everything is an affine function of independent standard normal values z: the nominal estimate
    at the fault, then the faulty filter's whitened innovations. So the log likelihood ratio is a
    quadratic form in z, whose generating function is known.
    """
    settled = kalman.Estimate(state.mean, kalman.steady_state(nominal).filtered_covariance)
    size, states = nominal.observation.shape
    count = states + steps * size
    # Each filter's estimate, with a column for each z and a last one for the constant.
    start = np.zeros((states, count + 1))
    start[:, :states], start[:, -1] = square_root(state.covariance - settled.covariance), state.mean
    models, estimates = (nominal, faulty), [start, start]
    trackers = [Tracker(model, settled) for model in models]
    constant, nominal_innovations = 0.0, []
    for step in range(steps):
        updates = [tracker.step(np.zeros(size), None) for tracker in trackers]  # for their gains
        estimates = [model.transition @ e for model, e in zip(models, estimates, strict=True)]
        for model, estimate in zip(models, estimates, strict=True):
            estimate[:, -1] += control_offset(model, control)
        observation = faulty.observation @ estimates[1]
        observation[:, states + step * size :][:, :size] += np.linalg.inv(updates[1].whitener)
        nominal_innovations.append(
            updates[0].whitener @ (observation - nominal.observation @ estimates[0])
        )
        for model, estimate, update in zip(models, estimates, updates, strict=True):
            estimate += update.gain @ (observation - model.observation @ estimate)
        constant += np.log(updates[1].whitener.diagonal() / updates[0].whitener.diagonal()).sum()

    innovations = np.vstack(nominal_innovations)
    design, shift = innovations[:, :-1], innovations[:, -1]
    curvatures, axes = np.linalg.eigh(design.T @ design - np.diag(np.arange(count) >= states))
    slopes, exponents = shift @ design @ axes, _CHERNOFF_EXPONENTS
    scales = 1 + exponents * curvatures
    logs = ((exponents * slopes) ** 2 / scales - np.log(scales)).sum(axis=1) / 2
    return math.exp((logs + exponents[:, 0] * (threshold - constant - shift @ shift / 2)).min())
