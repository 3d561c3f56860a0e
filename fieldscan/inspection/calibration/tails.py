"""The distribution of a channel's best score on good images.

Scores above a level are taken to arrive as a Poisson process over the surface, with a generalised
Pareto tail. A score's *surprise* is minus the log of the number of such scores expected, which puts
all channels on one scale, and makes twice the area exactly log 2 less surprising.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

# A Gaussian field has the shape 0 and a scale of little over one nat. Photographs exceed both.
_SHAPES = np.linspace(0.001, 0.8, 17)
_SCALES = np.geomspace(0.8, 200, 48)
# Before any image is seen, a shape is about the first, give or take as much. Scores that are
# measured against the good images' own extremes have the far lighter second.
USUAL_SHAPE, LIGHT_SHAPE = 0.2, 0.05
# Channels look at the same pixels: together they count as so many independent ones. One's shape
# lies within about this share of what they show together.
_ALIKE, _SHAPE_SPREAD = 12, 0.7
# Before any image is seen, the scale is about this share of the median, within a factor e^0.5.
_USUAL_SCALE, _SCALE_SPREAD = 0.18, 0.5
_LOWEST_MEDIAN = 2.0


@dataclass(frozen=True)
class Tail:
    """`rate` scores above `level` are expected in a megapixel; `scale` and `shape` are Pareto's."""

    level: float
    scale: float
    shape: float
    rate: float

    def surprise(self, score: float, megapixels: float) -> float:
        excess = (score - self.level) / self.scale
        if excess > 0:
            excess = math.log1p(self.shape * excess) / self.shape
        return excess - math.log(self.rate * megapixels)

    def surprises(self, scores: np.ndarray, megapixels: float) -> np.ndarray:
        """`surprise` for an array."""
        excess = (scores - np.float32(self.level)) / np.float32(self.scale)
        tail = np.log1p(np.float32(self.shape) * np.maximum(excess, 0)) / np.float32(self.shape)
        return tail + np.minimum(excess, 0) - np.float32(math.log(self.rate * megapixels))

    def score(self, surprise: float, megapixels: float) -> float:
        """The inverse of `surprise`."""
        excess = surprise + math.log(self.rate * megapixels)
        if excess > 0:
            excess = math.expm1(min(self.shape * excess, 50)) / self.shape
        return self.level + self.scale * excess

    def weighted(self, log_weight: float) -> "Tail":
        """The tail whose surprises are higher by this much."""
        return replace(self, rate=self.rate * math.exp(-log_weight))

    def scaled(self, stretch: float, megapixels: float) -> "Tail":
        """The tail whose surprises, on this area, are those of this one divided by `stretch`."""
        rate = (self.rate * megapixels) ** (1 / stretch) / megapixels
        return Tail(self.level, self.scale * stretch, self.shape * stretch, rate)


def fit_tails(
    seen: Mapping[str, np.ndarray],
    doubted: int,
    usual_shape: float = USUAL_SHAPE,
    alike: bool = False,
) -> dict[str, Tail]:
    """Fit each channel to the upper half of its best scores. `seen` is [image, score and area].

    The estimates are posterior means on a grid, so a handful of images gives a sensible answer.
    The `doubted` worst images may be flawed: they count only as exceeding the next worst.
    If the channels are taken to be `alike`, heavy tails in most of them make all heavy.
    """
    if not (fits := {name: _Fit(rows[:, 0], rows[:, 1], doubted) for name, rows in seen.items()}):
        return {}
    evidence = min(len(fits), _ALIKE) * np.mean([f.shape_evidence() for f in fits.values()], axis=0)
    shared = _weights(evidence + _log_normal(_SHAPES, usual_shape, usual_shape)) @ _SHAPES
    # Light tails all round show a near-Gaussian surface. Heavy ones say nothing of a calm channel.
    return {
        name: fit.tail(shared if alike else min(shared, usual_shape)) for name, fit in fits.items()
    }


class _Fit:
    """One channel's likelihood on the grid [shape, scale], with the rate profiled out."""

    def __init__(self, scores: np.ndarray, megapixels: np.ndarray, doubted: int) -> None:
        self.level = max(float(np.median(scores)), _LOWEST_MEDIAN)
        above, excess = scores > self.level, np.maximum(scores - self.level, 0)
        worst = np.argsort(scores)[::-1]
        censored = worst[: min(doubted, max(above.sum() - 2, 0))]
        excess[censored], above[censored] = excess[worst[len(censored)]], False
        # The images at or below the level add only their area.
        calm, kept = megapixels[excess == 0].sum(), excess > 0
        shapes, count = _SHAPES[:, None, None], int(above.sum())
        reduced = np.log1p(shapes * excess[kept] / _SCALES[:, None]) / shapes
        self.exposure = np.exp(-reduced) @ megapixels[kept] + calm
        self.count = max(count, 0.5 * len(scores))
        self.log_posterior = (
            -count * np.log(_SCALES * self.exposure)
            - _SHAPES[:, None] * (reduced @ above[kept])
            - reduced.sum(axis=2)
            + _log_normal(np.log(_SCALES), math.log(_USUAL_SCALE * (self.level + 3)), _SCALE_SPREAD)
        )

    def shape_evidence(self) -> np.ndarray:
        return np.logaddexp.reduce(self.log_posterior, axis=1)

    def tail(self, usual_shape: float) -> Tail:
        prior = _log_normal(_SHAPES, usual_shape, _SHAPE_SPREAD * usual_shape)
        weights = _weights(self.log_posterior + prior[:, None])
        return Tail(
            self.level,
            scale=float(np.exp(weights.sum(axis=0) @ np.log(_SCALES))),
            shape=float(weights.sum(axis=1) @ _SHAPES),
            rate=float(self.count / (weights * self.exposure).sum()),
        )


def _weights(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def _log_normal(values: np.ndarray, mean: float, deviation: float) -> np.ndarray:
    return -0.5 * ((values - mean) / deviation) ** 2
