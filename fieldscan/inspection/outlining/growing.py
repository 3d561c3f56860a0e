"""Grow a plain flaw over the wide area around it that shares its contrast.

The search may find only the brightest thread of a wide scratch, or the rim of a pit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import SURE, Flaw, join, paint
from fieldscan.inspection.outlining.tones import attached
from fieldscan.inspection.preparation.levelling import CELL
from fieldscan.inspection.resampling import blur, enlarge
from fieldscan.inspection.squares import dilate, erode
from fieldscan.inspection.tiling import grow
from fieldscan.models import robust

# A flaw grows by at most so many pixels, over those that have this share of its contrast and so
# many deviations of the surface.
_REACH, _SHARE, _DEVIATIONS = 40, 0.5, 2.5
# Anything narrower is a groove or a grain of the surface, along which a mask must not trail off.
_NARROWEST = 5
# A faint flaw is widened by at most so many pixels, and judged against the surface within so many.
_MOST_RINGS, _AROUND = 4, 16
# The rings need this mean contrast, in deviations, and must raise the evidence by this factor.
_RING_DEVIATIONS, _RING_GAIN = 0.7, 1.25


def grow_flaws(tile: Tile, flaws: Sequence[Flaw], strict: float) -> list[Flaw]:
    if not any(flaw.sign for flaw in flaws):
        return list(flaws)
    surface = tile.surface
    unlevelled = surface.level + enlarge(surface.lighting, CELL, surface.level.shape)
    values = blur(unlevelled, 1.0, "symmetric")
    grown = [_grown(flaw, values, tile) if flaw.sign else flaw for flaw in flaws]
    for index, flaw in enumerate(grown):
        if flaw.sign and flaw.surprise > strict + SURE:
            grown[index] = _widened(flaw, unlevelled, surface.valid)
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
    cores = erode(body if valid is None else body & valid, _NARROWEST)
    # An area that the flaw has already is left with its finer outline.
    if not (cores & ~own).any():
        return flaw
    area = attached(dilate(cores, _NARROWEST), own) | own
    rows, columns = np.nonzero(area & ~own & ~erode(area, 3))
    if tile.is_familiar(rows + box[0].start, columns + box[1].start):
        return flaw  # it would run out over the backdrop, or a face of the part
    rows, columns = np.nonzero(area)
    return replace(flaw, rows=rows + box[0].start, columns=columns + box[1].start)


def _widened(flaw: Flaw, values: np.ndarray, valid: np.ndarray | None) -> Flaw:
    """Add the rings around a flaw whose mean shares its contrast, though no pixel shows it."""
    box = grow(flaw.box, _AROUND, values.shape)
    rings = ndimage.distance_transform_cdt(~paint(flaw.rows, flaw.columns, box), "taxicab")
    rings = np.minimum(rings, _AROUND + 1)
    if valid is not None:
        rings[~valid[box]] = _AROUND + 1
    counts = np.bincount(rings.ravel(), minlength=_AROUND + 2)
    sums = flaw.sign * np.bincount(rings.ravel(), values[box].ravel(), _AROUND + 2)
    far = slice(2 * _MOST_RINGS, _AROUND + 1)
    if not counts[far.start] or not counts[0]:
        return flaw
    sums -= counts * sums[far].sum() / counts[far].sum()
    sums, counts = sums[: _MOST_RINGS + 1].cumsum(), counts[: _MOST_RINGS + 1].cumsum()
    # In white noise, this is the likelihood ratio of the flaw with each number of rings.
    gains = np.maximum(sums, 0) ** 2 / counts
    best, spread = int(gains.argmax()), values[box][rings == _AROUND // 2].std()
    is_plain = sums[best] - sums[0] > _RING_DEVIATIONS * spread * (counts[best] - counts[0])
    if not is_plain or gains[best] < _RING_GAIN * gains[0]:
        return flaw
    rows, columns = np.nonzero(rings <= best)
    return replace(flaw, rows=rows + box[0].start, columns=columns + box[1].start)
