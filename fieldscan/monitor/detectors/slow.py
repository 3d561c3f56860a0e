"""Slow changes, which a filter follows, and sudden ones, which make it lose track.

After N. Vaswani, "Additive change detection in nonlinear systems with unknown change parameters",
IEEE Transactions on Signal Processing, 2007.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError
from fieldscan.models import kalman
from fieldscan.models.controlled import control_offset
from fieldscan.models.kalman import Estimate
from fieldscan.models.nonlinear import NonlinearModel, ParticleFilter
from fieldscan.models.statespace import Seed, StateSpace
from fieldscan.monitor.detectors.base import (
    Detector,
    Reading,
    Tracker,
    excess_energy,
    require_counts,
)

_PLAIN = ("ell", "gell", "ol", "te")
_CUSUM = "cusum-"
STATISTICS = (*_PLAIN, *(_CUSUM + name for name in _PLAIN))
# Chebyshev's inequality then bounds each statistic's chance of an alarm at a step by 1/9.
_DEVIATIONS = 3
# A forecast is certain along axes that hold less than this share of its variance.
_RANK_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class ChangeReading(Reading):
    """A `Reading` with `statistics`, the value of each one that is watched, by name."""

    statistics: dict[str, float]


class SlowChangeDetector(Detector[ChangeReading]):
    """Alarm when any of several statistics passes its threshold: Vaswani's combined rule.

    The statistic of a reading is the largest ratio to a threshold. Each of these is centred:

    ``"ell"``
        How unlikely the filtered state is under the model's forecast from the start.
    ``"gell"``
        The largest such value over forecasts from the start and from each step of the window.
    ``"ol"``
        How unlikely the observation is, given the earlier ones.
    ``"te"``
        The squared distance of the observation from its prediction.
    ``"cusum-ell"``, ``"cusum-gell"``, ``"cusum-ol"``, ``"cusum-te"``
        The largest sum of the latest values, within the window.

    Parameters
    ----------
    model
        A `StateSpace` is followed by the Kalman filter, a `NonlinearModel` by a particle filter.
    thresholds
        By name; infinity only records a statistic. The default is the paper's three-sigma rule for
        "ell" and "ol", which alarms often: `delay_curve` gives thresholds for a stated mean run.
    window
        In steps; None for the whole record, at growing cost.
    prior
        Gives the mean and covariance of the unchanged state at a step, in place of the forecast
        from the start. That forecast is exact only for linear dynamics.
    particles, rng
        For the particle filter.
    """

    def __init__(
        self,
        model: StateSpace | NonlinearModel,
        thresholds: Mapping[str, float] | None = None,
        *,
        window: int | None = 20,
        prior: Callable[[int], tuple[ArrayLike, ArrayLike]] | None = None,
        particles: int = 100,
        rng: Seed = None,
    ) -> None:
        require_counts(window=window, particles=particles)
        if thresholds is None:
            sizes = {"ell": len(model.initial_mean), "ol": len(model.noise_covariance)}
            thresholds = {name: _DEVIATIONS * math.sqrt(size / 2) for name, size in sizes.items()}
        if not thresholds or not all(n in STATISTICS and t > 0 for n, t in thresholds.items()):
            raise FieldscanError(f"thresholds must be positive, and for some of {STATISTICS}")
        self._model, self._thresholds, self._window = model, dict(thresholds), window
        self._filter = (
            Tracker(model)
            if isinstance(model, StateSpace)
            else ParticleFilter(model, particles, rng)
        )
        self._recent: dict[str, deque[float]] = {
            name: deque(maxlen=window) for name in thresholds if name.startswith(_CUSUM)
        }
        self._generalised = any(name.endswith("gell") for name in thresholds)
        # The forecast from the start, then those from recent steps, the latest first.
        self._forecasts = [Estimate(model.initial_mean, model.initial_covariance)]
        self._prior, self._steps = prior, 0

    def update(self, observation: ArrayLike, control: ArrayLike | None = None) -> ChangeReading:
        offset = control_offset(self._model, control)
        prior, *recent = self._advance_forecasts(offset)
        if self._prior:
            prior = _checked_prior(*self._prior(self._steps), len(prior.mean))
        filtered, surprise, error = self._track(observation, control)
        inaccuracies = _inaccuracies(filtered, [prior, *recent])
        if self._generalised:
            recent = [filtered, *recent][: self._window]
        self._forecasts = [prior, *recent]
        self._steps += 1

        # Each value comes with the number of steps that the change it suggests has lasted.
        lag = int(inaccuracies.argmax())
        values = {
            "ell": (float(inaccuracies[0]), 0),
            "gell": (float(inaccuracies[lag]), lag),
            "ol": (surprise, 1),
            "te": (error, 1),
        }
        for name, terms in self._recent.items():
            terms.appendleft(values[name.removeprefix(_CUSUM)][0])
            sums = enumerate(accumulate(terms), start=1)
            length, total = max(sums, key=lambda item: item[1])
            values[name] = total, length
        ratios = {name: values[name][0] / limit for name, limit in self._thresholds.items()}
        leader = max(ratios, key=ratios.__getitem__)
        duration = values[leader][1]
        return ChangeReading(
            statistic=ratios[leader],
            alarm=ratios[leader] > 1,
            onset=self._steps - duration if duration else None,
            statistics={name: values[name][0] for name in self._thresholds},
        )

    def _track(
        self, observation: ArrayLike, control: ArrayLike | None
    ) -> tuple[Estimate, float, float]:
        """The filtered state, the centred observation likelihood and the centred tracking error."""
        if isinstance(self._filter, ParticleFilter):
            found = self._filter.update(observation)
            error = found.squared_error - found.expected_squared_error
            return found.filtered, -found.log_likelihood - found.entropy, error
        update = self._filter.step(observation, control)
        error = np.nansum(update.innovation**2 - update.innovation_covariance.diagonal())
        return update.filtered, excess_energy(update)[0] / 2, float(error)

    def _advance_forecasts(self, offset: np.ndarray | float) -> list[Estimate]:
        if not self._steps:
            return [Estimate(self._model.initial_mean + offset, self._model.initial_covariance)]
        if isinstance(self._model, NonlinearModel):
            return self._model.forecast(self._forecasts, self._steps)
        return [kalman.predict(self._model, forecast, offset) for forecast in self._forecasts]


def _checked_prior(mean: ArrayLike, covariance: ArrayLike, states: int) -> Estimate:
    prior = Estimate(np.array(mean, float, ndmin=1), np.array(covariance, float, ndmin=2))
    if (prior.mean.shape, prior.covariance.shape) != ((states,), (states, states)):
        raise FieldscanError(f"the prior must give the mean and covariance of {states} states")
    return prior


def _inaccuracies(filtered: Estimate, forecasts: Sequence[Estimate]) -> np.ndarray:
    """The filtered mean of -log(each forecast's density), less that forecast's entropy."""
    variances, axes = np.linalg.eigh(np.array([forecast.covariance for forecast in forecasts]))
    gaps = filtered.mean - np.array([forecast.mean for forecast in forecasts])
    moments = (gaps[:, None] @ axes)[:, 0] ** 2 + (axes * (filtered.covariance @ axes)).sum(axis=1)
    uncertain = variances > _RANK_TOLERANCE * variances[:, -1:]
    ratios = np.divide(moments, variances, out=np.ones_like(moments), where=uncertain)
    return (ratios - 1).sum(axis=1) / 2
