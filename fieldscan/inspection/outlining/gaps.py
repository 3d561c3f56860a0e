"""Close the gap between the two edges of a crease, of which the search finds each alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, cells_of, merge, split_by
from fieldscan.inspection.squares import dilate, erode
from fieldscan.models import robust

# Gaps are found on a grid of this many pixels, and closed up to so many sites wide.
_CELL, _WIDEST = 4, 7
# A gap belongs to the flaw if its grain is this many deviations from the surface's.
_ODD = 2.5


def close_gaps(tile: Tile, flaws: Sequence[Flaw]) -> list[Flaw]:
    grain, flaws, shape = tile.planes.get("grain/8"), list(flaws), tile.surface.level.shape
    if not flaws or grain is None:
        return flaws
    drawn = cells_of(flaws, _CELL, [-(-side // _CELL) for side in shape])
    closed = dilate(np.pad(drawn, _WIDEST), _WIDEST)
    closed = erode(closed, _WIDEST)[_WIDEST:-_WIDEST, _WIDEST:-_WIDEST]
    if np.count_nonzero(gaps := closed & ~drawn) < 2 * _WIDEST:
        return flaws
    labels, _ = ndimage.label(gaps)
    least = _ODD * max(robust.spread(robust.sample(grain.values, grain.valid)), grain.floor)
    for label in np.flatnonzero(np.bincount(labels.ravel())[1:] >= 2 * _WIDEST) + 1:
        gap = labels == label
        rows, columns = (axis * _CELL // grain.cell for axis in np.nonzero(gap))
        if abs(grain.values[rows, columns].mean()) < least:
            continue
        gap |= ndimage.binary_dilation(gap) & drawn
        mask = gap.repeat(_CELL, 0).repeat(_CELL, 1)[: shape[0], : shape[1]]
        rows, columns = np.nonzero(
            mask if tile.surface.valid is None else mask & tile.surface.valid
        )
        edges, flaws = split_by(flaws, gap, _CELL)
        edges.sort(key=lambda flaw: -flaw.surprise)
        flaws.append(merge([*edges, replace(edges[0], rows=rows, columns=columns)]))
    return flaws
