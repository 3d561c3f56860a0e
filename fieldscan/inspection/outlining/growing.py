"""Grow a plain flaw over the wide area around it that shares its contrast.

The search may find only the brightest thread of a wide scratch, or the rim of a pit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, join, paint
from fieldscan.inspection.outlining.tones import attached
from fieldscan.inspection.preparation.levelling import CELL
from fieldscan.inspection.resampling import blur, enlarge
from fieldscan.inspection.tiling import grow
from fieldscan.models import robust

# A flaw grows by at most so many pixels, over those that have this share of its contrast and so
# many deviations of the surface.
_REACH, _SHARE, _DEVIATIONS = 40, 0.5, 2.5
# Anything narrower is a groove or a grain of the surface, along which a mask must not trail off.
_NARROWEST = 5


def grow_flaws(tile: Tile, flaws: Sequence[Flaw]) -> list[Flaw]:
    if not any(flaw.sign for flaw in flaws):
        return list(flaws)
    surface = tile.surface
    unlevelled = surface.level + enlarge(surface.lighting, CELL, surface.level.shape)
    values = blur(unlevelled, 1.0, "symmetric")
    grown = [_grown(flaw, values, tile) if flaw.sign else flaw for flaw in flaws]
    return join(grown) if any(a is not b for a, b in zip(grown, flaws, strict=True)) else grown


def _grown(flaw: Flaw, values: np.ndarray, tile: Tile) -> Flaw:
    surface, box = tile.surface, grow(flaw.box, _REACH, values.shape)
    own, contrast = paint(flaw.rows, flaw.columns, box), flaw.sign * values[box]
    valid = None if surface.valid is None else surface.valid[box]
    sample = robust.sample(contrast, valid)
    middle = robust.median(sample)
    # Only the side away from the flaw tells the noise.
    noise = robust.MAD_TO_DEVIATION * robust.median(middle - sample[sample <= middle])
    peak = float(np.quantile(contrast[own], 0.75)) - middle
    body = contrast > middle + max(_SHARE * peak, _DEVIATIONS * max(noise, surface.noise_floor))
    cores = ndimage.minimum_filter(body if valid is None else body & valid, _NARROWEST)
    # An area that the flaw has already is left with its finer outline.
    if not (cores & ~own).any():
        return flaw
    area = attached(ndimage.maximum_filter(cores, _NARROWEST), own) | own
    rows, columns = np.nonzero(area & ~own & ~ndimage.minimum_filter(area, 3))
    if tile.is_familiar(rows + box[0].start, columns + box[1].start):
        return flaw  # it would run out over the backdrop, or a face of the part
    rows, columns = np.nonzero(area)
    return replace(flaw, rows=rows + box[0].start, columns=columns + box[1].start)
