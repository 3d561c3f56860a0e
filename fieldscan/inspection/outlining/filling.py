"""Fill in damage that is so wide that the search sees only its rim.

Whitening and levelling both leave little of a wide, even patch but the step around it. What tells
such damage from a shadow is that the step is sharp all the way round.
"""

import numpy as np
from scipy import ndimage

from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.preparation.levelling import CELL
from fieldscan.inspection.resampling import enlarge, halve, ranges
from fieldscan.inspection.squares import dilate, erode
from fieldscan.models import robust

# Within a cell either way, a rim makes this share of its whole step, and this many usual steps.
_SHARP, _CLEAR = 0.45, 3.0
# The whole step is at least this many usual ones.
_DEEP = 2.0
# Damage covers at most this share of the image; more is taken for the surface itself.
_LARGEST = 0.4
_CELL = 4
# A shape follows a rim if this share of it lies there.
_FOLLOWS = 0.7
# The two sides of a rim are sampled within this many cells of it.
_SIDES = 3
# Narrower areas, in cells, are lines, which are outlined from their own contrast.
_NARROWEST = 5


class Filler:
    """Holds a coarse copy of a surface with its local lighting put back."""

    def __init__(self, tile: Tile) -> None:
        self._tile, surface = tile, tile.surface
        self._shape = surface.level.shape
        coarse = halve(halve(surface.level))
        self._values = coarse + enlarge(surface.lighting, CELL // _CELL, coarse.shape)
        self._steps = ranges(self._values)
        self._valid = np.ones(coarse.shape, bool)
        if surface.valid is not None:
            self._valid = surface.valid[::_CELL, ::_CELL]
        self._usual_step = robust.median(robust.sample(self._steps, self._valid))

    def fill(self, rows: np.ndarray, columns: np.ndarray, sign: int) -> np.ndarray | None:
        """The mask of the wide dark or bright area whose rim these pixels lie on, if any."""
        near = np.zeros(self._values.shape, bool)
        near[rows // _CELL, columns // _CELL] = True
        near = dilate(near, 2 * _SIDES + 1) & self._valid
        if not near.any():
            return None
        values = sign * self._values
        ordered = np.sort(values[near])
        low, high = ordered[(len(ordered) * np.array([0.15, 0.85])).astype(int)]
        if high - low < _DEEP * self._usual_step:
            return None
        inside = (values > (low + high) / 2) & self._valid
        wide = dilate(erode(inside, _NARROWEST), _NARROWEST)
        labels, _ = ndimage.label(wide)
        touched = np.bincount(labels[near & wide], minlength=2)
        if touched.max() < 0.2 * near.sum():
            return None
        area = labels == touched.argmax()
        if area.sum() > _LARGEST * self._valid.sum():
            return None
        backdrop = self._tile.backdrop
        if backdrop is not None and backdrop[::_CELL, ::_CELL][area].mean() > 0.5:
            return None
        along_frame = area.sum() - area[1:-1, 1:-1].sum()
        around = robust.median(values[~area & self._valid])
        contrast = robust.median(values[area]) - around
        own = robust.median(values[rows // _CELL, columns // _CELL]) - around
        # The surface around a small spot is no damage, nor that beside a line of the other sign,
        # nor a strip along the frame.
        if contrast < max(high - low, own) / 2 or along_frame > min(area.shape) / 2:
            return None
        rim = area & dilate(~area & self._valid, 3)
        step = robust.median(self._steps[rim])
        if step < max(_SHARP * (high - low), _CLEAR * self._usual_step):
            return None
        follows = dilate(rim, 2 * _SIDES + 1)[rows // _CELL, columns // _CELL]
        if follows.mean() < _FOLLOWS and self._tile.is_familiar(
            *np.multiply(np.nonzero(rim), _CELL)
        ):
            return None  # an edge of the part itself, which the shape merely comes near
        # The opening rounded off the corners, so the outline is read again from the values.
        grown = ndimage.binary_fill_holes(dilate(area, 5) & inside)
        margin = np.where(grown == inside, values - (low + high) / 2, (grown - 0.5) * (high - low))
        return enlarge(margin.astype(np.float32), _CELL, self._shape) > 0
