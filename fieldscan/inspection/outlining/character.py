"""What sets a novel area apart from its surroundings: brightness, colour or texture."""

from dataclasses import replace

import numpy as np

from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, paint
from fieldscan.inspection.preparation.levelling import opponents
from fieldscan.inspection.squares import dilate
from fieldscan.tiling import grow

# The surroundings reach this many pixels, and every so many are looked at.
_AROUND, _STRIDE = 12, 2
# A tone differs if its mean is this many of the surroundings' deviations away.
_DIFFERENT = 0.5
# A change of brightness is the plainer name, so colour must differ this many times as clearly.
_CLEARER = 1.5


def characterise(flaw: Flaw, tile: Tile) -> Flaw:
    """Give a flaw its `feature` and `sign`."""
    surface = tile.surface
    box = grow(flaw.box, _AROUND, surface.grey.shape)
    thinned = (slice(None, None, _STRIDE),) * 2
    inside, grey = paint(flaw.rows, flaw.columns, box)[thinned], surface.grey[box][thinned]
    around = dilate(inside, 2 * _AROUND // _STRIDE + 1) & ~inside & np.isfinite(grey)
    inside &= np.isfinite(grey)
    if flaw.feature == "cover":
        return flaw
    if not inside.any() or not around.any():
        return replace(flaw, feature="texture", sign=0)

    def difference(values: np.ndarray, least: float) -> float:
        return float(
            (values[inside].mean() - values[around].mean()) / (values[around].std() + least)
        )

    brightness, colour = difference(grey, surface.step), 0.0
    if surface.channels and surface.pedestal is not None:
        planes = opponents(np.moveaxis(tile.pixels[box][thinned], 2, 0), surface.pedestal)
        colour = max(abs(difference(plane, 0.05)) for plane in planes)
    if colour > max(_CLEARER * abs(brightness), _DIFFERENT):
        return replace(flaw, feature="colour", sign=0)
    if abs(brightness) < _DIFFERENT:
        return replace(flaw, feature="texture", sign=0)
    return replace(flaw, feature="brightness", sign=int(np.sign(brightness)))
