"""Competing Kalman filters: Wald's test, and a bank with a filter for each possible fault point.

After I. Semoushin, J. Tsyganova and M. Kulikova, "Fault point detection with the bank of
competitive Kalman filters", ICCS 2003.
"""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError
from fieldscan.models.statespace import StateSpace
from fieldscan.monitor.detectors.base import (
    Detector,
    Reading,
    Tracker,
    require_counts,
    require_probabilities,
    require_same_measurements,
)

ERROR_RATE = 1e-5


def wald_thresholds(false_alarm: float, miss: float) -> tuple[float, float]:
    """B and A, the log likelihood ratios at which the nominal and the faulty model are accepted."""
    require_probabilities(false_alarm=false_alarm, miss=miss)
    return math.log(miss / (1 - false_alarm)), math.log((1 - miss) / false_alarm)


def require_same_states(nominal: StateSpace, faulty: StateSpace) -> None:
    """Refuse a faulty model that cannot take over the nominal one's state."""
    require_same_measurements(nominal, faulty)
    if len(nominal.transition) != len(faulty.transition):
        raise FieldscanError("the nominal and the faulty model must have equally many states")


def _log_odds(prior_odds: float) -> float:
    if not 0 < prior_odds < math.inf:
        raise FieldscanError(f"prior_odds must be positive and finite, not {prior_odds}")
    return math.log(prior_odds)


@dataclass(frozen=True, eq=False)
class Decision(Reading):
    """A `Reading` with `decided`: the test ended here, for the faulty model if `alarm` is set."""

    decided: bool


class WaldTest(Detector[Decision]):
    """Decide which of two models holds; after each decision a new test starts.

    The statistic is the log likelihood ratio since the start of the test, which is the onset.

    Parameters
    ----------
    nominal, faulty
    false_alarm, miss
        The chance that a test accepts the faulty, or the nominal, model wrongly.
    prior_odds
        Of the faulty model. The error rates hold for even odds.
    """

    def __init__(
        self,
        nominal: StateSpace,
        faulty: StateSpace,
        *,
        false_alarm: float = ERROR_RATE,
        miss: float = ERROR_RATE,
        prior_odds: float = 1.0,
    ) -> None:
        require_same_measurements(nominal, faulty)
        self._lower, self._upper = wald_thresholds(false_alarm, miss)
        self._nominal, self._faulty = Tracker(nominal), Tracker(faulty)
        self._ratio = self._prior = _log_odds(prior_odds)
        self._steps = self._start = 0

    def update(self, observation: ArrayLike, control: ArrayLike | None = None) -> Decision:
        self._ratio -= self._nominal.step(observation, control).log_likelihood
        self._ratio += self._faulty.step(observation, control).log_likelihood
        self._steps += 1
        decided = not self._lower < self._ratio < self._upper
        decision = Decision(self._ratio, self._ratio >= self._upper, self._start, decided)
        if decided:
            self._ratio, self._start = self._prior, self._steps
        return decision


@dataclass(frozen=True, eq=False)
class BankReading(Reading):
    """A `Reading` with `filters`, the number of fault points that competed at this step."""

    filters: int


@dataclass
class _Rival:
    """The hypothesis that the fault began at `onset`."""

    onset: int
    tracker: Tracker
    ratio: float


class FilterBank(Detector[BankReading]):
    """Find when a system switched from one model to another.

    Every step starts a faulty filter from the nominal one's estimate, and with it a Wald test.
    Filters that lose theirs are dropped. The statistic and the onset are those of the leader.

    Parameters
    ----------
    nominal, faulty
    false_alarm, miss, prior_odds
        As in `WaldTest`, for each filter. So `false_alarm` also bounds the rate per step.
    size
        The steps that a filter is given, and so the most filters at once: see `size_bank`. None
        lets the bank grow.
    """

    def __init__(
        self,
        nominal: StateSpace,
        faulty: StateSpace,
        *,
        false_alarm: float = ERROR_RATE,
        miss: float = ERROR_RATE,
        prior_odds: float = 1.0,
        size: int | None = None,
    ) -> None:
        require_same_states(nominal, faulty)
        require_counts(size=size)
        self._lower, self._upper = wald_thresholds(false_alarm, miss)
        self._nominal, self._faulty = Tracker(nominal), faulty
        self._prior, self._size = _log_odds(prior_odds), size or math.inf
        self._rivals: list[_Rival] = []
        self._steps = 0

    def update(self, observation: ArrayLike, control: ArrayLike | None = None) -> BankReading:
        newcomer = _Rival(self._steps, Tracker(self._faulty, self._nominal.estimate), self._prior)
        nominal = self._nominal.step(observation, control).log_likelihood
        rivals = [*self._rivals, newcomer]
        for rival in rivals:
            rival.ratio += rival.tracker.step(observation, control).log_likelihood - nominal
        self._steps += 1
        self._rivals = [
            rival
            for rival in rivals
            if rival.ratio > self._lower and self._steps - rival.onset < self._size
        ]
        leader = max(rivals, key=lambda rival: rival.ratio)
        return BankReading(leader.ratio, leader.ratio >= self._upper, leader.onset, len(rivals))
