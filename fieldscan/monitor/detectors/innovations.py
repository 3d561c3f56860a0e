"""Weighted squared innovations: detection, its predicted quality, and the choice of a filter.

After I. V. Semoushin, "A simple squared innovations based decision generator for
detection/selection problems in linear stochastic control systems".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from fieldscan.errors import FieldscanError
from fieldscan.models.kalman import Estimate
from fieldscan.models.statespace import StateSpace
from fieldscan.monitor.detectors.base import (
    Detector,
    Reading,
    Tracker,
    excess_energy,
    require_counts,
    require_probabilities,
    require_same_measurements,
)

THRESHOLD = 3.0


class SquaredInnovations(Detector[Reading]):
    """Alarm when a filter's innovations are larger, or smaller, than it expects.

    The statistic S_k is a normalised sum, and tends to a standard normal while `model` holds.

    Parameters
    ----------
    model
        The nominal model. Nothing need be known about the change.
    threshold
        h, the limit on the size of S_k.
    block
        None is scheme A: one sum, judged at every step. A length N is scheme B: the sum restarts
        every N steps, and a block's last step raises the alarm if the limit was passed in it.
    """

    def __init__(
        self, model: StateSpace, *, threshold: float = THRESHOLD, block: int | None = None
    ) -> None:
        require_counts(block=block)
        if not threshold > 0:
            raise FieldscanError(f"the threshold must be positive, not {threshold}")
        self._tracker, self._threshold, self._block = Tracker(model), threshold, block
        self._steps = 0
        self._statistic, self._terms, self._passed = 0.0, 0, False

    @property
    def estimate(self) -> Estimate | None:
        """The filter's estimate of the latest state, from which a regulator can be driven."""
        return self._tracker.estimate

    def update(self, observation: ArrayLike, control: ArrayLike | None = None) -> Reading:
        excess, present = excess_energy(self._tracker.step(observation, control))
        if self._block and self._steps % self._block == 0:
            self._statistic, self._terms, self._passed = 0.0, 0, False
        self._steps += 1
        if present:
            self._terms += 1
            self._statistic *= math.sqrt(1 - 1 / self._terms)
            self._statistic += excess / math.sqrt(2 * present * self._terms)
        outside = abs(self._statistic) >= self._threshold
        self._passed |= outside
        alarm = self._passed and self._steps % self._block == 0 if self._block else outside
        return Reading(self._statistic, alarm, None)


@dataclass(frozen=True, eq=False)
class Selection(Reading):
    """A `Reading` with `selected`, the model in use from now on, and every model's `statistics`."""

    selected: int
    statistics: tuple[float, ...]


class FilterSelection(Detector[Selection]):
    """Switch to the one filter whose squared innovations are not rejected.

    Model 0 is in use at first. The statistic is that of the model in use, and an alarm is a switch.
    `threshold` and `block` are as in `SquaredInnovations`.
    """

    def __init__(
        self,
        models: Sequence[StateSpace],
        *,
        threshold: float = THRESHOLD,
        block: int | None = None,
    ) -> None:
        if len(models) < 2:
            raise FieldscanError("a selection needs at least two models")
        require_same_measurements(*models)
        self._rivals = [SquaredInnovations(m, threshold=threshold, block=block) for m in models]
        self._selected = 0

    @property
    def estimate(self) -> Estimate | None:
        """The selected filter's estimate of the latest state."""
        return self._rivals[self._selected].estimate

    def update(self, observation: ArrayLike, control: ArrayLike | None = None) -> Selection:
        readings = [rival.update(observation, control) for rival in self._rivals]
        supported = [index for index, reading in enumerate(readings) if not reading.alarm]
        before = self._selected
        if len(supported) == 1:
            self._selected = supported[0]
        statistics = tuple(reading.statistic for reading in readings)
        switched = self._selected != before
        return Selection(statistics[before], switched, None, self._selected, statistics)


@dataclass(frozen=True)
class DetectionForecast:
    """How `SquaredInnovations` will answer a change that is present from its first step.

    Attributes
    ----------
    mean, variance
        m_s and D_s, of one term of the sum.
    deviation
        Of S_k, for large k.
    """

    mean: float
    variance: float
    deviation: float

    def probability(self, steps: int, threshold: float = THRESHOLD) -> float:
        """The chance that the statistic is beyond the threshold after this many steps."""
        centre = self.mean * math.sqrt(steps)
        return float(ndtr((np.array([centre, -centre]) - threshold) / self.deviation).sum())

    def delay(self, false_alarm: float, miss: float) -> float:
        """The steps after which a single test has these error rates; infinite if it is blind."""
        require_probabilities(false_alarm=false_alarm, miss=miss)
        margin = float(ndtri(false_alarm / 2) + self.deviation * ndtri(miss))
        return (margin / self.mean) ** 2 if self.mean else math.inf


def forecast_detection(
    nominal: ArrayLike, changed: ArrayLike, *, bias: ArrayLike = 0.0, correlation: float = 0.0
) -> DetectionForecast:
    """Predict detection by squared innovations from the innovations' moments.

    Parameters
    ----------
    nominal, changed : (measurements, measurements) array
        C_0 and C_1, their covariance before and after the change. `mismatch` gives both.
    bias : (measurements,) array
        Their mean after the change.
    correlation
        r, that of successive terms of the sum after the change, taken to fall off geometrically.
    """
    if not -1 < correlation < 1:
        raise FieldscanError(f"the correlation must lie between -1 and 1, not {correlation}")
    try:
        whitener = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(nominal)))
        covariance = whitener @ np.atleast_2d(changed) @ whitener.T
        shift = whitener @ np.broadcast_to(bias, len(whitener))
    except ValueError as error:
        raise FieldscanError(
            "the covariances must be positive definite, and as large as each other and the bias"
        ) from error
    size = len(whitener)
    excess = float(covariance.trace() + shift @ shift) - size
    mean = 0.0 if math.isclose(size + excess, size) else excess / math.sqrt(2 * size)
    # The paper folds the bias into the covariance, which overstates this by |shift|^4 / size.
    variance = float(np.sum(covariance**2) + 2 * shift @ covariance @ shift) / size
    return DetectionForecast(
        mean, variance, math.sqrt(variance * (1 + correlation) / (1 - correlation))
    )
