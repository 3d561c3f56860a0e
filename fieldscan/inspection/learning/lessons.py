"""What each pass of `fit` takes from one good image."""

import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.evidence.expected import log_peaks
from fieldscan.inspection.evidence.norms import Norms
from fieldscan.inspection.fields import diagnostics
from fieldscan.inspection.fields.features import FEATURES, Tone, describe, grey_quantiles
from fieldscan.inspection.fields.tile import Tile, model_tile
from fieldscan.inspection.learning.copies import signature
from fieldscan.inspection.learning.memorising import Sample
from fieldscan.inspection.options import BEAM_WIDTH
from fieldscan.inspection.preparation.levelling import prepare
from fieldscan.inspection.preparation.overview import NOTHING_TO_INSPECT, Overview, overview_of
from fieldscan.inspection.search.channels import CHIP, LACK
from fieldscan.inspection.search.chips import find_chips
from fieldscan.inspection.search.probes import measure_norms, probe_evidence
from fieldscan.models import robust
from fieldscan.tiling import Window, cores, map_tiles, with_margin

Result = TypeVar("Result")

# The first look at a large image takes in about this many pixels a side.
_GLANCE_SIDE = 1024


@dataclass(frozen=True)
class Glance:
    """A first look: the image's overview, its grey scale as in `Tone`, and its `signature`."""

    overview: Overview
    unit: float
    pedestal: float | None
    step: float
    quantiles: np.ndarray
    contrast: float
    colour: bool
    signature: np.ndarray


@dataclass(frozen=True)
class Lesson:
    """What a tile teaches once there is a memory."""

    norms: Norms
    centre: float
    checks: tuple[np.ndarray, float]
    landmarks: np.ndarray


@dataclass(frozen=True)
class Trial:
    """A good image's best score in each channel, by what the others have taught."""

    best: Mapping[str, float]
    megapixels: float
    traits: list[diagnostics.Traits]
    landmarks: np.ndarray


def glance(pixels: Any, roi: np.ndarray | None, heights: bool | None) -> Glance:
    """Check that an image can be inspected, and measure its grey scale."""
    overview = overview_of(pixels, roi, math.inf, heights)
    thinned = (
        slice(None, None, max(math.isqrt(math.prod(overview.shape)) // _GLANCE_SIDE, 1)),
    ) * 2
    pixels = np.asarray(pixels[thinned])
    grey = overview.grey(pixels, None if roi is None else roi[thinned])
    if not (valid := np.isfinite(grey)).any():
        raise FieldscanError(NOTHING_TO_INSPECT)
    surface = prepare(pixels, grey, None if valid.all() else valid, overview.heights)
    return Glance(
        overview,
        surface.unit,
        surface.pedestal,
        surface.step,
        grey_quantiles(grey, surface.valid),
        robust.spread(robust.sample(surface.level, surface.valid)),
        bool(surface.channels),
        signature(grey),
    )


def sample(pixels: Any, roi: np.ndarray | None, tone: Tone, cells: int) -> list[Sample]:
    """About so many cells of an image, tile by tile."""
    shape = pixels.shape[:2]

    def take(tile: Tile, window: Window) -> Sample:
        seen = describe(tile.surface, tone, window, shape)
        grid = seen.values.shape[1:]
        known = np.ones(grid, bool) if seen.valid is None or not seen.valid.any() else seen.valid
        count = math.ceil(cells * tile.surface.level.size / math.prod(shape))
        # Were every image sampled at the same places, the rest of an aligned part would be unknown.
        rng = np.random.default_rng(zlib.crc32(seen.values[0].tobytes()))
        picks = rng.permutation(np.flatnonzero(known))[:count]
        peaks, filtered = {}, set()
        for probe, evidence in probe_evidence(tile, "both", Norms(), remembers=True):
            if (
                probe.plane in tile.planes
                and not probe.family.template.wide
                and id(evidence) not in filtered
            ):
                filtered.add(id(evidence))
                peaks[probe.name] = log_peaks(evidence, seen.cell, grid).ravel()[picks]
        return Sample(seen.values.reshape(FEATURES, -1)[:, picks], peaks)

    overview = overview_of(pixels, roi, None, tone.pedestal is None)
    return _over_tiles(take, pixels, roi, overview, Detector())


def study(pixels: Any, roi: np.ndarray | None, detector: Detector) -> list[Lesson]:
    return _over_tiles(
        _lesson, pixels, roi, overview_of(pixels, roi, None, detector.heights), detector
    )


def try_out(pixels: Any, roi: np.ndarray | None, detector: Detector) -> Trial:
    overview = overview_of(pixels, roi, detector.smallest_hole, detector.heights)
    tiles = _over_tiles(partial(_scores, detector), pixels, roi, overview, detector)
    best: dict[str, float] = {}
    for scores, *_ in tiles:
        best |= {name: max(score, best.get(name, 0.0)) for name, score in scores.items()}
    assert detector.memory is not None
    landmarks = np.min([marks for *_, marks in tiles], axis=0)
    best[LACK] = detector.memory.lack(landmarks)
    return Trial(best, overview.megapixels, [traits for _, traits, _ in tiles], landmarks)


def _lesson(tile: Tile, window: Window) -> Lesson:
    assert tile.recall is not None
    stored = tile.pixels if tile.pixels.ndim == 2 else tile.surface.grey  # with any offset
    centre = float(robust.median(robust.sample(stored, tile.surface.valid).astype(float)))
    checks = diagnostics.innovation_checks(tile)
    return Lesson(measure_norms(tile), centre, checks, tile.recall.landmarks)


def _scores(
    detector: Detector, tile: Tile, window: Window
) -> tuple[dict[str, float], diagnostics.Traits, np.ndarray]:
    assert tile.recall is not None
    best, norms = {}, detector.norms
    for probe, evidence in probe_evidence(
        tile, detector.polarity, norms, remembers=True, effect="cover"
    ):
        signs, extremes = probe.signs(detector.polarity), norms.tails.get(probe.name)
        for search in probe.family.search(probe, evidence, signs, extremes, BEAM_WIDTH):
            best[search.channel] = search.best
    if tile.backdrop is not None:
        chips = find_chips(tile.backdrop, np.isfinite(tile.surface.grey))
        best[CHIP] = max((chip.score for chip in chips), default=0.0)
    return best, diagnostics.traits(tile, norms.correlations), tile.recall.landmarks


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
