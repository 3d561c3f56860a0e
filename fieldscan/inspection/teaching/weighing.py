"""Share out the false alarms anew, by which channels find the examples, if that is seen to help.

The shares are those of a mixture, fitted by expectation-maximisation: each example is credited to
the channels in proportion to their shares and to how surprising they find it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fieldscan.inspection.calibration.p_values import Calibration, support, weighted_tails

Scores = Sequence[Mapping[str, float]]

# Cross-validation says nothing with fewer examples than this that are not copies of each other.
FEWEST_EXAMPLES = 3
# The earlier weights count as so many examples, so that flaws of other kinds are still sought.
_PRIOR_EXAMPLES = 3.0
# However many examples there are, each channel keeps this much of its earlier share.
_KEPT = 0.15
# Before the examples speak, the taught channels together have this share.
_TAUGHT_SHARE = 0.7
# Channels that reach this surprise find an example alike.
_SURELY = 6.0
_ROUNDS = 5
# Held-out examples must gain this much, on average, in the log of their p-values, and so many
# standard errors. More would turn down most real gains, as examples are few.
_LEAST_GAIN, _ERRORS = 0.05, 0.75
# And they must rank above the good images by so many standard errors.
_BEYOND_CHANCE = 2.0
# An example counts as safely found at this share of the false-alarm rate.
_SAFELY = 0.2


@dataclass(frozen=True)
class Standing:
    """How examples that were held out stand against the good images."""

    auroc: float
    found: int


@dataclass(frozen=True)
class Weighing:
    """The log weights to use, which is None if the examples do not help, and the proof."""

    weights: dict[str, float] | None
    before: Standing
    after: Standing


def weigh(
    good: tuple[Scores, Sequence[float]],
    flawed: tuple[Scores, Sequence[float]],
    folds: Sequence[int],
    weights: Mapping[str, float],
    taught: Sequence[str],
    false_alarm: float,
) -> Weighing:
    """`good` and `flawed` hold each image's best scores, and its megapixels.

    `folds` are those of the examples, `weights` the earlier ones, and `taught` the new channels.
    """
    names, tails = [*weights, *taught], weighted_tails(*good, {})
    knees = weighted_tails(*good, weights)
    sound, unsound = (
        np.array(
            [
                [tails[n].surprise(best[n], area) if n in best else -math.inf for n in names]
                for best, area in zip(*images, strict=True)
            ]
        )
        for images in (good, flawed)
    )
    earlier = np.exp(list(weights.values()))
    total = earlier.sum()
    prior = np.concatenate(
        [earlier / total * (1 - _TAUGHT_SHARE), np.full(len(taught), _TAUGHT_SHARE / len(taught))]
    )

    def scores(surprises: np.ndarray, logs: np.ndarray) -> np.ndarray:
        columns = (surprises + logs).T
        rows = np.array([knees[n].bent(c) for n, c in zip(names, columns, strict=True)]).T.tolist()
        return np.array([max(row) + support(dict(zip(names, row, strict=True))) for row in rows])

    def standing(logs_by_fold: Mapping[int, np.ndarray]) -> tuple[Standing, np.ndarray]:
        """With minus the log p-value of each example, which counts until it is safely found."""
        ranks, p_values = [], []
        for fold, logs in sorted(logs_by_fold.items()):
            usual = np.sort(scores(sound, logs))
            calibration = Calibration(scores=tuple(usual.tolist()))
            for score in scores(unsound[np.equal(folds, fold)], logs):
                ranks.append(np.mean(usual < score))
                p_values.append(calibration.p_value(score))
        merits = -np.log(np.maximum(p_values, _SAFELY * false_alarm))
        found = np.count_nonzero(np.less_equal(p_values, false_alarm))
        return Standing(float(np.mean(ranks)), int(found)), merits

    def learnt(surprises: np.ndarray) -> np.ndarray:
        return np.log(total * _shares(surprises, prior))

    unchanged = np.concatenate([np.log(earlier), np.full(len(taught), -math.inf)])
    before, old = standing(dict.fromkeys(folds, unchanged))
    after, new = standing({f: learnt(unsound[np.not_equal(folds, f)]) for f in set(folds)})
    needed = max(_LEAST_GAIN, _ERRORS * (new - old).std() / math.sqrt(max(len(new) - 1, 1)))
    # Ranks that are mere chance have the mean 1/2 and the variance 1/12.
    chance = 0.5 + _BEYOND_CHANCE / math.sqrt(12 * len(new))
    is_worse = after.auroc < max(before.auroc, chance) or after.found < max(before.found, 1)
    if is_worse or (new - old).mean() < needed:
        return Weighing(None, before, after)
    return Weighing(dict(zip(names, learnt(unsound).tolist(), strict=True)), before, after)


def _shares(surprises: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """From the surprises [example, channel]."""
    likelihoods, shares = np.exp(np.clip(surprises, -_SURELY, _SURELY)), prior
    trust = min(len(surprises) / (len(surprises) + _PRIOR_EXAMPLES), 1 - _KEPT)
    for _ in range(_ROUNDS):
        credits = likelihoods * shares
        credits /= credits.sum(axis=1, keepdims=True)
        shares = (1 - trust) * prior + trust * credits.mean(axis=0)
    return shares
