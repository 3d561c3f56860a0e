"""Learn a `Detector` from good images, in two passes over them.

The first pass measures what each image has to teach. The second scores each image with what the
others taught, and those scores set the threshold.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.inspection.calibration.p_values import FOLDS, calibrate
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.evidence.norms import Norms, pool
from fieldscan.inspection.fields import diagnostics
from fieldscan.inspection.fields.tile import Tile, model_tile
from fieldscan.inspection.preparation.backdrop import Backdrop
from fieldscan.inspection.preparation.overview import NOTHING_TO_INSPECT, Overview, overview_of
from fieldscan.inspection.scanning import BEAM_WIDTH
from fieldscan.inspection.search.channels import CHIP
from fieldscan.inspection.search.chips import find_chips
from fieldscan.inspection.search.probes import measure_norms, search_channels
from fieldscan.inspection.tiling import Window, cores, map_tiles, with_margin
from fieldscan.models import robust

Result = TypeVar("Result")

# A backdrop is expected, or a hole in the part, if this share of the good images shows one.
_BACKDROP_SHARE, _HOLE_SHARE = 0.25, 0.75
# Smaller dark areas are grains of the surface, in cells.
_SMALLEST_HOLE = 8


@dataclass(frozen=True)
class Lesson:
    """What the first pass takes from a good image or tile."""

    norms: Norms
    centre: float
    checks: tuple[np.ndarray, float]


@dataclass(frozen=True)
class Trial:
    """What the second pass takes from a good image."""

    best: dict[str, float]
    megapixels: float
    traits: list[diagnostics.Traits]


def glance(pixels: Any, roi: np.ndarray | None) -> Backdrop | None:
    """Check that an image can be inspected, and return its backdrop if it shows one."""
    return overview_of(pixels, roi, math.inf).backdrop


def smallest_hole(backdrops: Sequence[Backdrop | None]) -> float | None:
    """The value for `Detector.smallest_hole`, from the good images' backdrops."""
    found = [backdrop for backdrop in backdrops if backdrop is not None]
    if len(found) < _BACKDROP_SHARE * len(backdrops):
        return None
    holes = [[size for size in backdrop.holes if size >= _SMALLEST_HOLE] for backdrop in found]
    smallest = [min(sizes) for sizes in holes if sizes]
    return float(np.median(smallest)) / 2 if len(smallest) >= _HOLE_SHARE * len(found) else math.inf


def study(pixels: Any, roi: np.ndarray | None, hole: float | None) -> list[Lesson]:
    """The first pass over one image."""
    return _over_tiles(_lesson, pixels, roi, overview_of(pixels, roi, hole), Norms())


def fold_norms(lessons: Sequence[Sequence[Lesson]]) -> list[Norms]:
    """For each image, the norms pooled from the images of the other folds."""
    folds = [
        _pooled([image for index, image in enumerate(lessons) if index % FOLDS != fold])
        for fold in range(min(FOLDS, len(lessons)))
    ]
    return [folds[index % FOLDS] for index in range(len(lessons))]


def try_out(
    pixels: Any, roi: np.ndarray | None, hole: float | None, polarity: str, norms: Norms
) -> Trial:
    """The second pass over one image."""
    overview = overview_of(pixels, roi, hole)
    tiles = _over_tiles(partial(_scores, norms, polarity), pixels, roi, overview, norms)
    best: dict[str, float] = {}
    for scores, _ in tiles:
        best |= {name: max(score, best.get(name, 0.0)) for name, score in scores.items()}
    return Trial(best, overview.megapixels, [traits for _, traits in tiles])


def conclude(
    lessons: Sequence[Sequence[Lesson]],
    trials: Sequence[Trial],
    false_alarm: float,
    polarity: str,
    hole: float | None,
) -> tuple[Detector, list[int]]:
    """The detector, and the good images that look flawed, worst first."""
    calibration, suspects = calibrate([t.best for t in trials], [t.megapixels for t in trials])
    tiles = [lesson for image in lessons for lesson in image]
    profile = diagnostics.make_profile(
        [traits for trial in trials for traits in trial.traits],
        [tile.centre for tile in tiles],
        [tile.checks for tile in tiles],
    )
    return Detector(false_alarm, polarity, hole, _pooled(lessons), calibration, profile), suspects


def _pooled(lessons: Sequence[Sequence[Lesson]]) -> Norms:
    return pool([lesson.norms for image in lessons for lesson in image])


def _lesson(tile: Tile) -> Lesson:
    centre = robust.median(robust.sample(tile.surface.grey, tile.surface.valid))
    return Lesson(measure_norms(tile.planes), centre, diagnostics.innovation_checks(tile))


def _scores(norms: Norms, polarity: str, tile: Tile) -> tuple[dict[str, float], diagnostics.Traits]:
    searches = search_channels(tile.planes, norms, polarity, BEAM_WIDTH)
    best = {search.channel: search.best for search in searches}
    if tile.backdrop is not None:
        best[CHIP] = max((chip.score for chip in find_chips(tile.backdrop)), default=0.0)
    return best, diagnostics.traits(tile, norms.correlations)


def _over_tiles(
    function: Callable[[Tile], Result],
    pixels: Any,
    roi: np.ndarray | None,
    overview: Overview,
    norms: Norms,
) -> list[Result]:
    def work(part: np.ndarray, tile_roi: np.ndarray | None, window: Window) -> Result | None:
        tile = model_tile(part, tile_roi, window, overview.backdrop, norms.correlations)
        return None if tile is None else function(tile)

    windows = [with_margin(core, pixels.shape) for core in cores(pixels.shape)]
    results = [result for result in map_tiles(work, pixels, roi, windows) if result is not None]
    if not results:
        raise FieldscanError(NOTHING_TO_INSPECT)
    return results
