"""Scan one image, tile by tile if it is large."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fieldscan.checks import EFFECTS, check_choice, check_count
from fieldscan.errors import FieldscanError
from fieldscan.inspection.calibration.assumed import CHIP_TAIL, assumed_tail
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.fields.diagnostics import Traits, traits
from fieldscan.inspection.fields.tile import Tile, model_tile
from fieldscan.inspection.flaws import Flaw, join
from fieldscan.inspection.measurement import cover, intensity
from fieldscan.inspection.outlining.masks import Outliner
from fieldscan.inspection.outlining.selection import select
from fieldscan.inspection.preparation.overview import NOTHING_TO_INSPECT, Overview, overview_of
from fieldscan.inspection.search.channels import CHIP
from fieldscan.inspection.search.chips import find_chips
from fieldscan.inspection.search.family import POLARITIES
from fieldscan.inspection.search.probes import search_channels
from fieldscan.inspection.tiling import SMALLEST_TILE, Window, cores, map_tiles, with_margin

BEAM_WIDTH = 100
# Once a channel has found a flaw, it outlines shapes that a good image shows about this often.
_LENIENT_COUNT = 0.3


@dataclass(frozen=True)
class Options:
    """The choices of one scan."""

    polarity: str
    beam_width: int = BEAM_WIDTH
    effect: str = "add"
    tile_size: int | None = None

    def __post_init__(self) -> None:
        check_choice("polarity", self.polarity, POLARITIES)
        check_choice("effect", self.effect, EFFECTS)
        check_count("the beam width", self.beam_width)
        if self.tile_size is not None:
            check_count("the tile size", self.tile_size, SMALLEST_TILE)


@dataclass(frozen=True)
class Findings:
    """An image's score, its flaws with the worst first, and anything that casts doubt on them."""

    score: float
    flaws: list[Flaw]
    warnings: list[str]


@dataclass(frozen=True)
class _Outcome:
    score: float
    flaws: list[Flaw]
    traits: Traits
    glare: int


def scan_image(
    pixels: Any,
    roi: np.ndarray | None,
    detector: Detector,
    options: Options,
    megapixels: float | None = None,
) -> Findings:
    """Scan a numpy or dask array of shape (rows, columns) or (rows, columns, 3).

    With `megapixels`, the pixels are a window of a longer surface, and the false-alarm rate holds
    for every so much of that surface.
    """
    overview = overview_of(pixels, roi, detector.smallest_hole)
    if megapixels is not None:
        overview = replace(overview, megapixels=megapixels)
    windows = [with_margin(core, pixels.shape) for core in cores(pixels.shape, options.tile_size)]
    work = partial(_scan_tile, detector, options, overview)
    tiles = [tile for tile in map_tiles(work, pixels, roi, windows) if tile is not None]
    if not tiles:
        raise FieldscanError(NOTHING_TO_INSPECT)
    flaws = [flaw for tile in tiles for flaw in tile.flaws]
    warnings = []
    if detector.profile is not None:
        typical = sorted(tiles, key=lambda tile: tile.traits.misfit)[len(tiles) // 2]
        warnings += detector.profile.mismatches(typical.traits)
    if detector.profile is not None and detector.polarity not in ("both", options.polarity):
        warnings.append(
            f"the model was calibrated for {detector.polarity} flaws only; with polarity "
            f"{options.polarity} the false-alarm rate may not hold"
        )
    if any(tile.glare for tile in tiles):
        warnings.append("saturated patches show no surface, and were not inspected")
    score = max(tile.score for tile in tiles)
    return Findings(score, join(flaws) if len(tiles) > 1 else flaws, warnings)


def _scan_tile(
    detector: Detector,
    options: Options,
    overview: Overview,
    pixels: np.ndarray,
    roi: np.ndarray | None,
    window: Window,
) -> _Outcome | None:
    tile = model_tile(pixels, roi, window, overview.backdrop, detector.norms.correlations)
    if tile is None:
        return None
    score, flaws = _find_flaws(tile, detector, options, overview.megapixels)
    flaws = [flaw.shifted(window) for flaw in _measured(flaws, tile, options.effect)]
    return _Outcome(score, flaws, traits(tile, detector.norms.correlations), tile.glare)


def _find_flaws(
    tile: Tile, detector: Detector, options: Options, megapixels: float
) -> tuple[float, list[Flaw]]:
    """The score and the flaws of a tile, in an image that has `megapixels` to inspect."""
    strict, own_megapixels = detector.threshold, tile.surface.level.size / 1e6
    lenient = min(strict, math.log(own_megapixels / megapixels / _LENIENT_COUNT))
    tails, scores, candidates = dict(detector.calibration.tails), [], []
    for search in search_channels(
        tile.planes, detector.norms, options.polarity, options.beam_width
    ):
        if search.channel not in tails:
            tails[search.channel] = assumed_tail(search, own_megapixels)
        tail = tails[search.channel]
        scores.append(tail.surprise(search.best, megapixels))
        if scores[-1] >= strict:
            candidates += search.shapes(tail.score(lenient, megapixels))

    def surprise(channel: str, score: float) -> float:
        return tails[channel].surprise(score, megapixels)

    if candidates and options.polarity != "both":
        # A flaw of the other sign must be drawn too, or its halo would be taken for a flaw.
        opposite = "dark" if options.polarity == "bright" else "bright"
        for search in search_channels(tile.planes, detector.norms, opposite, options.beam_width):
            tail = tails[search.channel] = tails[search.probe.channel(-search.sign)]
            if tail.surprise(search.best, megapixels) >= strict:
                candidates += search.shapes(tail.score(strict, megapixels))
    flaws = select(Outliner(tile, options.polarity), candidates, surprise, strict, lenient)
    flaws = [flaw for flaw in flaws if flaw.sign in (0, *POLARITIES[options.polarity])]
    for chip in find_chips(tile.backdrop):
        scores.append(tails.get(CHIP, CHIP_TAIL).surprise(chip.score, megapixels))
        if scores[-1] >= strict:
            flaws.append(Flaw(chip.rows, chip.columns, "chip", 0, scores[-1], 2 * chip.score))
    # Rounding can leave a shape at the very threshold without a flaw, and then the image is clean.
    return max(scores) if flaws else min(max(scores), strict - 1e-9), flaws


def _measured(flaws: list[Flaw], tile: Tile, effect: str) -> list[Flaw]:
    if not flaws:
        return []
    flawed = np.zeros(tile.surface.level.shape, bool)
    for flaw in flaws:
        flawed[flaw.rows, flaw.columns] = True
    measured = []
    for flaw in sorted(flaws, key=lambda flaw: -flaw.surprise):
        contrast, error = intensity.measure(flaw, tile.surface, flawed)
        flaw = replace(flaw, intensity=contrast, intensity_se=error)
        if effect == "cover" and flaw.feature != "chip":
            plane = tile.planes["level/1"]
            statistic = cover.statistic(plane.values, plane.field, flaw.rows, flaw.columns)
            flaw = replace(flaw, statistic=statistic)
        measured.append(flaw)
    return measured
