"""What each pass of `fit` takes from one good image."""

import math
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.evidence.borders import frame_spreads
from fieldscan.inspection.evidence.expected import frame_peaks, log_peaks
from fieldscan.inspection.evidence.norms import Norms
from fieldscan.inspection.evidence.stripes import stripe_sizes
from fieldscan.inspection.evidence.views import Views, view_name
from fieldscan.inspection.evidence.whitening import Evidence
from fieldscan.inspection.fields import diagnostics
from fieldscan.inspection.fields.features import FEATURES, GreyScale, describe, grey_quantiles
from fieldscan.inspection.fields.memory import NOVELTY
from fieldscan.inspection.fields.tile import Tile, model_tile
from fieldscan.inspection.learning.copies import signature, thinned
from fieldscan.inspection.learning.memorising import Sample
from fieldscan.inspection.preparation.levelling import prepare
from fieldscan.inspection.preparation.overview import NOTHING_TO_INSPECT, Overview, overview_of
from fieldscan.inspection.search import channels
from fieldscan.inspection.search.family import Probe
from fieldscan.inspection.search.lack import Contents
from fieldscan.inspection.search.scoring import Scoring
from fieldscan.models import robust
from fieldscan.tiling import Window, cores, map_tiles, with_margin

Result = TypeVar("Result")

# The first look at a large image takes in about this many pixels a side.
_SUMMARY_SIDE = 1024


@dataclass(frozen=True)
class ImageSummary:
    """A first look: the image's overview, its grey scale as in `GreyScale`, and its `signature`."""

    overview: Overview
    unit: float
    pedestal: float | None
    step: float
    quantiles: np.ndarray
    contrast: float
    colour: bool
    signature: np.ndarray


@dataclass(frozen=True)
class TileNorms:
    """What a tile teaches once there is a memory."""

    norms: Norms
    centre: float
    checks: tuple[np.ndarray, float]
    landmarks: np.ndarray


@dataclass(frozen=True)
class HeldOutScores:
    """A good image's best score in each channel, by what the others have taught."""

    best: Mapping[str, float]
    megapixels: float
    traits: list[diagnostics.Traits]
    landmarks: np.ndarray


def summarise(pixels: Any, roi: np.ndarray | None, heights: bool | None) -> ImageSummary:
    """Check that an image can be inspected, and measure its grey scale."""
    overview = overview_of(pixels, roi, math.inf, heights)
    stride = max(math.isqrt(math.prod(overview.shape)) // _SUMMARY_SIDE, 1)
    pixels = thinned(pixels, stride)
    grey = overview.grey(pixels, None if roi is None else thinned(roi, stride))
    if not (valid := np.isfinite(grey)).any():
        raise FieldscanError(NOTHING_TO_INSPECT)
    surface = prepare(pixels, grey, None if valid.all() else valid, overview.heights)
    return ImageSummary(
        overview,
        surface.unit,
        surface.pedestal,
        surface.step,
        grey_quantiles(grey, surface.valid),
        robust.spread(robust.sample(surface.level, surface.valid)),
        bool(surface.channels),
        signature(grey),
    )


def sample(pixels: Any, roi: np.ndarray | None, scale: GreyScale, cells: int) -> list[Sample]:
    """About so many cells of an image, tile by tile."""
    shape = pixels.shape[:2]

    def take(tile: Tile, window: Window) -> Sample:
        seen = describe(tile.surface, scale, window, shape)
        grid = seen.values.shape[1:]
        known = np.ones(grid, bool) if seen.valid is None or not seen.valid.any() else seen.valid
        count = math.ceil(cells * tile.surface.level.size / math.prod(shape))
        # Were every image sampled at the same places, the rest of an aligned part would be unknown.
        rng = np.random.default_rng(zlib.crc32(seen.values[0].tobytes()))
        picks = rng.permutation(np.flatnonzero(known))[:count]
        peaks = {
            name: log_peaks(evidence, seen.cell, grid).ravel()[picks]
            for name, probe, evidence in _views(tile)
            if probe.plane in tile.planes and not probe.family.template.wide
        }
        return Sample(seen.values.reshape(FEATURES, -1)[:, picks], peaks)

    overview = overview_of(pixels, roi, None, scale.pedestal is None)
    return _over_tiles(take, pixels, roi, overview, Detector())


def study(pixels: Any, roi: np.ndarray | None, detector: Detector) -> list[TileNorms]:
    return _over_tiles(
        _study_tile, pixels, roi, overview_of(pixels, roi, None, detector.heights), detector
    )


def score(pixels: Any, roi: np.ndarray | None, detector: Detector) -> HeldOutScores:
    overview = overview_of(pixels, roi, detector.smallest_hole, detector.heights)
    scoring = Scoring(
        dict.fromkeys(channels.channels_for(detector.polarity, "cover"), 0.0), detector.norms
    )

    def search(tile: Tile, window: Window) -> tuple[dict[str, float], diagnostics.Traits, Any]:
        assert tile.recall is not None
        searches = scoring.searches(Views(tile, detector.norms, remembers=True))
        traits = diagnostics.traits(tile, detector.norms.correlations)
        return {each.channel: each.best for each in searches}, traits, tile.recall.landmarks

    scores, traits, landmarks = zip(
        *_over_tiles(search, pixels, roi, overview, detector), strict=True
    )
    assert detector.memory is not None
    contents = Contents(detector.memory, landmarks)
    best = {each.channel: each.best for each in scoring.searches(contents)}
    for tile in scores:
        best |= {name: max(value, best.get(name, 0.0)) for name, value in tile.items()}
    return HeldOutScores(best, overview.megapixels, list(traits), contents.landmarks)


def _study_tile(tile: Tile, window: Window) -> TileNorms:
    assert tile.recall is not None
    stored = tile.pixels if tile.pixels.ndim == 2 else tile.surface.grey  # with any offset
    centre = float(robust.median(robust.sample(stored, tile.surface.valid).astype(float)))
    checks = diagnostics.innovation_checks(tile)
    return TileNorms(_measure_norms(tile), centre, checks, tile.recall.landmarks)


def _views(tile: Tile) -> Iterator[tuple[str, Probe, Evidence]]:
    """Each probe with its view, by name and made without any norms."""
    views = Views(tile, Norms(), remembers=True)
    for probe in channels.PROBES:
        if (evidence := views(probe.plane, probe.family.template)) is not None:
            yield view_name(probe.plane, probe.family.template), probe, evidence


def _measure_norms(tile: Tile) -> Norms:
    frames, sizes, extremes = {}, {}, {}
    for name, probe, evidence in _views(tile):
        if (own := probe.family.extremes(evidence)) is not None:
            extremes[probe.name] = own
        if probe.plane == NOVELTY:
            frames[name] = frame_peaks(evidence.values)
        if probe.plane in tile.planes and name not in frames:
            frames[name] = frame_spreads(evidence.values, evidence.cell)
            if probe.family.template.stripes:
                sizes[name] = stripe_sizes(evidence.values)
    correlations = {name: p.covariance / p.covariance[0, 0] for name, p in tile.planes.items()}
    return Norms(correlations, frames, sizes, extremes)


def _over_tiles(
    function: Callable[[Tile, Window], Result],
    pixels: Any,
    roi: np.ndarray | None,
    overview: Overview,
    detector: Detector,
) -> list[Result]:
    def work(part: np.ndarray, part_roi: np.ndarray | None, window: Window) -> Result | None:
        correlations = detector.norms.correlations
        tile = model_tile(part, part_roi, window, overview, correlations, detector.memory, True)
        return None if tile is None else function(tile, window)

    windows = [with_margin(core, pixels.shape) for core in cores(pixels.shape)]
    results = [result for result in map_tiles(work, pixels, roi, windows) if result is not None]
    if not results:
        raise FieldscanError(NOTHING_TO_INSPECT)
    return results
