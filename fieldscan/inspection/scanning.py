"""Scan one image, tile by tile if it is large."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fieldscan.doubts import Code, Doubt
from fieldscan.errors import FieldscanError
from fieldscan.inspection.detection import Plan, detect, plan_for
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.expecting.patches import Patch
from fieldscan.inspection.fields.diagnostics import Traits, traits
from fieldscan.inspection.fields.tile import Tile, model_tile
from fieldscan.inspection.flaws import Flaw, join
from fieldscan.inspection.locating.view import View
from fieldscan.inspection.measurement.maps import TileMaps, assemble
from fieldscan.inspection.options import Options
from fieldscan.inspection.preparation.camera import is_blocky
from fieldscan.inspection.preparation.gross import STRIP, gross_area, without_echoes
from fieldscan.inspection.preparation.overview import NOTHING_TO_INSPECT, Overview, overview_of
from fieldscan.inspection.search.channels import LACK
from fieldscan.inspection.search.family import POLARITIES
from fieldscan.inspection.search.lack import PLAINLY_LACKING, Contents
from fieldscan.inspection.verdict import Findings
from fieldscan.tiling import Window, cores, is_large, map_tiles, with_margin

# Below this share of the image, or of what good images show, a warning says what was inspected.
_MOST = 0.8


@dataclass(frozen=True)
class _Outcome:
    """What a tile adds to the findings. `seen` counts the inspected pixels of its core."""

    score: float
    flaws: list[Flaw]
    traits: Traits
    doubts: list[Doubt]
    landmarks: np.ndarray | None
    maps: TileMaps
    seen: int
    patches: list[Patch]


def scan_image(
    pixels: Any,
    roi: np.ndarray | None,
    detector: Detector,
    options: Options,
    megapixels: float | None = None,
    maps: bool = True,
) -> Findings:
    """Scan a numpy or dask array of shape (rows, columns) or (rows, columns, 3).

    With `megapixels`, the pixels are a window of a longer surface, and the false-alarm rate holds
    for every so much of that surface. Without `maps`, the findings have none.
    """
    if isinstance(pixels, np.ndarray) and pixels.ndim == 3 and not is_large(pixels.shape):
        # Every stage reads one band at a time, which is quicker if each lies in one piece.
        pixels = np.moveaxis(np.ascontiguousarray(np.moveaxis(pixels, 2, 0)), 0, 2)
    heights = detector.heights if options.heights is None else options.heights
    unaided = detector.profile is None
    aligns = unaided or detector.aligns_lines
    overview = overview_of(
        pixels,
        roi,
        detector.smallest_hole,
        heights,
        aligns=aligns,
        unaided=unaided,
        framing=detector.framing,
    )
    overview.check_extent(detector.least_extent, has_roi=roi is not None)
    doubts = list(_doubts(overview, detector, options))
    if detector.heights not in (None, overview.heights):
        detector = replace(detector, memory=None, album=None)
    if detector.album is not None and detector.album.shape != overview.shape:
        detector = replace(detector, album=None)
    area = megapixels or overview.megapixels
    if megapixels is None and detector.memory is None and overview.backdrop is not None:
        area *= 1 - overview.backdrop.share

    parts = cores(pixels.shape, options.tile_size)
    windows = [with_margin(core, pixels.shape) for core in parts]
    is_strip = megapixels is not None or max(overview.shape) >= STRIP * min(overview.shape)
    plan = plan_for(detector, options, area, maps)
    work = partial(_scan_tile, detector, plan, overview, is_strip, parts)
    outcomes = map_tiles(work, pixels, roi, windows)
    if not (tiles := [tile for tile in outcomes if tile is not None]):
        raise FieldscanError(NOTHING_TO_INSPECT)
    if detector.profile is not None:
        typical = sorted(tiles, key=lambda tile: tile.traits.misfit)[len(tiles) // 2]
        doubts += detector.profile.mismatches(typical.traits)
    doubts += dict.fromkeys(doubt for tile in tiles for doubt in tile.doubts)

    score, flaws = max(tile.score for tile in tiles), [f for tile in tiles for f in tile.flaws]
    flaws = join(flaws) if len(tiles) > 1 else flaws
    by_tile = [
        TileMaps(core, window) if tile is None else tile.maps
        for tile, core, window in zip(outcomes, parts, windows, strict=True)
    ]
    whole = overview.shape[0] * overview.shape[1] if roi is None else int(np.count_nonzero(roi))
    share = sum(tile.seen for tile in tiles) / whole
    if megapixels is None and share < _MOST * detector.usual_share:
        doubts.append(Doubt(Code.PARTLY_INSPECTED, _set_aside(share, overview, detector)))
    missing, plainly = None, False
    if megapixels is None and detector.memory is not None and LACK in detector.probes:
        seen = [tile.landmarks for tile in tiles if tile.landmarks is not None]
        contents = Contents(detector.memory, seen)
        (lack,) = plan.scoring.searches(contents)
        surprise = detector.calibration.tails[lack.channel].surprise(lack.best, area)
        plainly = lack.best >= PLAINLY_LACKING
        if surprise >= detector.threshold:
            missing = _whole_image(by_tile[len(by_tile) // 2], surprise, lack.channel)
        score = max(score, surprise)
    whole_maps, usual = partial(assemble, by_tile) if maps else dict, detector.usual_share
    return Findings(
        overview.shape,
        score,
        flaws,
        doubts,
        whole_maps,
        share,
        usual,
        missing,
        plainly,
        patches=[patch for tile in tiles for patch in tile.patches],
    )


def _doubts(overview: Overview, detector: Detector, options: Options) -> Iterator[Doubt]:
    yield from overview.doubts()
    if overview.heights and detector.heights is False:
        yield Doubt(
            Code.HEIGHTS, "the image holds heights, and the model was fitted without --heights"
        )
    if detector.heights and not overview.heights:
        yield Doubt(
            Code.NOT_HEIGHTS, "the image is read as brightness, and the model was fitted on heights"
        )
    if detector.profile is not None and detector.polarity not in ("both", options.polarity):
        yield Doubt(
            Code.UNCALIBRATED_POLARITY,
            f"the model was calibrated for {detector.polarity} flaws only; with polarity "
            f"{options.polarity} the false-alarm rate may not hold",
        )


def _set_aside(share: float, overview: Overview, detector: Detector) -> str:
    text = f"only {share:.0%} of it was inspected"
    if detector.memory is not None or overview.backdrop is None:
        return text
    return f"{text}, since {overview.backdrop.share:.0%} was taken for a backdrop"


def _whole_image(maps: TileMaps, surprise: float, channel: str) -> Flaw:
    """What is missing has no place. So all that was inspected is marked, or one tile of it."""
    seen = maps.inspected()
    rows, columns = np.nonzero(seen | ~seen.any())
    return Flaw(
        rows, columns, "missing", 0, surprise, 0.0, 0.0, 0.0, 0.0, gross=True, channel=channel
    ).shifted(maps.core)


def _scan_tile(
    detector: Detector,
    plan: Plan,
    overview: Overview,
    is_strip: bool,
    parts: Sequence[Window],
    pixels: np.ndarray,
    roi: np.ndarray | None,
    window: Window,
) -> _Outcome | None:
    correlations, memory = detector.norms.correlations, detector.memory
    tile = model_tile(pixels, roi, window, overview, correlations, memory, memory is not None)
    if tile is None:
        return None
    found = detect(tile, detector, plan)
    if is_strip and memory is not None and detector.profile is not None and found.flaws:

        def search(rest: np.ndarray) -> list[Flaw]:
            region = rest if roi is None else rest & roi
            other = model_tile(pixels, region, window, overview, correlations, memory, True)
            return [] if other is None else detect(other, detector, plan).flaws

        centre = None if overview.heights else detector.profile.centre
        gross = gross_area(tile.surface.grey, found.flaws, centre, detector.profile.deviation)
        if gross is not None:
            flaws = without_echoes(found.flaws, gross, POLARITIES[plan.options.polarity], search)
            marks = [(flaw.rows, flaw.columns, flaw.surprise) for flaw in flaws]
            found = replace(found, flaws=flaws, marks=marks)
    core = next(part for part in parts if with_margin(part, overview.shape) == window)
    seen = tile.seen(found.flaws)
    bits = None if seen is None else np.packbits(seen)
    maps = TileMaps(core, window, True, found.surprise, found.marks, bits)
    return _Outcome(
        found.score,
        [flaw.shifted(window) for flaw in found.flaws],
        traits(tile, correlations),
        list(_tile_doubts(tile, detector, bool(found.flaws))),
        None if tile.recall is None else tile.recall.landmarks,
        maps,
        int(np.count_nonzero(maps.inspected())),
        [patch.seen_through(View.of(window)) for patch in found.patches],
    )


def _tile_doubts(tile: Tile, detector: Detector, flawed: bool) -> Iterator[Doubt]:
    if tile.recall is None and tile.glare is not None and tile.glare.any():
        yield Doubt(Code.GLARE, "saturated patches show no surface, and were not inspected")
    if tile.lost is not None and (flawed or tile.recall is None):
        yield Doubt(
            Code.LOST_LINES,
            "whole rows or columns hold one value, as if the frame arrived only in part",
        )
    if detector.profile is None and is_blocky(tile.surface.grey):
        yield Doubt(
            Code.JPEG_SQUARES,
            "compression has left the squares of a JPEG in place of the texture, and they may pass "
            "for flaws; save at a higher quality, or fit a model on such images",
        )
