"""Grow a plain flaw over the wide area around it that shares its contrast.

The search may find only the brightest thread of a wide scratch, or the rim of a pit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import SURE, Flaw, join, paint
from fieldscan.inspection.outlining.tones import attached
from fieldscan.inspection.preparation.levelling import CELL
from fieldscan.inspection.resampling import blur, enlarge
from fieldscan.inspection.squares import dilate, erode
from fieldscan.models import robust
from fieldscan.tiling import grow

# A flaw grows by at most so many pixels, over those that have this share of its contrast and so
# many deviations of the surface.
_REACH, _SHARE, _DEVIATIONS = 40, 0.5, 2.5
# Anything narrower is a groove or a grain of the surface, along which a mask must not trail off.
_NARROWEST = 5
# A faint flaw is widened by about so many rows of pixels at most. A row needs this mean contrast,
# in deviations, and together they must raise the evidence by this factor.
_MOST_ROWS, _ROW_DEVIATIONS, _ROW_GAIN = 8, 0.7, 1.15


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
    """Add a row of pixels on one side after another, while its mean shares the flaw's contrast.

    No pixel of a faint flaw shows by itself whether it belongs.
    """
    box = grow(flaw.box, 2 * _MOST_ROWS, values.shape)
    mask = paint(flaw.rows, flaw.columns, box)
    known = np.ones_like(mask) if valid is None else valid[box]
    near = dilate(mask, 2 * _MOST_ROWS + 1)
    if not (around := values[box][dilate(near, 2 * _MOST_ROWS + 1) & ~near & known]).size:
        return flaw
    contrast, least = flaw.sign * (values[box] - around.mean()), _ROW_DEVIATIONS * around.std()
    total, count = float(contrast[mask].sum()), flaw.rows.size
    first = total**2 / count  # in white noise, the likelihood ratio
    for _ in range(2 * _MOST_ROWS):
        rows = np.zeros((4, *mask.shape), bool)
        rows[0, 1:], rows[1, :-1] = mask[:-1], mask[1:]
        rows[2, :, 1:], rows[3, :, :-1] = mask[:, :-1], mask[:, 1:]
        rows &= known & ~mask
        added = [contrast[row] for row in rows]
        gains = [(each - max(total / count / 2, least)).sum() for each in added]
        if max(gains) <= 0:
            break
        best = int(np.argmax(gains))
        mask |= rows[best]
        total, count = total + float(added[best].sum()), count + added[best].size
    if total**2 / count < _ROW_GAIN * first:
        return flaw
    down, across = np.nonzero(mask)
    return replace(flaw, rows=down + box[0].start, columns=across + box[1].start)
