"""What a score means: its p-value, and the threshold for a false-alarm rate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fieldscan.inspection.calibration.joining import has_network, join
from fieldscan.inspection.calibration.tails import Tail
from fieldscan.inspection.search.channels import OPTIONAL

# This share of the good images' scores describes their upper tail.
_TAIL_SHARE = 0.3
# By construction one witness's tail falls by a factor e per unit, and that of two over so many
# units. This belief weighs as so many images.
_JOINED_SCALE, _TAIL_PRIOR = 1.25, 4
# With the network, photographs of all kinds show about this scale, so it is believed more firmly.
_NETWORK_SCALE, _NETWORK_PRIOR = 1.65, 10
# That tail is then trusted as much as a rank with so many good images beyond it.
_AS_RANK = 30
# The worst good image may be flawed, so it counts as at most this far above the next.
_LARGEST_GAP = 2.5
# With no scores to go by, the channels count as the first number of independent ones. Two joined
# witnesses count as at least the second, one for each group that every model has.
_CHANNELS, _JOINED_CHANNELS = 8, 3


@dataclass(frozen=True)
class ImageScores:
    """An image's best score in each channel, by what the other folds taught."""

    best: Mapping[str, float]
    megapixels: float
    fold: int = 0
    digest: str = ""

    def surprises(self, tails: Mapping[str, Tail]) -> dict[str, float]:
        """In those channels that have a tail, and that every scan searches."""
        return {
            name: tails[name].surprise(score, self.megapixels)
            for name, score in self.best.items()
            if name in tails and name not in OPTIONAL
        }


class UpperTail(NamedTuple):
    """An exponential tail: a `share` lies from `start` on, and a `number` exceed it by a `total`.

    `scores` ascend strictly, and `base` is the index of the start.
    """

    scores: np.ndarray
    base: int
    start: float
    share: float
    number: float
    total: float

    @classmethod
    def of(cls, values: Sequence[float], prior: float, scale: float = 1.0) -> "UpperTail":
        """Of two values or more, and of `prior` imagined ones that exceed the start by `scale`."""
        scores = np.sort(values) + 1e-9 * np.arange(size := len(values))
        scores[-1] = min(scores[-1], scores[-2] + _LARGEST_GAP)
        base = min(int((1 - _TAIL_SHARE) * size), size - 2)
        share, total = (size - base) / (size + 1), float((scores[base:] - scores[base]).sum())
        number = size - 1 - base + prior
        return cls(scores, base, float(scores[base]), share, number, total + prior * scale)


@dataclass(frozen=True)
class Calibration:
    """What the good images showed. Empty tables stand for no good images.

    Attributes
    ----------
    tails
        By channel, with its weight and its group's scale taken in.
    scores
        Those of the good images, ascending. None of them shaped the tails that gave its score.
    leading
        The channels of the first witness; see `join`.
    images
        All that is needed to calibrate again with fewer channels. Formats 1 to 3 lack it.
    """

    tails: Mapping[str, Tail] = field(default_factory=dict)
    scores: tuple[float, ...] = ()
    leading: tuple[str, ...] = ()
    images: tuple[ImageScores, ...] = ()

    def score(self, surprises: Mapping[str, float]) -> float:
        return join(surprises, self.leading)

    def p_value(self, score: float) -> float:
        """The chance that a good image scores as high."""
        knots, logs = self._curve
        if score <= knots[-1]:
            return math.exp(np.interp(score, knots, logs))
        slope = (logs[-1] - logs[-2]) / (knots[-1] - knots[-2])
        return max(math.exp(logs[-1] + slope * (score - knots[-1])), 1e-300)

    def threshold(self, false_alarm: float) -> float:
        """The score whose p-value is `false_alarm`."""
        knots, logs = self._curve
        wanted = math.log(false_alarm)
        if wanted >= logs[-1]:
            return float(np.interp(-wanted, -logs, knots))
        return float(knots[-1] + (wanted - logs[-1]) * np.diff(knots)[-1] / np.diff(logs)[-1])

    @cached_property
    def _curve(self) -> tuple[np.ndarray, np.ndarray]:
        """Scores and their log p-values, to be joined by straight lines.

        Ranks assume nothing but are noisy, and end at 1 / (n + 1). In the upper tail they are
        mixed with the predictive distribution of an exponential tail, which then carries on.
        A few calm images of one lot do not bring it below what joined witnesses give by chance.
        """
        if len(self.scores) < 2:
            knots = np.linspace(-3, 40, 87)
            return knots, _log_chance(knots, _CHANNELS) - 1e-9 * (knots + 3)
        prior, scale = _TAIL_PRIOR, _JOINED_SCALE if self.leading else 1
        if has_network(self.leading):
            prior, scale = _NETWORK_PRIOR, _NETWORK_SCALE
        upper = UpperTail.of(self.scores, prior, scale)
        scores, base = upper.scores, upper.base
        ranks = np.log(np.arange(len(scores), 0, -1) / (len(scores) + 1))
        beyond = scores[-1] + np.geomspace(0.25, 1000, 40)
        knots = np.concatenate([[scores[0] - 3], scores, beyond])
        tail = ranks[base] - upper.number * np.log1p(
            np.maximum(knots - upper.start, 0) / upper.total
        )
        top = len(scores)
        logs = np.concatenate([[0], ranks, ranks[-1] + tail[top + 1 :] - tail[top]])
        rank = np.maximum(top + 1 - np.arange(len(knots)), 1)
        trust = _AS_RANK / (_AS_RANK + rank) if has_network(self.leading) else 0.5
        logs[base + 1 :] += (trust * (tail - logs))[base + 1 :]
        if self.leading:
            logs = np.maximum(logs, _log_chance(knots, _JOINED_CHANNELS))
        return knots, logs


def _log_chance(scores: np.ndarray, channels: int) -> np.ndarray:
    """That the highest surprise of so many independent channels exceeds each score."""
    return np.log(-np.expm1(-channels * np.exp(-np.minimum(scores, 700))))


def images_needed(false_alarm: float) -> int:
    """With fewer good images than this, a threshold lies beyond the worst of them."""
    return math.ceil(1 / false_alarm - 1 - 1e-9)
