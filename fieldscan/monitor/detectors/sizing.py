"""What a filter sees when its model is wrong, and the size of bank that follows from it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from fieldscan.errors import FieldscanError
from fieldscan.models import kalman
from fieldscan.models.controlled import control_offset
from fieldscan.models.statespace import StateSpace
from fieldscan.monitor.detectors.bank import ERROR_RATE, require_same_states, wald_thresholds
from fieldscan.monitor.detectors.base import Tracker, require_same_measurements

# Moments have settled when doubling the elapsed time changes them by less than this share.
_SETTLED = 1e-7
# Times of 2**6 to 2**30 steps are tried: a short transient must not pass for an equilibrium.
_DOUBLINGS = range(6, 30)
# A bank of more filters than this is of no use.
_MAX_SIZE = 20_000
# Any exponent gives a bound, and the best of these is close to the best of all.
_CHERNOFF_EXPONENTS = np.linspace(0, 1, 51)[1:-1]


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
    too_alike = FieldscanError(f"the models are too alike to be told apart in {_MAX_SIZE} steps")
    if faulty_drift * _MAX_SIZE <= upper:
        raise too_alike
    bounds = islice(_log_miss_bounds(nominal, faulty, state, control, upper), _MAX_SIZE)
    size = next((steps for steps, bound in enumerate(bounds, 1) if bound <= math.log(miss)), None)
    if size is None:
        raise too_alike
    return BankSize(
        nominal_drift,
        faulty_drift,
        mean_size=max(
            (false_alarm * upper + (1 - false_alarm) * lower) / nominal_drift,
            ((1 - miss) * upper + miss * lower) / faulty_drift,
        ),
        size=size,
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
    flow = block_diag(true.transition, assumed.transition)
    flow[states:] += feedback @ output
    covariance = block_diag(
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


def _divergence(wrong: Mismatch, matched: np.ndarray) -> float:
    """The mean log likelihood ratio per step of the right filter against the wrong one."""
    moments = wrong.covariance + np.outer(wrong.bias, wrong.bias)
    log_ratio = np.linalg.slogdet(wrong.expected)[1] - np.linalg.slogdet(matched)[1]
    return float(log_ratio + np.linalg.solve(wrong.expected, moments).trace() - len(matched)) / 2


def _log_miss_bounds(
    nominal: StateSpace,
    faulty: StateSpace,
    state: kalman.Estimate,
    control: ArrayLike | None,
    threshold: float,
) -> Iterator[float]:
    """For each step, Chernoff's bound on the chance that the right filter is below the threshold.

    It needs the mean of exp(-s * log ratio). The two filters' estimates form a linear system,
    driven by the faulty filter's whitened innovations z, and each step's factor is Gaussian in
    both. So the weighted distribution of the estimates stays Gaussian, and is carried forward.
    """
    settled = kalman.Estimate(state.mean, kalman.steady_state(nominal).filtered_covariance)
    size, states = nominal.observation.shape
    trackers = [Tracker(model, settled) for model in (nominal, faulty)]
    flow = block_diag(nominal.transition, faulty.transition)
    offset = np.zeros((2 * states, 1))
    offset[:states, 0], offset[states:, 0] = (control_offset(t.model, control) for t in trackers)
    s = _CHERNOFF_EXPONENTS[:, None, None]
    # Both filters start from the nominal one's estimate, which is itself random.
    mean = np.tile(state.mean, 2)[:, None]
    covariance = np.tile(state.covariance - settled.covariance, (2, 2))
    logs = _CHERNOFF_EXPONENTS * threshold
    while True:
        wrong, right = (tracker.step(np.zeros(size), None) for tracker in trackers)  # for the gains
        # The predicted estimates, then z, whose variance the factor exp(s |z|^2 / 2) inflates.
        means, joint = np.zeros((len(s), 2 * states + size, 1)), np.eye(2 * states + size) / (1 - s)
        means[:, :-size] = flow @ mean + offset
        joint[:, :-size, :-size] = flow @ covariance @ flow.T
        root = np.linalg.inv(right.whitener)
        innovation = np.hstack([-nominal.observation, faulty.observation, root])  # the nominal one

        # The factor exp(-s |whitened innovation|^2 / 2) acts as a measurement of zero.
        design = wrong.whitener @ innovation
        cross, gap = design @ joint, design @ means
        spread = np.eye(size) / s + cross @ design.T
        inverse = np.linalg.inv(spread)
        means, joint = means - cross.mT @ inverse @ gap, joint - cross.mT @ inverse @ cross
        logs = logs - np.linalg.slogdet(s * (1 - s) * spread)[1] / 2
        logs -= (gap.mT @ inverse @ gap).ravel() / 2
        logs -= s.ravel() * np.log(right.whitener.diagonal() / wrong.whitener.diagonal()).sum()
        yield float(logs.min())

        measure = np.eye(2 * states, 2 * states + size)
        measure[:states] += wrong.gain @ innovation
        measure[states:, -size:] = right.gain @ root
        mean, covariance = measure @ means, measure @ joint @ measure.T
        covariance = (covariance + covariance.mT) / 2
