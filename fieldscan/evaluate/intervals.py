"""How far a figure may lie from what endless images of the same kind would give."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from scipy import optimize, special

CONFIDENCE = 0.95

_TAIL = (1 - CONFIDENCE) / 2
_RESAMPLES = 1000  # the ends of an interval then wander by about 2% of its width

Interval = list[float]  # its two ends, as JSON holds them


def share_interval(count: int, total: int) -> Interval:
    """Give Clopper and Pearson's interval, which holds for any total, and also for none or all."""
    low = special.betaincinv(count, total - count + 1, _TAIL) if count else 0
    high = special.betaincinv(count + 1, total - count, 1 - _TAIL) if count < total else 1
    return [float(low), float(high)]


def auroc_interval(auroc: float, good: int, flawed: int) -> Interval:
    """Give the true values from which the measured one would be no surprise.

    The variance at a true value is Hanley and McNeil's, made symmetric in the two classes as
    Newcombe proposes. Unlike a resampled interval, this one does not shrink to a point at 1.
    """

    def excess(true: float) -> float:
        skew = (1 - true) / (2 - true) + true / (1 + true)
        variance = true * (1 - true) * (1 + ((good + flawed) / 2 - 1) * skew) / (good * flawed)
        return float(abs(auroc - true) + special.ndtri(_TAIL) * math.sqrt(variance))

    inside = min(max(auroc, 1e-9), 1 - 1e-9)  # at 0 and 1 there is no variance
    return [
        float(optimize.brentq(excess, inside, end)) if abs(end - auroc) > 1e-9 else end
        for end in (0.0, 1.0)
    ]


def resampled_intervals(
    figures: Callable[[np.ndarray], Mapping[str, float | None]], flawed: Sequence[bool]
) -> dict[str, Interval]:
    """Draw the good and the flawed images anew, with replacement, and see how `figures` vary.

    `figures` is given the number of times that each image was drawn. Whole images are drawn,
    because the pixels of one are far from independent.
    """
    drawn = [figures(times) for times in _resamples(np.array(flawed))]
    values = {name: [each[name] for each in drawn if each[name] is not None] for name in drawn[0]}
    return {
        name: np.quantile(np.array(found), [_TAIL, 1 - _TAIL]).tolist()
        for name, found in values.items()
        if found
    }


def _resamples(flawed: np.ndarray) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)  # the same results give the same intervals
    groups = [np.flatnonzero(flawed), np.flatnonzero(~flawed)]
    for _ in range(_RESAMPLES):
        picks = np.concatenate([rng.choice(group, group.size) for group in groups])
        yield np.bincount(picks, minlength=flawed.size)
