"""What each pass of `fit` takes from one good image."""

import math
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.evidence.borders import frame_spreads
from fieldscan.inspection.evidence.expected import frame_peaks, inner_log_peaks, log_peaks
from fieldscan.inspection.evidence.norms import Norms
from fieldscan.inspection.evidence.stripes import stripe_sizes
from fieldscan.inspection.evidence.views import Views, view_name
from fieldscan.inspection.evidence.whitening import Evidence
from fieldscan.inspection.expecting.album import Picture, picture_cell
from fieldscan.inspection.expecting.expectation import bands_in
from fieldscan.inspection.fields import diagnostics
from fieldscan.inspection.fields.features import FEATURES, GreyScale, describe
from fieldscan.inspection.fields.layout import assembled, coarse
from fieldscan.inspection.fields.memory import NOVELTY
from fieldscan.inspection.fields.tile import Tile, model_tile
from fieldscan.inspection.fields.tokens import Tokeniser, known_tokens
from fieldscan.inspection.learning.memorising import Sample
from fieldscan.inspection.preparation.framing import Framing
from fieldscan.inspection.preparation.overview import NOTHING_TO_INSPECT, Overview, overview_of
from fieldscan.inspection.search.family import Probe
from fieldscan.inspection.search.lack import Contents
from fieldscan.inspection.search.scoring import best_scores
from fieldscan.models import robust
from fieldscan.tiling import Window, cores, map_tiles, with_margin

Result = TypeVar("Result")
# The tokens of an image's windows, which spare a second run of the network.
KnownTokens = Sequence[tuple[Window, np.ndarray | None]]


@dataclass(frozen=True)
class Sampling:
    """How many cells and tokens the first pass takes from an image, and what else it keeps."""

    scale: GreyScale
    cells: int
    tokeniser: Tokeniser | None
    tokens: int
    keeps_tokens: bool
    probes: Sequence[Probe]
    layout_cell: int
    framing: Framing
    keeps_picture: bool = False


@dataclass(frozen=True)
class TileNorms:
    """What a tile teaches once there is a memory. `by_place`, it keeps the `log_peaks` by view."""

    norms: Norms
    centre: float
    checks: tuple[np.ndarray, float]
    landmarks: np.ndarray
    window: Window
    peaks: Mapping[str, np.ndarray]


@dataclass(frozen=True)
class HeldOutScores:
    """A good image's best score in each channel, by what the others have taught."""

    best: Mapping[str, float]
    megapixels: float
    traits: list[diagnostics.Traits]
    landmarks: np.ndarray


def sample(pixels: Any, roi: np.ndarray | None, sampling: Sampling) -> list[Sample]:
    """Tile by tile."""
    shape, scale, cell = pixels.shape[:2], sampling.scale, picture_cell(pixels.shape)

    def take(tile: Tile, window: Window) -> tuple[Sample, np.ndarray | None]:
        seen = describe(tile.surface, scale, window, shape)
        # Were every image sampled at the same places, the rest of an aligned part would be unknown.
        rng = np.random.default_rng(zlib.crc32(seen.values[0].tobytes()))

        def pick(known: np.ndarray, count: int) -> np.ndarray:
            places = np.flatnonzero(known) if known.any() else np.arange(known.size)
            return rng.permutation(places)[
                : math.ceil(count * tile.surface.level.size / math.prod(shape))
            ]

        grid = seen.values.shape[1:]
        picks = pick(np.ones(grid, bool) if seen.valid is None else seen.valid, sampling.cells)
        peaks = {
            name: inner_log_peaks(evidence, seen.cell, grid).ravel()[picks]
            for name, probe, evidence in _views(tile, sampling.probes)
            if probe.plane in tile.planes and not probe.family.template.wide
        }
        some, tokens, known = np.empty(0), None, np.empty(0, bool)
        if sampling.tokeniser is not None:
            tokens = sampling.tokeniser.tokens(
                tile.pixels, tile.surface, scale, sampling.framing.is_part
            )
            tokens, known = tokens.astype(np.float16), known_tokens(tile.surface, tokens.shape[:2])
            some = tokens.reshape(-1, tokens.shape[2])[pick(known, sampling.tokens)]
        features = seen.values.reshape(FEATURES, -1)[:, picks]
        means = coarse(tile.pixels, tile.surface.valid, sampling.layout_cell)
        kept = tokens if sampling.keeps_tokens else None
        bands = None
        if sampling.keeps_picture:
            bands = coarse(np.moveaxis(bands_in(tile), 0, 2), tile.surface.valid, cell)
        return Sample(features, peaks, window, some, kept, known, means, shape), bands

    overview = overview_of(pixels, roi, None, scale.pedestal is None, framing=sampling.framing)
    tiles = over_tiles(take, pixels, roi, overview, Detector())
    samples = [each for each, _ in tiles]
    if parts := [(each.window, bands) for each, bands in tiles if bands is not None]:
        samples[0] = replace(samples[0], picture=Picture.of(assembled(parts, shape, cell)))
    return samples


def study(
    pixels: Any, roi: np.ndarray | None, detector: Detector, by_place: bool
) -> list[TileNorms]:
    overview = overview_of(pixels, roi, None, detector.heights, framing=detector.framing)
    return over_tiles(partial(_study_tile, detector, by_place), pixels, roi, overview, detector)


def score(
    pixels: Any, roi: np.ndarray | None, detector: Detector, tokens: KnownTokens = ()
) -> HeldOutScores:
    overview = detector.overview(pixels, roi)
    scores_of = partial(
        best_scores, probes=detector.probes, polarity=detector.polarity, norms=detector.norms
    )

    def search(tile: Tile, window: Window) -> tuple[dict[str, float], diagnostics.Traits, Any]:
        if detector.teaching is not None:
            tile = detector.teaching.with_plane(tile)
        assert tile.recall is not None
        best = scores_of(Views(tile, detector.norms, remembers=True))
        return best, diagnostics.traits(tile, detector.norms.correlations), tile.recall.landmarks

    tiles = over_tiles(search, pixels, roi, overview, detector, tokens)
    scores, traits, landmarks = zip(*tiles, strict=True)
    assert detector.memory is not None
    contents = Contents(detector.memory, landmarks)
    best = scores_of(contents)
    for tile in scores:
        best |= {name: max(value, best.get(name, 0.0)) for name, value in tile.items()}
    return HeldOutScores(best, overview.megapixels, list(traits), contents.landmarks)


def _study_tile(detector: Detector, by_place: bool, tile: Tile, window: Window) -> TileNorms:
    assert tile.recall is not None
    stored = tile.pixels if tile.pixels.ndim == 2 else tile.surface.grey  # with any offset
    centre = float(robust.median(robust.sample(stored, tile.surface.valid).astype(float)))
    checks = diagnostics.innovation_checks(tile)
    views, recall = list(_views(tile, detector.probes)), tile.recall
    peaks = {
        name: log_peaks(evidence, recall.cell, recall.novelty.shape)
        for name, probe, evidence in views
        if by_place and probe.plane in tile.planes and not probe.family.template.wide
    }
    return TileNorms(_measure_norms(tile, views), centre, checks, recall.landmarks, window, peaks)


def _views(tile: Tile, probes: Sequence[Probe]) -> Iterator[tuple[str, Probe, Evidence]]:
    """Each probe with its view, by name and made without any norms."""
    views = Views(tile, Norms(), remembers=True)
    for probe in probes:
        if (evidence := views(probe.plane, probe.family.template)) is not None:
            yield view_name(probe.plane, probe.family.template), probe, evidence


def _measure_norms(tile: Tile, views: Sequence[tuple[str, Probe, Evidence]]) -> Norms:
    frames, sizes, extremes = {}, {}, {}
    for name, probe, evidence in views:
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


def over_tiles(
    function: Callable[[Tile, Window], Result],
    pixels: Any,
    roi: np.ndarray | None,
    overview: Overview,
    detector: Detector,
    tokens: KnownTokens = (),
) -> list[Result]:

    def work(part: np.ndarray, part_roi: np.ndarray | None, window: Window) -> Result | None:
        correlations = detector.norms.correlations
        known = next((own for at, own in tokens if at == window), None)
        tile = model_tile(
            part, part_roi, window, overview, correlations, detector.memory, True, known
        )
        return None if tile is None else function(tile, window)

    windows = [with_margin(core, pixels.shape) for core in cores(pixels.shape)]
    results = [result for result in map_tiles(work, pixels, roi, windows) if result is not None]
    if not results:
        raise FieldscanError(NOTHING_TO_INSPECT)
    return results
