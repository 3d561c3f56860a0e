"""From the best score of each channel to one score, a p-value and a threshold."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fieldscan.inspection.calibration.tails import Tail, fit_tails
from fieldscan.inspection.search.channels import CHANNELS, OPTIONAL, is_leading

# Good images are scored in this many groups, each by what was learnt from the others.
FOLDS = 10
# This share of the good images' scores describes their upper tail.
_TAIL_SHARE = 0.3
# By construction that tail falls by a factor e per unit. This belief weighs as so many images.
_TAIL_PRIOR = 4
# The worst good image may be flawed, so it counts as at most this far above the next.
_LARGEST_GAP = 2.5
# With no scores to go by, the channels count as this many independent ones.
_CHANNELS = 8
# With pretrained features one channel leads: it ranks even images on which nothing is plain. The
# others see a flaw clearly or not at all, so below about the usual threshold they count less.
_KNEE = 7.0
# The lesser of the two adds this share of what it has beyond the second number.
_SUPPORT, _NO_SUPPORT = 0.175, -3.0
# Novelty is measured against the good images' own extremes, so its tail is far lighter than z's.
_NOVELTY_SHAPE = 0.05
# On a plain texture, a channel's median best score is up to about this.
_CALM_LEVEL = 16.0


@dataclass(frozen=True)
class Calibration:
    """The tail of each channel, and the ascending scores of good images that did not shape it.

    An image's score is the highest surprise of any channel, with its `support`.
    Empty tables stand for no good images.
    """

    tails: Mapping[str, Tail] = field(default_factory=dict)
    scores: tuple[float, ...] = ()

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
        averaged with the predictive distribution of an exponential tail, which then carries on.
        """
        if len(self.scores) < 2:
            knots = np.linspace(-3, 40, 87)
            return knots, np.log(-np.expm1(-_CHANNELS * np.exp(-knots))) - 1e-9 * (knots + 3)
        scores = np.array(self.scores) + 1e-9 * np.arange(len(self.scores))
        scores[-1] = min(scores[-1], scores[-2] + _LARGEST_GAP)
        ranks = np.log(np.arange(len(scores), 0, -1) / (len(scores) + 1))
        base = min(int((1 - _TAIL_SHARE) * len(scores)), len(scores) - 2)
        count = len(scores) - 1 - base + _TAIL_PRIOR
        total = (scores[base:] - scores[base]).sum() + _TAIL_PRIOR

        beyond = scores[-1] + np.geomspace(0.25, 1000, 40)
        knots = np.concatenate([[scores[0] - 3], scores, beyond])
        tail = ranks[base] - count * np.log1p(np.maximum(knots - scores[base], 0) / total)
        top = len(scores)
        logs = np.concatenate([[0], ranks, ranks[-1] + tail[top + 1 :] - tail[top]])
        logs[base + 1 :] = (logs[base + 1 :] + tail[base + 1 :]) / 2
        return knots, logs


def calibrate(
    best: Sequence[Mapping[str, float]], megapixels: Sequence[float], weights: Mapping[str, float]
) -> Calibration:
    """Calibrate on good images. Each is scored under tails that were fitted without it."""
    tails, scores = weighted_tails(best, megapixels, weights), []
    for fold in range(min(FOLDS, len(best))):
        others = [index for index in range(len(best)) if index % FOLDS != fold]
        # A channel that no other image has falls back on what all of them show.
        without = tails | weighted_tails(
            [best[i] for i in others], [megapixels[i] for i in others], weights
        )
        scores += [
            image_score(without, best[i], megapixels[i]) for i in range(fold, len(best), FOLDS)
        ]
    return Calibration(tails, tuple(sorted(scores)))


def image_score(tails: Mapping[str, Tail], best: Mapping[str, float], megapixels: float) -> float:
    surprises = {
        name: tails[name].surprise(best[name], megapixels) for name in best.keys() - OPTIONAL
    }
    return max(surprises.values()) + support(surprises)


def support(surprises: Mapping[str, float]) -> float:
    """What the highest surprise gains if the leading channel and another both see something.

    Their errors are largely independent, so the lesser adds a share, as in Fisher's rule.
    """
    leading = [value for name, value in surprises.items() if is_leading(name)]
    others = [value for name, value in surprises.items() if not is_leading(name)]
    lesser = min(max(leading, default=-math.inf), max(others, default=-math.inf))
    return _SUPPORT * max(lesser - _NO_SUPPORT, 0)


def weighted_tails(
    best: Sequence[Mapping[str, float]],
    megapixels: Sequence[float],
    weights: Mapping[str, float],
    doubted: int = 1,
) -> dict[str, Tail]:
    """Fitted tails, with each channel's weight taken into its rate."""
    novel = [
        {name: s for name, s in image.items() if CHANNELS[name].family.light_tail} for image in best
    ]
    whitened = [
        {name: image[name] for name in image.keys() - own}
        for image, own in zip(best, novel, strict=True)
    ]
    tails = fit_tails(novel, megapixels, doubted, _NOVELTY_SHAPE)
    for name, tail in fit_tails(whitened, megapixels, doubted).items():
        # A channel that good images excite is blind, and its share of false alarms would be wasted.
        tails[name] = replace(tail, rate=tail.rate * max(tail.level / _CALM_LEVEL, 1))
    knee = _KNEE if any(map(is_leading, weights)) else None
    return {
        name: replace(
            tail,
            rate=tail.rate * math.exp(-weights.get(name, 0)),
            knee=None if is_leading(name) else knee,
        )
        for name, tail in tails.items()
    }


def images_needed(false_alarm: float) -> int:
    """With fewer good images than this, a threshold lies beyond the worst of them."""
    return math.ceil(1 / false_alarm - 1 - 1e-9)
