"""The direction in which the examples' flaws differ from good places, as one more plane.

It comes from a logistic regression. Many of the good places that it is set against are the most
novel ones, since those are what raise false alarms.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from fieldscan.inspection.resampling import blur
from fieldscan.inspection.teaching.sites import Sites

# A good tile gives so many sites at random, and so many of its most novel.
_ORDINARY, _ODD = 15, 10
# A flaw is at most so many sites, whose novelty is within this share of its peak's.
_FLAWED, _NEAR_PEAK = 10, 0.3
# The novelty is smoothed over so many sites before its peaks are taken.
_SMOOTHING = 0.7
# The ridge, for features whose variances add up to one, and the most steps of the optimiser.
_RIDGE, _STEPS = 0.002, 25


@dataclass(frozen=True)
class Discriminant:
    """``vector @ direction - offset`` has the mean 0 on good sites, and the novelty's spread."""

    direction: np.ndarray
    offset: float

    def plane(self, sites: Sites) -> np.ndarray:
        """The mean of the novelty and the likeness to the examples."""
        # BLAS would round differently for each number of threads.
        likeness = np.einsum("ijk,k->ij", sites.values.astype(np.float32), self.direction)
        return (sites.novelty + likeness - np.float32(self.offset)) * sites.known / np.float32(2)


@dataclass(frozen=True)
class GoodSites:
    """[site, feature] of a good tile: `ordinary` sites with their `novelty`, and `odd` ones."""

    ordinary: np.ndarray
    novelty: np.ndarray
    odd: np.ndarray


def good_sites(sites: Sites) -> GoodSites:
    rng = np.random.default_rng(int(abs(sites.novelty.sum()) * 1e3))
    some = rng.permutation(sites.places)[:_ORDINARY]
    odd = _ranked(sites.novelty, sites.places)[0][:_ODD]
    return GoodSites(sites.vectors(some), sites.novelty.ravel()[some], sites.vectors(odd))


def flawed_sites(sites: Sites, marked: np.ndarray | None) -> tuple[float, np.ndarray]:
    """The peak of the novelty, and the vectors about it, among any sites that are `marked`."""
    places = sites.places if marked is None else np.flatnonzero(marked)
    places, values = _ranked(sites.novelty, places)
    near = values >= values[0] - _NEAR_PEAK * abs(values[0] - np.median(sites.novelty))
    return float(values[0]), sites.vectors(places[near][:_FLAWED])


def _ranked(novelty: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = blur(novelty, _SMOOTHING, "symmetric").ravel()[places]
    order = np.argsort(-values, kind="stable")
    return places[order], values[order]


def discriminate(
    good: Sequence[GoodSites], flawed: Sequence[np.ndarray], standardise: bool
) -> Discriminant:
    """`flawed` holds each example's [site, feature]. Features of unlike units need `standardise`.

    Good and flawed sites weigh the same in all, and so does each example.
    """
    ordinary = np.vstack([tile.ordinary for tile in good])
    sound = np.vstack([ordinary, *(tile.odd for tile in good)])
    variances = sound.var(axis=0)
    variances += 1e-4 * variances.mean() + 1e-12
    scales = np.sqrt(variances * len(variances) if standardise else variances.sum())
    points = (np.vstack([sound, *flawed]) - sound.mean(axis=0)) / scales
    shares = [np.full(len(sites), 1 / (len(sites) * len(flawed))) for sites in flawed]
    weights = np.concatenate([np.full(len(sound), 1 / len(sound)), *shares])
    signs = np.where(np.arange(len(points)) < len(sound), -1, 1)
    direction = _logistic(points, signs, weights) / scales
    spread = np.concatenate([tile.novelty for tile in good]).std()
    direction *= spread / max((ordinary @ direction).std(), 1e-9)
    return Discriminant(direction.astype(np.float32), float((ordinary @ direction).mean()))


def _logistic(points: np.ndarray, signs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The slopes of a weighted logistic regression, with a ridge on all but the intercept."""

    def loss(guess: np.ndarray) -> tuple[float, np.ndarray]:
        intercept, slopes = guess[0], guess[1:]
        margins = signs * (np.einsum("ij,j->i", points, slopes.astype(np.float32)) + intercept)
        pulls = (-weights * signs * scipy.special.expit(-margins)).astype(np.float32)
        gradient = np.r_[pulls.sum(), np.einsum("i,ij->j", pulls, points) + _RIDGE * slopes]
        return weights @ np.logaddexp(0, -margins) + _RIDGE / 2 * slopes @ slopes, gradient

    start, options = np.zeros(points.shape[1] + 1), {"maxiter": _STEPS}
    return scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x[1:]
