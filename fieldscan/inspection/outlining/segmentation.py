"""Draw a novel area to the pixel, by each one's log odds from all the evidence.

The odds are a prior by place, plus the votes of the pixel's tones, roughness and difference, by
histograms of the area and of its surroundings as in GrabCut (Rother, Kolmogorov and Blake, 2004).
The flaw is where the odds stay positive once they are smoothed.
"""

import math
from dataclasses import replace
from functools import cache
from itertools import zip_longest

import numpy as np
from scipy import ndimage

from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, attached, paint
from fieldscan.inspection.preparation.levelling import CELL, fill_holes, opponents
from fieldscan.inspection.resampling import blur, enlarge, soften, stretch
from fieldscan.inspection.squares import dilate
from fieldscan.tiling import Window, grow

# The surroundings reach so many pixels, or this share of an area's side. A window is thinned to
# about so many sites.
_SURROUND, _SURROUND_SHARE, _SITES = 32, 0.5, 30_000
# Bins of grey, and of each colour. A range counts as at least this in logs, or noise would vote.
_BINS, _LEAST_RANGES = (12, 6, 6), (0.0, 0.2, 0.2)
# A histogram is smoothed over this share of its range, so that the odds turn about half way between
# the flaw and the surface. It is raised by this share of its peak, so that rare tones do not vote.
_BANDWIDTH, _PEDESTAL = 0.09, 0.01
# Roughness is a mean over so many pixels, and its log has at least this range.
_ROUGHNESS_SIGMA, _LEAST_ROUGHNESS_RANGE = 1.5, 0.5
# The most nats that tones, roughness and the difference may give, and the sites to smooth over.
_TONES, _ROUGHNESS, _DIFFERENCE, _SMOOTHING = 1.0, 0.5, 0.7, 2.5
# The difference is binned by its inverse hyperbolic sine, up to so many deviations.
_MOST_DEVIATIONS = 11.0


def segment(tile: Tile, core: Flaw, prior: np.ndarray, deviations: np.ndarray) -> Flaw:
    """`prior` holds log odds for each `CELL` of the tile, and `deviations` is its difference."""
    box, valid = (
        grow(
            core.box, max(_SURROUND, round(_SURROUND_SHARE * core.rows.size**0.5)), deviations.shape
        ),
        tile.surface.valid,
    )
    own = paint(core.rows, core.columns, box)
    stride = min(math.ceil(math.sqrt(own.size / _SITES)), *own.shape)
    sites = (slice(stride // 2, None, stride),) * 2
    inside = seeded = own[sites]
    known = np.ones_like(seeded) if valid is None else valid[box][sites]
    odds = stretch(prior, seeded.shape, box, CELL)
    signed = np.arcsinh(deviations[box][sites] / 2) / math.asinh(_MOST_DEVIATIONS / 2)
    voters: tuple[tuple[np.ndarray, tuple[int, ...], float], ...] = (
        (_joint_bins(_tones(tile, box, sites, known)), _BINS, _TONES),
        (_roughness(tile, box)[sites], _BINS[:1], _ROUGHNESS),
        (np.digitize(signed, np.linspace(-1, 1, _BINS[0] + 1)[1:-1]), _BINS[:1], _DIFFERENCE),
    )
    margin = np.where(seeded, np.float32(1), np.float32(-1))
    for _ in range(2):
        # A hole may be the flaw's own calm middle, so it does not speak for the outside.
        outside = _outside(inside) & known
        if not outside.any() or not inside.any():
            break
        total = sum((_votes(*voter, inside, outside) for voter in voters), odds)
        smooth = blur(np.where(known, total, -_TONES), _SMOOTHING, "symmetric")
        inside = attached(smooth > 0, dilate(seeded, 3))
        margin = np.where(inside, smooth, -np.abs(smooth))
    mask = (enlarge(margin, stride, own.shape) > 0) & (True if valid is None else valid[box])
    rows, columns = np.nonzero(mask)
    return replace(core, rows=rows, columns=columns).shifted(box) if mask.any() else core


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
