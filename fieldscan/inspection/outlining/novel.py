"""Outline what looks like nothing in the good images, and join it to the shapes found in z.

The search decides strictly where a flaw is. The area around that place is then taken leniently,
which is hysteresis, so that a flaw that mixes bright, dark, colour and texture is outlined whole.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fieldscan.inspection.fields.memory import NOVELTY
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, cells_of, merge, split_by
from fieldscan.inspection.outlining.tones import snap_to_tones
from fieldscan.inspection.resampling import blur, cell_means
from fieldscan.inspection.squares import dilate

# Novelty is smoothed over so many cells for an outline's edge, and for its body. There it is
# capped, so that a glint does not spill over.
_EDGE_SIGMA, _BODY_SIGMA, _CAP = 0.7, 1.5, 4.0
# A cell belongs to a flaw from this novelty, plus this share of a good image's usual peak.
_LENIENT, _SHARE_OF_USUAL = 0.8, 0.8
# Features reach beyond their cell. So a cell needs this share of the peak within so many cells.
_SHARE_OF_PEAK, _REACH = 0.4, 2
# What this share of the image exceeds is the lot's own novelty. A flaw needs so many times that.
_LOT_QUANTILE, _LOT_MARGIN = 0.3, 3
# Shapes in z are the finer outline, if they come near this share of an area's novelty.
_EXPLAINED = 0.8
# A shape of more cells than this, whose rim is as good images show it, follows the part's edges.
_LARGE = 30
# Glare of which this share is novel is one flaw.
_NOVEL_GLARE = 0.2
_EIGHT_WAY = np.ones((3, 3), bool)


def add_novel_areas(
    tile: Tile, novelty: np.ndarray, usual: float, seeds: np.ndarray, drawn: Sequence[Flaw]
) -> list[Flaw]:
    """The flaws of a tile, from those `drawn` in z and from the novelty of its cells.

    `seeds` holds the surprise of the cells beyond the threshold, and minus infinity elsewhere.
    `usual` is the highest novelty of a typical good image.
    """
    assert tile.recall is not None
    cell, seeded = tile.recall.cell, seeds > -np.inf
    sharp = blur(novelty, _EDGE_SIGMA, "symmetric")
    lot = max(float(np.quantile(sharp, _LOT_QUANTILE)), 0)
    margin = _margin(tile, novelty - np.float32(_LOT_MARGIN * lot), sharp, usual)
    labels, count = ndimage.label(margin > 0, _EIGHT_WAY)
    surprises = np.full(count + 1, -np.inf)
    # A strong flaw makes its surroundings a little novel too.
    own = seeded & (sharp >= _SHARE_OF_PEAK * dilate(sharp, 4 * _REACH + 1))
    np.maximum.at(surprises, labels[own], seeds[own])

    flaws: list[Flaw] = []
    for flaw in drawn:
        cells = cells_of([flaw], cell, novelty.shape)
        rim = cells & ~ndimage.binary_erosion(cells, border_value=1)
        is_large = flaw.rows.size > _LARGE * cell**2 and rim.any()
        if not (seeded.any() and is_large and np.median(sharp[rim]) < lot + usual - 0.5):
            flaws.append(flaw)
            np.maximum.at(surprises, labels[cells & (sharp > lot + usual + 2)], flaw.surprise)

    for label in np.flatnonzero(surprises[1:] > -np.inf) + 1:
        area, surprise = labels == label, float(surprises[label])
        inside, flaws = split_by(flaws, dilate(area, 3), cell)
        if inside and _explain(inside, area, sharp, cell):
            flaws += [replace(inside[0], surprise=max(inside[0].surprise, surprise)), *inside[1:]]
        else:
            pixels = snap_to_tones(tile, area, np.where(area | (margin <= 0), margin, -1))
            surprise = max([surprise, *(flaw.surprise for flaw in inside)])
            flaws.append(merge([Flaw(*pixels, NOVELTY, 0, surprise), *inside]))

    if seeded.any() and not flaws:  # all of the image is novel, or only the peak of a speck
        area = seeded | (lot > _LENIENT + usual)
        flaws = [Flaw(*snap_to_tones(tile, area, 2.0 * area - 1), NOVELTY, 0, seeds.max())]
    return sorted(flaws, key=lambda flaw: -flaw.surprise)


def _margin(tile: Tile, novelty: np.ndarray, sharp: np.ndarray, usual: float) -> np.ndarray:
    """How far each cell is within a novel area; negative outside."""
    assert tile.recall is not None
    body = blur(np.minimum(novelty, _CAP), _BODY_SIGMA, "symmetric")
    edge = sharp + 1 - _SHARE_OF_PEAK * dilate(sharp, 2 * _REACH + 1)
    margin = np.minimum(body - _LENIENT - _SHARE_OF_USUAL * usual, edge)
    if tile.glare is not None:
        patches, _ = ndimage.label(
            cell_means(tile.glare.astype(np.float32), tile.recall.cell) > 0.9
        )
        novel = np.bincount(patches.ravel(), margin.ravel() > 0) > _NOVEL_GLARE * np.bincount(
            patches.ravel()
        )
        margin[novel[patches] & (patches > 0)] = 1
    return margin


def _explain(flaws: Sequence[Flaw], area: np.ndarray, novelty: np.ndarray, cell: int) -> bool:
    near = dilate(cells_of(flaws, cell, area.shape), 3)
    area = ndimage.binary_fill_holes(area)
    return bool(np.average(near[area], weights=np.maximum(novelty[area], 1)) >= _EXPLAINED)
