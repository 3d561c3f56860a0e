"""Move a coarse outline onto the edge between the tones inside it and those around it.

As in GrabCut (Rother, Kolmogorov and Blake, 2004), histograms of the two sides vote on each pixel.
Smoothing the votes stands in for the cut. Where the tones are alike, the coarse outline stays.
"""

import numpy as np
from scipy import ndimage

from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import bounding_box
from fieldscan.inspection.preparation.levelling import opponents
from fieldscan.inspection.resampling import blur, enlarge, soften
from fieldscan.tiling import Window, grow

# The outline moves within this many cells, in so many rounds, on a grid of so many sites a cell.
_RING, _ROUNDS, _SITES = 4, 2, 4
# The log odds that the coarse outline gives a site lie within these, and a tone's within this.
_PRIOR_ODDS, _TONE_ODDS = (-1.2, 0.5), 2.0
_VOTE_SIGMA = 3.0
# Bins of grey and of each colour. A colour's range counts as at least this, or noise would vote.
_GREY_BINS, _COLOUR_BINS, _LEAST_COLOUR = 12, 6, 0.2


def snap_to_tones(
    tile: Tile, area: np.ndarray, margin: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The pixels, at least one, of an area of cells. `margin` says how surely each cell belongs."""
    assert tile.recall is not None
    cell, shape = tile.recall.cell, tile.surface.level.shape
    cells, step = grow(bounding_box(*np.nonzero(area)), _RING, area.shape), cell // _SITES
    rows, columns = (
        slice(s.start * cell, min(s.stop * cell, size))
        for s, size in zip(cells, shape, strict=True)
    )
    bins = _bins(
        tile, (slice(rows.start, rows.stop, step), slice(columns.start, columns.stop, step))
    )
    odds = prior = enlarge(
        np.clip(margin[cells], *_PRIOR_ODDS).astype(np.float32), _SITES, bins.shape
    )
    inside = start = enlarge(area[cells].astype(np.float32), _SITES, bins.shape) > 0.45
    for _ in range(_ROUNDS):
        # A hole may be the flaw's own calm middle, so it does not speak for the outside.
        outside = ~ndimage.binary_fill_holes(inside)
        if not outside.any() or not inside.any():
            break
        ours, theirs = (
            np.bincount(bins[side], minlength=bins.max() + 1) / side.sum() + 1e-3
            for side in (inside, outside)
        )
        votes = np.clip(np.log(ours / theirs), -_TONE_ODDS, _TONE_ODDS)[bins]
        odds = blur(votes, _VOTE_SIGMA, "symmetric") + prior
        inside = attached(odds > 0, start)

    size = (rows.stop - rows.start, columns.stop - columns.start)
    valid = np.True_ if tile.surface.valid is None else tile.surface.valid[rows, columns]
    mask = (enlarge(np.where(inside, odds, -np.abs(odds)), step, size) > 0) & valid
    if not mask.any():
        mask = enlarge(area[cells].astype(np.float32), cell, size) > 0.2
        mask &= valid if (mask & valid).any() else True
    down, across = np.nonzero(mask)
    return down + rows.start, across + columns.start


def attached(mask: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The connected parts of a mask that hold a seed."""
    labels, count = ndimage.label(mask, np.ones((3, 3), bool))
    seeded = np.zeros(count + 1, bool)
    seeded[labels[seeds & mask]] = True
    return seeded[labels]


def _bins(tile: Tile, box: Window) -> np.ndarray:
    """The histogram bin of each pixel's grey and colours."""
    surface = tile.surface
    grey = surface.grey[box]
    if surface.valid is not None and surface.valid[box].any():
        grey = np.where(surface.valid[box], grey, np.median(grey[surface.valid[box]]))
    if surface.pedestal is None:
        return _binned(grey, _GREY_BINS, surface.step)
    bins = _binned(np.log(np.fmax(grey, 0) + surface.pedestal), _GREY_BINS, surface.noise_floor)
    if surface.channels:
        for colour in opponents(np.moveaxis(tile.pixels[box], 2, 0), surface.pedestal):
            bins = bins * _COLOUR_BINS + _binned(colour, _COLOUR_BINS, _LEAST_COLOUR)
    return bins


def _binned(values: np.ndarray, count: int, least_range: float) -> np.ndarray:
    smooth = soften(np.ascontiguousarray(np.nan_to_num(values), np.float32))
    shares = (smooth - smooth.min()) / max(float(np.ptp(smooth)), least_range)
    return np.minimum(shares * count, count - 1).astype(np.intp)
