"""A crease shows as lines along its edges, and what lies between them has another grain."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, closed, merge, paint
from fieldscan.inspection.resampling import blur
from fieldscan.inspection.squares import dilate
from fieldscan.tiling import grow

# Its edges are up to so many pixels apart. At least so many pixels between them are so many times
# as rough or as smooth as those beside them. Between two scratches they are not.
_WIDEST, _AREA, _CHANGED = 25, 200, 1.5
# The edges make this share of its rim. A mere bridge from one flaw to another has less.
_EDGED = 0.6


def creases(lines: Sequence[Flaw], tile: Tile) -> Iterator[Flaw]:
    """The surface between these lines, wherever it is that of a crease."""
    if not lines:
        return
    box = grow((edges := merge(lines)).box, _WIDEST, tile.surface.level.shape)
    own, whole = (paint(each.rows, each.columns, box) for each in (edges, closed(edges, _WIDEST)))
    if np.count_nonzero(inner := whole > dilate(own, 5)) < _AREA:
        return
    level = tile.surface.level[box]
    grain = np.abs(level - blur(level, 2.0, "symmetric"))
    beside = grain[dilate(whole, _WIDEST) > dilate(whole, 7)]
    labels = ndimage.label(whole > own)[0]
    for label, at in ndimage.value_indices(labels, ignore_value=0).items():
        if (between := grain[at][inner[at]]).size >= _AREA and beside.size:
            (low, high), gap = sorted((between.mean(), beside.mean())), labels == label
            if high > _CHANGED * low and own[dilate(gap, 3) > gap].mean() > _EDGED:
                yield replace(edges, rows=at[0], columns=at[1]).shifted(box)
