"""Draw a flaw's area from a core, by each pixel's log odds from all the evidence.

The odds are a prior by place, plus the votes of the pixel's tones and roughness, by histograms of
the core and of its surroundings as in GrabCut (Rother, Kolmogorov and Blake, 2004). The area is
where the odds stay positive once they are smoothed.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import zip_longest

import numpy as np
from scipy import ndimage

from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, attached, paint
from fieldscan.inspection.preparation.levelling import CELL, fill_holes, opponents
from fieldscan.inspection.resampling import blur, enlarge, soften, stretch
from fieldscan.inspection.squares import dilate
from fieldscan.models import robust
from fieldscan.tiling import Window, grow

# The surroundings reach so many pixels. They double, so many times at most, while the area meets
# their edge. A window is thinned to about so many sites.
_SURROUND, _WIDENINGS, _SITES = 32, 4, 30_000
# Bins of grey, and of each colour. A range counts as at least this in logs, or noise would vote.
_BINS, _LEAST_RANGES = (12, 6, 6), (0.0, 0.2, 0.2)
# A histogram is smoothed over this share of its range, so that the odds turn about half way between
# the flaw and the surface. It is raised by this share of its peak, so that rare tones do not vote.
_BANDWIDTH, _PEDESTAL = 0.09, 0.01
# The tones are learnt twice. The first time, the prior beside a kept core counts for this share, or
# the inside of a wide flaw whose rim was traced would be learnt as the sound surface.
_EARLY_PRIOR = 0.4
# A kept core grows only if what it gains has this share of its contrast with a ring so wide.
# Histograms alone would let a faint line spread along a ramp, or over the face of a part.
_SHARED, _RING = 0.45, 6
# Roughness is a mean over so many pixels, and its log has at least this range.
_ROUGHNESS_SIGMA, _LEAST_ROUGHNESS_RANGE = 1.5, 0.5
# Two areas are alike if the tones of one give less than so many nats a site against the other.
_ALIKE = 0.05


@dataclass(frozen=True)
class Trust:
    """The most nats that tones and roughness may give, and the sites to smooth them over.

    A core that is `kept` is part of the flaw whatever they say.
    """

    tones: float
    roughness: float
    smoothing: float
    kept: bool


# A traced core shows just what the flaw looks like. A core of novel cells holds sound surface too.
TRACED, ROUGH = Trust(2.0, 0.0, 1.3, kept=True), Trust(1.0, 0.5, 2.0, kept=False)


def segment(tile: Tile, core: Flaw, prior: np.ndarray, trust: Trust) -> Flaw:
    """The flaw with its whole area. `prior` holds log odds for each `CELL` of the tile."""
    flaw = core
    box, shape = core.box, tile.surface.level.shape
    for widening in range(_WIDENINGS):
        box = grow(box, _SURROUND << widening, shape)
        rows, columns = np.nonzero(_area(tile, box, core, flaw, prior, trust))
        flaw = replace(core, rows=rows, columns=columns).shifted(box)
        reached = zip(grow(flaw.box, 1, shape), box, strict=True)
        if all(ours.start >= side.start and ours.stop <= side.stop for ours, side in reached):
            break
    return flaw


def _area(
    tile: Tile, box: Window, core: Flaw, so_far: Flaw, prior: np.ndarray, trust: Trust
) -> np.ndarray:
    own, valid = paint(core.rows, core.columns, box), tile.surface.valid
    stride = min(math.ceil(math.sqrt(own.size / _SITES)), *own.shape)
    sites = (slice(stride // 2, None, stride),) * 2
    # Thinning may pass over a thin core. What a smaller window gave then stands for it.
    inside = seeded = (own if own[sites].any() else paint(so_far.rows, so_far.columns, box))[sites]
    known = np.ones_like(seeded) if valid is None else valid[box][sites]
    odds = stretch(prior, seeded.shape, box, CELL)
    voters: list[tuple[np.ndarray, tuple[int, ...], float]]
    bins = _joint_bins(tones := _tones(tile, box, sites, known))
    voters = [(bins, _BINS, trust.tones)]
    if trust.roughness:
        voters.append((_roughness(tile, box)[sites], _BINS[:1], trust.roughness))
    margin = np.where(seeded, np.float32(1), np.float32(-1))
    for weight in (_EARLY_PRIOR if trust.kept else 1, 1):
        # A hole may be the flaw's own calm middle, so it does not speak for the outside.
        outside = _outside(inside) & known
        if not outside.any() or not inside.any():
            break
        total = odds * weight + sum(_votes(*voter, inside, outside) for voter in voters)
        if trust.kept and stride == 1:
            total[seeded] = trust.tones
        total[~known] = -trust.tones
        smooth = blur(total, trust.smoothing, "symmetric")
        inside = attached(smooth > 0, dilate(seeded, 3))
        margin = np.where(inside, smooth, -np.abs(smooth))
        inside |= seeded & trust.kept
        if trust.kept and stride == 1 and np.array_equal(inside, seeded):
            return own  # a stricter prior would add nothing either
    if trust.kept and not _shares_contrast(tones, seeded, inside):
        return own
    if not trust.kept and (plain := _plain_part(bins, inside, known, trust)) is not None:
        margin = plain
    mask = enlarge(margin, stride, own.shape) > 0
    mask &= True if valid is None else valid[box]
    return mask | own if trust.kept or not mask.any() else mask


def _plain_part(
    bins: np.ndarray, inside: np.ndarray, known: np.ndarray, trust: Trust
) -> np.ndarray | None:
    """The margin of what is plain to see in an area, if the rest is just like the surroundings."""
    outside = _outside(inside) & known
    if not outside.any() or not inside.any():
        return None
    margin = blur(_votes(bins, _BINS, trust.tones, inside, outside), trust.smoothing, "symmetric")
    margin = np.where(inside, margin - trust.tones / 2, -trust.tones)
    rest = inside & ~dilate(margin > 0, 2 * round(trust.smoothing) + 1)
    if margin.max() <= 0 or not rest.any():
        return None
    divergence = _votes(bins, _BINS, trust.tones, rest, outside)[rest].mean()
    return margin if divergence < _ALIKE else None


def _outside(area: np.ndarray) -> np.ndarray:
    """What an area neither covers nor encloses."""
    return (ndimage.label(~np.pad(area, 1))[0] == 1)[1:-1, 1:-1]


def _tones(tile: Tile, box: Window, sites: Window, known: np.ndarray) -> list[np.ndarray]:
    """The log grey of each site, and any two colours. Levelling would take a wide flaw away."""
    surface = tile.surface
    planes = [surface.grey[box][sites]]
    if surface.pedestal is not None:
        planes = [np.log(np.fmax(planes[0], 0) + np.float32(surface.pedestal))]
        if surface.channels:
            planes += opponents(np.moveaxis(tile.pixels[box][sites], 2, 0), surface.pedestal)
    return [fill_holes(np.nan_to_num(np.array(plane, np.float32)), known) for plane in planes]


def _joint_bins(tones: list[np.ndarray]) -> np.ndarray:
    bins = np.zeros(tones[0].shape, np.intp)
    for plane, count, least in zip_longest(tones, _BINS, _LEAST_RANGES):
        bins = bins * count + (0 if plane is None else _binned(plane, count, least))
    return bins


def _shares_contrast(tones: list[np.ndarray], core: np.ndarray, area: np.ndarray) -> bool:
    """Whether what an area adds is like its core, and ends in an edge as the core does."""
    added, side = area & ~core, 2 * _RING + 1
    near_core, near_area = dilate(core, side), dilate(area, side)
    places = (
        core & dilate(added, side),
        added & near_core,
        added & dilate(~area, side),
        near_area & ~area,
        near_core & ~core,
    )
    if not all(each.any() for each in places):
        return True
    own, beside, rim, ring, around = np.array(
        [[robust.median(plane[each]) for plane in tones] for each in places]
    )
    is_like = (beside - ring) @ (own - ring) >= _SHARED * np.square(own - ring).sum()
    return bool(is_like and np.linalg.norm(rim - ring) >= _SHARED * np.linalg.norm(own - around))


def _roughness(tile: Tile, box: Window) -> np.ndarray:
    level = np.ascontiguousarray(tile.surface.level[box])
    sizes = blur(np.abs(level - soften(level)), _ROUGHNESS_SIGMA, "symmetric")
    return _binned(np.log(sizes + tile.surface.noise_floor), _BINS[0], _LEAST_ROUGHNESS_RANGE)


def _binned(values: np.ndarray, count: int, least_range: float) -> np.ndarray:
    shares = (values - values.min()) / (max(float(np.ptp(values)), least_range) or 1)
    return np.minimum(shares * count, count - 1).astype(np.intp)


def _votes(
    bins: np.ndarray, shape: tuple[int, ...], most: float, inside: np.ndarray, outside: np.ndarray
) -> np.ndarray:
    counts = np.array(
        [np.bincount(bins[side], minlength=math.prod(shape)) for side in (inside, outside)]
    )
    shares = (counts / counts.sum(axis=1, keepdims=True)).reshape(2, *shape)
    for size in shape:  # each pass moves the axis that it has smoothed to the end
        shares = np.moveaxis(shares, 1, -1) @ _smoothing(size)
    ours, theirs = shares.reshape(2, -1)
    pedestal = _PEDESTAL * ours.max()
    return np.clip(np.log((ours + pedestal) / (theirs + pedestal)), -most, most).astype("f4")[bins]


@cache
def _smoothing(bins: int) -> np.ndarray:
    return ndimage.gaussian_filter1d(np.eye(bins), _BANDWIDTH * bins)
