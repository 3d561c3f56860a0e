"""A lasting jump in the state equation, of unknown time and size.

After F. Campillo, "Testing for a change-point in linear systems with incomplete observation",
1986. For a model in continuous time, see `discretise`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri, ndtri

from fieldscan.errors import FieldscanError
from fieldscan.models import kalman
from fieldscan.models.controlled import ControlledStateSpace
from fieldscan.models.statespace import RANK_TOLERANCE, StateSpace, inverse_root
from fieldscan.monitor.detectors.base import (
    Detector,
    Reading,
    Tracker,
    require_counts,
    require_probabilities,
)


class _Candidates:
    """The failure signatures of several onsets, and what the innovations say of them.

    Each onset has two signatures side by side: of a lasting unit jump in each direction, and of
    one that lasts a single step. The second is minus the derivative of the first by the onset.
    """

    def __init__(self, model: StateSpace, directions: ArrayLike | None) -> None:
        states = len(model.transition)
        if directions is None and isinstance(model, ControlledStateSpace):
            directions = model.control_input
        elif directions is None:
            directions = np.eye(states)
        self._model, self._input = model, np.array(directions, dtype=float, ndmin=1)
        if self._input.ndim > 2 or len(self._input) != states or not np.isfinite(self._input).all():
            raise FieldscanError(f"directions must be finite, with shape ({states}, count)")
        self._input = self._input.reshape(states, -1)
        self.size = self._input.shape[1]
        self._errors = np.empty((0, states, 2 * self.size))  # what the filter has yet to follow
        self.score = np.empty((0, 2 * self.size))  # the paper's M
        self.information = np.empty((0, 2 * self.size, 2 * self.size))  # its <M>

    def add(self, keep: int | None) -> None:
        """Start a candidate at the coming step, and keep only the latest few."""
        grown = [
            np.concatenate([old, np.zeros((1, *old.shape[1:]))])[-(keep or 0) :]
            for old in (self._errors, self.score, self.information)
        ]
        self._errors, self.score, self.information = grown
        self._errors[-1, :, self.size :] = self._input

    def advance(self, update: kalman.Update) -> np.ndarray:
        """Take one step of the filter, and return the signatures in its innovation."""
        self._errors[:, :, : self.size] += self._input
        signatures = self._model.observation @ self._errors
        whitened = update.whitener @ signatures
        self.score += update.whitened @ whitened
        self.information += whitened.mT @ whitened
        self._errors = self._model.transition @ (self._errors - update.gain @ signatures)
        return signatures


def _invert(information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Generalised inverses that do not depend on the parameters' units, and their ranks."""
    root = inverse_root(information)
    return root.mT @ root, root.any(axis=-1).sum(axis=-1)


def failure_signature(
    model: StateSpace, onset: int, steps: int, directions: ArrayLike | None = None
) -> np.ndarray:
    """The mean innovation that a unit jump at `onset` causes in the nominal filter.

    Returns
    -------
    (steps, measurements, directions) array
    """
    tracker, candidates = Tracker(model), _Candidates(model, directions)
    signature = np.zeros((steps, len(model.observation), candidates.size))
    for step in range(steps):
        update = tracker.step(np.zeros(len(model.observation)), None)
        if step == onset:
            candidates.add(1)
        if step >= onset:
            signature[step] = candidates.advance(update)[0, :, : candidates.size]
    return signature


@dataclass(frozen=True, eq=False)
class JumpReading(Reading):
    """A `Reading` with the estimated jump.

    Attributes
    ----------
    size : (directions,) array
    covariance : (1 + directions, 1 + directions) array
        Of the onset, in steps, and the size: the inverse Fisher information, which holds for large
        jumps. It is NaN if the observations cannot tell these parameters apart.
    """

    size: np.ndarray
    covariance: np.ndarray


class JumpDetector(Detector[JumpReading]):
    """The generalised likelihood ratio test. The statistic is twice the log of the best ratio.

    Parameters
    ----------
    model
    directions : (states, count) array, optional
        From its onset on, a jump adds ``directions @ size`` to the state at each step. By default
        they are the model's control input if it has one, and otherwise every state.
    false_alarm
        A bound on the chance of an alarm at any one step, from the sum over the onsets tried.
    window
        How many of the latest steps may be the onset; None for all, at growing cost.
    guard
        An onset is tried only once this many observations bear on it. Near the end of the record
        there is too little information, and the estimated size is wild.
    """

    def __init__(
        self,
        model: StateSpace,
        *,
        directions: ArrayLike | None = None,
        false_alarm: float = 1e-5,
        window: int | None = 100,
        guard: int = 5,
    ) -> None:
        require_probabilities(false_alarm=false_alarm)
        require_counts(window=window, guard=guard)
        if window and guard > window:
            raise FieldscanError(f"the guard, {guard}, must not exceed the window, {window}")
        self._tracker, self._candidates = Tracker(model), _Candidates(model, directions)
        self._false_alarm, self._window, self._guard = false_alarm, window, guard
        self._steps = 0

    def update(self, observation: ArrayLike, control: ArrayLike | None = None) -> JumpReading:
        update, candidates = self._tracker.step(observation, control), self._candidates
        candidates.add(self._window)
        candidates.advance(update)
        self._steps += 1
        count = candidates.size
        unknown = np.full((1 + count, 1 + count), np.nan)
        tried = len(candidates.score) - self._guard + 1
        if tried < 1:
            return JumpReading(np.nan, False, None, unknown[0, 1:], unknown)

        scores = candidates.score[:tried, :count]
        inverses, ranks = _invert(candidates.information[:tried, :count, :count])
        sizes = np.einsum("kij,kj->ki", inverses, scores)
        statistics = np.einsum("ki,ki->k", sizes, scores)
        best = int(statistics.argmax())
        threshold = chdtri(max(ranks.max(), 1), self._false_alarm / tried)

        gradient = np.zeros((2 * count, 1 + count))
        gradient[:count, 1:], gradient[count:, 0] = np.eye(count), -sizes[best]
        covariance, rank = _invert(gradient.T @ candidates.information[best] @ gradient)
        return JumpReading(
            statistic=float(statistics[best]),
            alarm=bool(statistics[best] > threshold),
            onset=self._steps - len(candidates.score) + best,
            size=sizes[best],
            covariance=covariance if rank > count else unknown,
        )


class LocalJumpTest(Detector[Reading]):
    """The locally most powerful test that a jump of about a known size came before a given step.

    The statistic is standard normal if the jump comes exactly at `before`, whatever its size, or
    never; an earlier jump makes it negative. The level holds for one look, at a step chosen ahead.

    Parameters
    ----------
    model, directions
        As in `JumpDetector`.
    before
        tau_0, the step.
    size : (directions,) array
        gamma_0, the jump for which the test is best.
    false_alarm
        The level.
    """

    def __init__(
        self,
        model: StateSpace,
        before: int,
        size: ArrayLike,
        *,
        directions: ArrayLike | None = None,
        false_alarm: float = 0.01,
    ) -> None:
        require_probabilities(false_alarm=false_alarm)
        require_counts(before=before)
        self._tracker, self._candidates = Tracker(model), _Candidates(model, directions)
        jump, count = np.array(size, dtype=float, ndmin=1), self._candidates.size
        if jump.shape != (count,) or not np.isfinite(jump).all() or not jump.any():
            raise FieldscanError(f"the size must be {count} finite values, not all zero")
        # The one candidate starts a step early, which gives the derivative towards earlier onsets.
        # Its lasting signature less its brief one is the signature of a jump at `before`.
        self._gradient = np.block(
            [[np.zeros((count, 1)), np.eye(count)], [-jump[:, None], -np.eye(count)]]
        )
        self._steps_left = before
        # The paper names the upper quantile, which would reject with chance 1 - false_alarm.
        self._threshold = float(ndtri(false_alarm))

    def update(self, observation: ArrayLike, control: ArrayLike | None = None) -> Reading:
        update, candidates = self._tracker.step(observation, control), self._candidates
        self._steps_left -= 1
        if self._steps_left == 0:
            candidates.add(1)
        candidates.advance(update)
        if self._steps_left > 0:
            return Reading(np.nan, False, None)
        # The size is a nuisance: only the part of the onset's score that it cannot explain counts.
        # That part has no term in gamma_0's own signature, which therefore need not be subtracted.
        score = candidates.score[0] @ self._gradient
        fisher = self._gradient.T @ candidates.information[0] @ self._gradient
        explained = _invert(fisher[1:, 1:])[0] @ fisher[1:, 0]
        variance = fisher[0, 0] - explained @ fisher[1:, 0]
        if not variance > RANK_TOLERANCE * fisher[0, 0]:
            return Reading(np.nan, False, None)
        statistic = float((score[0] - explained @ score[1:]) / np.sqrt(variance))
        return Reading(statistic, statistic <= self._threshold, None)
