"""Calibrate on the scores of good images."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fieldscan.inspection.calibration.joining import (
    GROUP_WEIGHTS,
    LEADING,
    groups_of,
    join,
    weight_of,
)
from fieldscan.inspection.calibration.p_values import Calibration, ImageScores, UpperTail
from fieldscan.inspection.calibration.tails import LIGHT_SHAPE, Tail, fit_tails
from fieldscan.inspection.search.channels import CHANNELS

# A group is believed to need no scaling. That belief weighs as so many images of its upper tail.
_UNSCALED = 40


def calibrate(
    images: Sequence[ImageScores], weights: Mapping[str, float] | None = None
) -> Calibration:
    """Each image is scored under tails that were fitted without its fold.

    `weights` are the log weights that flawed examples have taught.
    """
    tails = weighted_tails(images)
    # A channel that no other fold has falls back on what all of them show.
    without = {
        fold: tails | weighted_tails([image for image in images if image.fold != fold])
        for fold in {image.fold for image in images}
    }
    groups, area = groups_of(tails), float(np.median([image.megapixels for image in images]))
    for group in set(groups.values()):
        names = {name for name in tails if groups[name] is group}
        highest = [
            max(seen)
            for image in images
            if (seen := [v for n, v in image.surprises(without[image.fold]).items() if n in names])
        ]
        shift, stretch = _excitement(highest)
        for table in (tails, *without.values()):
            for name in names:
                gain = GROUP_WEIGHTS.get(group, 0.0) + (weights or {}).get(name, 0.0)
                table[name] = table[name].scaled(stretch, area).weighted(gain - shift)
    leading = tuple(name for name in tails if groups[name] in LEADING)
    scores = sorted(join(image.surprises(without[image.fold]), leading) for image in images)
    return Calibration(tails, tuple(scores), leading, tuple(images))


def weighted_tails(
    images: Sequence[ImageScores], doubted: int = 1, alike: bool = False
) -> dict[str, Tail]:
    """The tail of each channel, with its weight within its group. See `fit_tails`."""
    seen: dict[bool, dict[str, np.ndarray]] = {False: {}, True: {}}
    for name in sorted({name for image in images for name in image.best}):
        rows = [(image.best[name], image.megapixels) for image in images if name in image.best]
        seen[CHANNELS[name].family.light_tail][name] = np.array(rows)
    tails = fit_tails(seen[False], doubted, alike=alike)
    tails |= fit_tails(seen[True], doubted, LIGHT_SHAPE, alike)
    return {name: tail.weighted(weight_of(name)) for name, tail in tails.items()}


def _excitement(highest: Sequence[float]) -> tuple[float, float]:
    """The shift and the stretch that make ``surprise / stretch - shift`` minus a log p-value.

    `highest` holds a group's highest surprise on each good image. A calm group is not scaled up,
    or the slightest change of a new lot would pass for a flaw.
    """
    if len(highest) < 2:
        return 0.0, 1.0
    tail = UpperTail.of(highest, _UNSCALED)
    stretch = max(tail.total / tail.number, 1.0)
    return max(tail.start / stretch + math.log(tail.share), 0.0), stretch
