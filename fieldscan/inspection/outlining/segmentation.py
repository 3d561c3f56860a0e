"""Draw a flaw's area from a core: each pixel's log odds from all the evidence, less a perimeter.

The odds are a prior by place, plus the votes of the pixel's tones and roughness, by histograms of
the core and of its surroundings as in GrabCut (Rother, Kolmogorov and Blake, 2004). The best area
is where the odds stay positive after total-variation denoising (Chambolle, 2005).
"""

import math
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np
from scipy import ndimage
from skimage.restoration import denoise_tv_bregman

from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, attached, paint
from fieldscan.inspection.preparation.levelling import CELL, fill_holes, opponents
from fieldscan.inspection.resampling import blur, enlarge, soften, stretch
from fieldscan.inspection.squares import dilate
from fieldscan.tiling import Window, grow

# The surroundings reach so many pixels. They double, so many times at most, while the area meets
# their edge. A window is thinned to about so many sites.
_SURROUND, _WIDENINGS, _SITES = 32, 4, 30_000
_SOLVER_ROUNDS = 12
# Bins of grey, and of each colour. A range counts as at least this in logs, or noise would vote.
_BINS, _LEAST_RANGES = (12, 6, 6), (0.0, 0.2, 0.2)
# A histogram is smoothed over this share of its range, so that the odds turn about half way between
# the flaw and the surface. It is raised by this share of its peak, so that rare tones do not vote.
_BANDWIDTH, _PEDESTAL = 0.09, 0.01
# The tones are learnt twice. The first time, the prior beside a kept core counts for this share, or
# the inside of a wide flaw whose rim was traced would be learnt as the sound surface.
_EARLY_PRIOR = 0.4
# The levelled grey is used if it sets the core this many times as clearly apart.
_CLEARER = 1.2
# Roughness is a mean over so many pixels, and its log has at least this range.
_ROUGHNESS_SIGMA, _LEAST_ROUGHNESS_RANGE = 1.5, 0.5


@dataclass(frozen=True)
class Trust:
    """The most nats that tones and roughness may give, and what a site of the perimeter costs.

    A core that is `kept` is part of the flaw whatever they say.
    """

    tones: float
    roughness: float
    perimeter: float
    kept: bool


# A traced core shows just what the flaw looks like. A core of novel cells holds sound surface too.
TRACED, ROUGH = Trust(2.0, 0.0, 1.0, kept=True), Trust(1.0, 0.5, 2.0, kept=False)


def segment(tile: Tile, core: Flaw, prior: np.ndarray, trust: Trust) -> Flaw:
    """The flaw with its whole area. `prior` holds log odds for each `CELL` of the tile."""
    box, shape = core.box, tile.surface.level.shape
    for widening in range(_WIDENINGS):
        box = grow(box, _SURROUND << widening, shape)
        rows, columns = np.nonzero(_area(tile, box, core, prior, trust))
        flaw = replace(core, rows=rows, columns=columns).shifted(box)
        reached = zip(grow(flaw.box, 1, shape), box, strict=True)
        if all(ours.start >= side.start and ours.stop <= side.stop for ours, side in reached):
            break
    return flaw


def _area(tile: Tile, box: Window, core: Flaw, prior: np.ndarray, trust: Trust) -> np.ndarray:
    own, valid = paint(core.rows, core.columns, box), tile.surface.valid
    stride = min(math.ceil(math.sqrt(own.size / _SITES)), *own.shape)
    sites = (slice(stride // 2, None, stride),) * 2
    inside = seeded = own[sites]
    known = np.ones_like(seeded) if valid is None else valid[box][sites]
    odds = stretch(prior, seeded.shape, box, CELL)
    voters: list[tuple[np.ndarray, tuple[int, ...], float]]
    voters = [(_tones(tile, box, sites, known, seeded), _BINS, trust.tones)]
    if trust.roughness:
        voters.append((_roughness(tile, box)[sites], _BINS[:1], trust.roughness))
    margin = np.where(seeded, np.float32(1), np.float32(-1))
    for weight in (_EARLY_PRIOR if trust.kept else 1, 1):
        # A hole may be the flaw's own calm middle, so it does not speak for the outside.
        outside = ~ndimage.binary_fill_holes(inside) & known
        if not outside.any() or not inside.any():
            break
        total = odds * weight + sum(_votes(*voter, inside, outside) for voter in voters)
        if trust.kept and stride == 1:
            total[seeded] = trust.tones
        total[~known] = -trust.tones
        smooth = denoise_tv_bregman(total, 0.5 / trust.perimeter, _SOLVER_ROUNDS).reshape(
            total.shape
        )
        inside = attached(smooth > 0, dilate(seeded, 3))
        margin = np.where(inside, smooth, -np.abs(smooth))
        inside |= seeded & trust.kept
    mask = enlarge(margin, stride, own.shape) > 0
    mask &= True if valid is None else valid[box]
    return mask | own if trust.kept or not mask.any() else mask


def _tones(
    tile: Tile, box: Window, sites: Window, known: np.ndarray, core: np.ndarray
) -> np.ndarray:
    """The bin of each site's grey and colours.

    Levelling takes out a ramp of light, but much of a wide flaw too. So the grey is levelled only
    if that sets the core far more clearly apart.
    """
    surface = tile.surface
    grey, colours = surface.grey[box][sites], []
    if surface.pedestal is not None:
        grey = np.log(np.fmax(grey, 0) + np.float32(surface.pedestal))
        if surface.channels:
            colours = [*opponents(np.moveaxis(tile.pixels[box][sites], 2, 0), surface.pedestal)]
    planes = [grey, surface.level[box][sites], *colours]
    planes = [fill_holes(np.nan_to_num(np.array(plane, np.float32)), known) for plane in planes]
    raw, level = (_apart(plane, core) for plane in planes[:2])
    del planes[int(level < _CLEARER * raw)]
    bins = np.zeros(known.shape, np.intp)
    for plane, count, least in zip_longest(planes, _BINS, _LEAST_RANGES):
        bins = bins * count + (0 if plane is None else _binned(plane, count, least))
    return bins


def _apart(values: np.ndarray, core: np.ndarray) -> float:
    """How many of its own deviations the core lies from the rest."""
    if core.all() or not core.any():
        return 0.0
    return abs(values[core].mean() - values[~core].mean()) / (values[core].std() + 1e-12)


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
    ours, theirs = (
        ndimage.gaussian_filter(
            np.bincount(bins[side], minlength=math.prod(shape)).reshape(shape) / side.sum(),
            _BANDWIDTH * np.array(shape),
        ).ravel()
        for side in (inside, outside)
    )
    pedestal = _PEDESTAL * ours.max()
    return np.clip(np.log((ours + pedestal) / (theirs + pedestal)), -most, most).astype("f4")[bins]
