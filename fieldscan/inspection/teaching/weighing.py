"""Share out the false alarms anew, by which channels find the examples, if that is seen to help.

The shares are those of a mixture, fitted by expectation-maximisation: each example is credited to
the channels in proportion to their shares and to how surprising they find it.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from fieldscan.inspection.calibration.calibrating import calibrate
from fieldscan.inspection.calibration.p_values import Calibration, ImageScores
from fieldscan.inspection.search.channels import OPTIONAL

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
_ROUNDS = 20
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
    """The channels' new log shares, or None if the examples do not help, and the proof.

    `gains` says how far each lies above its earlier share.
    """

    weights: dict[str, float] | None
    gains: dict[str, float]
    before: Standing
    after: Standing


def weigh(
    good: Sequence[ImageScores],
    flawed: Sequence[ImageScores],
    taught: Sequence[str],
    false_alarm: float,
) -> Weighing:
    """The scores of the good images and of the examples include the new channels, `taught`."""
    unweighted, folds = calibrate(good), [image.fold for image in flawed]
    names = sorted(unweighted.tails.keys() - OPTIONAL)
    is_new = np.isin(names, taught)
    sound, unsound = (
        np.array([[own.get(name, -math.inf) for name in names] for own in each])
        for each in ([image.surprises(unweighted.tails) for image in s] for s in (good, flawed))
    )
    # The share of the false alarms that a channel has so far is about that of its best scores.
    earlier = softmax(sound, axis=1).mean(axis=0) + 1e-12
    earlier /= earlier[~is_new].sum()
    prior = np.where(is_new, _TAUGHT_SHARE / len(taught), earlier * (1 - _TAUGHT_SHARE))

    def scores(surprises: np.ndarray, logs: np.ndarray) -> np.ndarray:
        rows = (surprises + logs).tolist()
        return np.array([unweighted.score(dict(zip(names, row, strict=True))) for row in rows])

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
        return np.log(_shares(surprises - np.log(earlier), prior) / earlier)

    unchanged = np.where(is_new, -math.inf, 0)
    before, old = standing(dict.fromkeys(folds, unchanged))
    after, new = standing({f: learnt(unsound[np.not_equal(folds, f)]) for f in set(folds)})
    needed = max(_LEAST_GAIN, _ERRORS * (new - old).std() / math.sqrt(max(len(new) - 1, 1)))
    # Ranks that are mere chance have the mean 1/2 and the variance 1/12.
    chance = 0.5 + _BEYOND_CHANCE / math.sqrt(12 * len(new))
    is_worse = after.auroc < max(before.auroc, chance) or after.found < max(before.found, 1)
    if is_worse or (new - old).mean() < needed:
        return Weighing(None, {}, before, after)
    gains = dict(zip(names, learnt(unsound).tolist(), strict=True))
    weights = {name: gains[name] + math.log(was) for name, was in zip(names, earlier, strict=True)}
    return Weighing(weights, gains, before, after)


def _shares(surprises: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """From the surprises [example, channel]."""
    likelihoods, shares = np.exp(np.clip(surprises, -_SURELY, _SURELY)), prior
    trust = min(len(surprises) / (len(surprises) + _PRIOR_EXAMPLES), 1 - _KEPT)
    for _ in range(_ROUNDS):
        credits = likelihoods * shares
        credits /= credits.sum(axis=1, keepdims=True)
        shares = (1 - trust) * prior + trust * credits.mean(axis=0)
    return shares
