"""The distribution of a channel's best score on good images.

Scores above a level are taken to arrive as a Poisson process over the surface, with a generalised
Pareto tail. A score's *surprise* is minus the log of the number of such scores expected, which puts
all channels on one scale, and makes twice the area exactly log 2 less surprising.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

# A Gaussian field has the shape 0 and a scale of little over one nat. Photographs exceed both.
_SHAPES = np.linspace(0.001, 0.8, 17)
_SCALES = np.geomspace(0.8, 200, 48)
# Before any image is seen, the shape that channels share is about this, give or take as much.
_USUAL_SHAPE = 0.2
# How far one channel's shape lies from the shared one.
_SHAPE_SPREAD = 0.1
# Before any image is seen, the scale is about this share of the median, within a factor e^0.5.
_USUAL_SCALE, _SCALE_SPREAD = 0.18, 0.5
_LOWEST_MEDIAN = 2.0


@dataclass(frozen=True)
class Tail:
    """`rate` scores above `level` are expected in a megapixel; `scale` and `shape` are Pareto's.

    Below its `knee`, if it has one, the surprise falls twice as fast.
    """

    level: float
    scale: float
    shape: float
    rate: float
    knee: float | None = None

    def surprise(self, score: float, megapixels: float) -> float:
        excess = (score - self.level) / self.scale
        if excess > 0:
            excess = math.log1p(self.shape * excess) / self.shape
        return float(self.bent(excess - math.log(self.rate * megapixels)))

    def surprises(self, scores: np.ndarray, megapixels: float) -> np.ndarray:
        """`surprise` for an array."""
        excess = (scores - np.float32(self.level)) / np.float32(self.scale)
        tail = np.log1p(np.float32(self.shape) * np.maximum(excess, 0)) / np.float32(self.shape)
        return self.bent(
            tail + np.minimum(excess, 0) - np.float32(math.log(self.rate * megapixels))
        )

    def bent(self, surprise: Any) -> Any:
        return surprise if self.knee is None else np.minimum(surprise, 2 * surprise - self.knee)

    def score(self, surprise: float, megapixels: float) -> float:
        """The inverse of `surprise`."""
        if self.knee is not None:
            surprise = max(surprise, (surprise + self.knee) / 2)
        excess = surprise + math.log(self.rate * megapixels)
        if excess > 0:
            excess = math.expm1(min(self.shape * excess, 50)) / self.shape
        return self.level + self.scale * excess


def fit_tails(
    scores: Sequence[Mapping[str, float]],
    megapixels: Sequence[float],
    doubted: int,
    usual_shape: float = _USUAL_SHAPE,
) -> dict[str, Tail]:
    """Fit every channel to the upper half of its best scores, one per image.

    The estimates are posterior means on a grid, so a handful of images gives a sensible answer.
    The `doubted` worst images may be flawed: they count only as exceeding the next worst.
    """
    fits = {}
    for name in sorted({name for image in scores for name in image}):
        seen = [(s[name], area) for s, area in zip(scores, megapixels, strict=True) if name in s]
        fits[name] = _Fit(np.array(seen)[:, 0], np.array(seen)[:, 1], doubted)
    if not fits:
        return {}
    # Channels look at the same pixels: together they count as about a dozen independent ones.
    evidence = min(len(fits), 12) * np.mean([fit.shape_evidence() for fit in fits.values()], axis=0)
    shared = _weights(evidence + _log_normal(_SHAPES, usual_shape, usual_shape)) @ _SHAPES
    return {name: fit.tail(shared) for name, fit in fits.items()}


class _Fit:
    """One channel's likelihood on the grid [shape, scale], with the rate profiled out."""

    def __init__(self, scores: np.ndarray, megapixels: np.ndarray, doubted: int) -> None:
        self.level = max(float(np.median(scores)), _LOWEST_MEDIAN)
        above = scores > self.level
        excess = np.maximum(scores - self.level, 0)
        worst = np.argsort(scores)[::-1]
        censored = worst[: min(doubted, max(above.sum() - 2, 0))]
        excess[censored], above[censored] = excess[worst[len(censored)]], False
        # The images at or below the level add only their area.
        calm = megapixels[excess == 0].sum()
        doubtful = np.isin(np.arange(len(scores)), censored)
        excess, above, doubtful, megapixels = (
            each[excess > 0] for each in (excess, above, doubtful, megapixels)
        )
        shapes = _SHAPES[:, None, None]
        reduced = np.log1p(shapes * excess / _SCALES[:, None]) / shapes
        count = int(above.sum())
        self.exposure = np.exp(-reduced) @ megapixels + calm
        self.count = max(count, 0.5 * len(scores))
        self.log_posterior = (
            -count * np.log(_SCALES * self.exposure)
            - (1 + _SHAPES[:, None]) * (reduced @ above)
            - reduced @ doubtful
            + _log_normal(np.log(_SCALES), math.log(_USUAL_SCALE * (self.level + 3)), _SCALE_SPREAD)
        )

    def shape_evidence(self) -> np.ndarray:
        return np.logaddexp.reduce(self.log_posterior, axis=1)

    def tail(self, shared_shape: float) -> Tail:
        prior = _log_normal(_SHAPES, shared_shape, _SHAPE_SPREAD * min(1, 0.3 + 3 * shared_shape))
        weights = _weights(self.log_posterior + prior[:, None])
        return Tail(
            self.level,
            scale=float(np.exp(weights.sum(axis=0) @ np.log(_SCALES))),
            shape=float(weights.sum(axis=1) @ _SHAPES),
            rate=float(self.count / (weights * self.exposure).sum()),
        )


def _log_normal(values: np.ndarray, mean: float, deviation: float) -> np.ndarray:
    return -0.5 * ((values - mean) / deviation) ** 2


def _weights(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()
