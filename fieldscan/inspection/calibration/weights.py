"""What each channel is worth on a surface, from flaws that were planted in its good images.

The weights share out the false alarms that are allowed, and do not add to them. They are the
posterior mean of a Dirichlet prior, to which a planted flaw adds one for the channels that find it.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fieldscan.inspection.calibration.p_values import weighted_tails
from fieldscan.inspection.fields.memory import NOVELTY
from fieldscan.inspection.search.channels import (
    CHANNELS,
    OPTIONAL,
    SCRATCHES,
    is_leading,
    is_pretrained,
)

# Planted flaws are not the real ones. So the built-in channels together, and the pretrained ones
# together, are credited beforehand with as much as so many flaws give.
_BUILT_IN_FLAWS, _PRETRAINED_FLAWS = 64.0, 48.0
# Glints, and the halo that whitening puts around a dark mark, make bright shapes less telling.
_BRIGHT = 0.25
# No other channel can stand in for those of faint scratches, or of either memory's novelty.
_SOLE = 3.0
# A channel finds a flaw from the first surprise on, plainly from the second, and no better
# beyond the third.
_FOUND, _PLAIN, _SURELY = 3.0, 4.0, 8.0


def learn_weights(
    best: Sequence[Mapping[str, float]],
    megapixels: Sequence[float],
    planted: Sequence[tuple[int, Mapping[str, float]]],
) -> dict[str, float]:
    """The log weight of each channel; that of an average built-in one is about zero.

    `best` holds the good images' scores, and `planted` the index of one and its flawed scores.
    """
    tails = weighted_tails(best, megapixels, {})
    names = sorted(tails.keys() - OPTIONAL)
    pretrained = np.array([is_pretrained(name) for name in names])
    leading = np.array([is_leading(name) for name in names])
    opposite = [CHANNELS[name].channel(1 if name.endswith("-") else -1) for name in names]
    twins = [names.index(twin) if twin in names else own for own, twin in enumerate(opposite)]
    counts = np.array([_share(name) for name in names])
    for group, flaws in ((~pretrained, _BUILT_IN_FLAWS), (pretrained, _PRETRAINED_FLAWS)):
        counts[group] *= flaws / (counts[group].sum() or 1)
    for host, flawed in planted:
        before, after = (
            np.array(
                [tails[name].surprise(scores.get(name, 0), megapixels[host]) for name in names]
            )
            for scores in (best[host], flawed)
        )
        # A channel that sees less than its twin of the other sign sees only the flaw's halo.
        if (found := (after >= _FOUND) & (after > before + 1) & (after >= after[twins])).any():
            # A flaw that the leading channel is sure of shows no need for any other.
            found = sure if (sure := leading & found & (after >= _PLAIN)).any() else found
            credits = np.exp(np.minimum(after, _SURELY)) * found
            counts += credits / credits.sum()
    return dict(zip(names, np.log(counts / counts[~pretrained].mean()).tolist(), strict=True))


def glint_weights(names: Iterable[str]) -> dict[str, float]:
    """Log weights for before any are learnt: bright shapes count for less."""
    return {name: math.log(_share(name)) for name in names if _share(name) < 1}


def _share(channel: str) -> float:
    probe = CHANNELS[channel]
    if probe.family is SCRATCHES or probe.plane == NOVELTY or is_leading(channel):
        return _SOLE
    return _BRIGHT if probe.feature == "brightness" and channel.endswith("+") else 1.0
