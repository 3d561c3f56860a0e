"""How far a flaw's pixels are from the surface that was expected there, in any band."""

import math

import numpy as np

from fieldscan.inspection.flaws import Flaw
from fieldscan.models import robust
from fieldscan.tiling import grow

# The sound surface is read from so many pixels around the flaw.
_SURROUND = 24


def contrast(flaw: Flaw, excess: np.ndarray, difference: np.ndarray, sound: np.ndarray) -> float:
    """The root mean square of its `excess`, beyond the grain of the `difference` where it is sound.

    Both are [band, row, column].
    """
    box, sizes = grow(flaw.box, _SURROUND, sound.shape), []
    for own, around in zip(excess[:, flaw.rows, flaw.columns], difference, strict=True):
        grains = robust.sample(around[box], sound[box])
        grain = robust.spread(grains - robust.median(grains))
        sizes.append(math.sqrt(float(own.mean()) ** 2 + abs(float(own.var()) - grain**2)))
    return max(sizes)
