"""Probability of detection from hits and misses.

The model is that of MIL-HDBK-1823A for hit/miss data, with contrast in the place of a crack's size:
the log odds of a hit are linear in the log of the contrast. Bounds come from the likelihood ratio.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

# Contrasts are planted on a ladder with this many rungs to a factor of ten: steps of 12%.
RUNGS_PER_DECADE = 20

# The steepest curve climbs from 10% to 90% within a rung. Without a limit, hits and misses that do
# not overlap would have no best fit. The flattest takes twenty decades.
_SLOPES = (0.1, 2 * special.logit(0.9) * RUNGS_PER_DECADE / math.log(10))
_REACH = 20.0  # how far, in log contrast, an estimate is sought beyond the trials
# A bound is the upper end of the two-sided 95% interval. The one-sided limit holds only about nine
# times in ten, because trials that follow their own results make a curve look too steep.
_LIKELIHOOD_DROP = special.ndtri(0.975) ** 2 / 2
# Trials aim at log odds in this range, from 73% up. A part has hard places, so a real curve creeps
# towards 100%; fitted to its steep foot, it would promise too much.
_AIMS = (1.0, 6.0)
_GUESS_SPREAD = 1.5  # of the first guess, in log contrast
_BELOW_THE_TOP = 0.3  # in log contrast, on average
_LAPSE = 0.01  # one freak hit or miss must not send the search astray


@dataclass(frozen=True, eq=False)
class PodCurve:
    """The logistic curve through some trials.

    Parameters
    ----------
    contrasts, found : arrays
        Each trial's contrast, above zero, and whether it was a hit.
    groups : array of int
        The image that each trial was made in. Trials in one image may fail together.
    """

    contrasts: np.ndarray
    found: np.ndarray
    groups: np.ndarray

    def probability(self, contrast: ArrayLike) -> np.ndarray:
        """The fitted probability of a hit."""
        middle, slope = self._best
        return special.expit(slope * (np.log(contrast) - middle))

    def contrast(self, probability: float) -> float:
        """The contrast at which this share is found."""
        middle, slope = self._best
        return math.exp(middle + special.logit(probability) / slope)

    def bound(self, probability: float) -> float:
        """The 95% upper bound of `contrast`; infinite if the trials set none."""
        odds, start = special.logit(probability), math.log(self.contrast(probability))
        drop = _LIKELIHOOD_DROP * max(self.design_effect(probability), 1)
        limit = self._profile(start, odds) + drop

        def excess(place: float) -> float:
            return self._profile(place, odds) - limit

        end = max(start, math.log(self.contrasts.max())) + _REACH
        if excess(end) <= 0:
            return math.inf
        return math.exp(optimize.brentq(excess, start, end, xtol=1e-6))

    def design_effect(self, probability: float) -> float:
        """How many times larger the variance of `contrast` is than with independent trials.

        It is the ratio of the sandwich estimate, clustered by image, to the model's own.
        """
        groups = np.unique(self.groups, return_inverse=True)[1]
        if (count := groups.max() + 1) < 2 or self.found.all() or not self.found.any():
            return 1.0
        fitted = self.probability(self.contrasts)
        terms = np.stack(
            [np.ones(fitted.size), np.log(self.contrasts / self.contrast(probability))]
        )
        covariance = np.linalg.pinv((terms * fitted * (1 - fitted)) @ terms.T)
        pulls = np.bincount(groups, covariance[0] @ terms * (self.found - fitted))
        return float(count / (count - 1) * (pulls @ pulls) / covariance[0, 0])

    @cached_property
    def _best(self) -> tuple[float, float]:
        """The log contrast for 50%, and the slope."""
        logs = np.log(self.contrasts)
        centre = float(logs.mean())

        def best_offset(slope: float) -> Any:
            reach = slope * _REACH
            return _minimum(lambda a: self._misfit(a + slope * (logs - centre)), (-reach, reach))

        slope = _minimum(lambda slope: best_offset(slope).fun, _SLOPES).x
        return centre - best_offset(slope).x / slope, slope

    def _profile(self, place: float, odds: float) -> float:
        """The least misfit of a curve with these log odds at this log contrast."""
        offsets = np.log(self.contrasts) - place
        return _minimum(lambda slope: self._misfit(odds + slope * offsets), _SLOPES).fun

    def _misfit(self, odds: np.ndarray) -> float:
        return float(np.logaddexp(0, np.where(self.found, -odds, odds)).sum())


def _minimum(function: Callable[[float], float], bounds: tuple[float, float]) -> Any:
    return optimize.minimize_scalar(function, bounds=bounds, options={"xatol": 1e-7})


def ladder(least: float, most: float) -> np.ndarray:
    """The rungs from `least` to `most`, rounded to three digits."""
    first, last = (RUNGS_PER_DECADE * math.log10(end) for end in (least, most))
    rungs = 10 ** (np.arange(math.ceil(first), math.floor(last) + 1) / RUNGS_PER_DECADE)
    return np.array([float(f"{rung:.3g}") for rung in rungs])


def next_contrasts(
    rungs: np.ndarray,
    guess: float,
    so_far: PodCurve,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Choose the rungs of `count` more trials, each on a curve drawn from those that fit so far."""
    logs = np.log(rungs)
    middles, slopes = (
        grid.ravel()
        for grid in np.meshgrid(
            np.linspace(logs[0], logs[-1] + 1, 2 * logs.size), np.geomspace(1, _SLOPES[1] / 2, 12)
        )
    )
    odds = slopes * (np.log(so_far.contrasts)[:, None] - middles)
    odds[~so_far.found] *= -1
    chances = _LAPSE + (1 - 2 * _LAPSE) * special.expit(odds)
    prior = -0.5 * ((middles - math.log(guess)) / _GUESS_SPREAD) ** 2
    drawn = rng.choice(middles.size, count, p=special.softmax(prior + np.log(chances).sum(axis=0)))
    aims = _AIMS[0] + np.ptp(_AIMS) * (np.arange(count) + rng.random(count)) / count
    wanted = middles[drawn] + aims / slopes[drawn]
    # Where even the top rung falls short of 90%, the rungs below it show what is found.
    short = slopes[drawn] * (logs[-1] - middles[drawn]) < special.logit(0.9)
    wanted[short] = logs[-1] - rng.exponential(_BELOW_THE_TOP, short.sum())
    return rungs[np.abs(wanted[:, None] - logs).argmin(axis=1)]
