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
from fieldscan.inspection import diagnostics
from fieldscan.inspection.background import Background, pool
from fieldscan.inspection.calibration import FOLDS, calibrate
from fieldscan.inspection.channels import CHIP
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.part import Backdrop, find_chips
from fieldscan.inspection.probing import measure_background, run_probes
from fieldscan.inspection.scanning import BEAM_WIDTH
from fieldscan.inspection.survey import NOTHING_TO_INSPECT, Survey, survey
from fieldscan.inspection.tiling import Window, cores, map_tiles, with_margin
from fieldscan.inspection.view import View, look
from fieldscan.models import robust

Result = TypeVar("Result")

# A backdrop is expected, or a hole in the part, if this share of the good images shows one.
_BACKDROP_SHARE, _HOLE_SHARE = 0.25, 0.75
# Smaller dark areas are grains of the surface, in cells.
_SMALLEST_HOLE = 8


@dataclass(frozen=True)
class Lesson:
    """What the first pass takes from a good image or tile."""

    background: Background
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
    return survey(pixels, roi, math.inf).backdrop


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
    return _over_views(_lesson, pixels, roi, survey(pixels, roi, hole), Background())


def backgrounds(lessons: Sequence[Sequence[Lesson]]) -> list[Background]:
    """For each image, the background pooled from the images of the other folds."""
    folds = [
        _pooled([image for index, image in enumerate(lessons) if index % FOLDS != fold])
        for fold in range(min(FOLDS, len(lessons)))
    ]
    return [folds[index % FOLDS] for index in range(len(lessons))]


def try_out(
    pixels: Any, roi: np.ndarray | None, hole: float | None, polarity: str, background: Background
) -> Trial:
    """The second pass over one image."""
    overview = survey(pixels, roi, hole)
    tiles = _over_views(partial(_scores, background, polarity), pixels, roi, overview, background)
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


def _pooled(lessons: Sequence[Sequence[Lesson]]) -> Background:
    return pool([lesson.background for image in lessons for lesson in image])


def _lesson(view: View) -> Lesson:
    centre = robust.median(robust.sample(view.surface.grey, view.surface.valid))
    return Lesson(measure_background(view.planes), centre, diagnostics.innovation_checks(view))


def _scores(
    background: Background, polarity: str, view: View
) -> tuple[dict[str, float], diagnostics.Traits]:
    searches = run_probes(view.planes, background, polarity, BEAM_WIDTH)
    best = {search.channel: search.best for search in searches}
    if view.backdrop is not None:
        best[CHIP] = max((chip.score for chip in find_chips(view.backdrop)), default=0.0)
    return best, diagnostics.traits(view, background.correlations)


def _over_views(
    function: Callable[[View], Result],
    pixels: Any,
    roi: np.ndarray | None,
    overview: Survey,
    background: Background,
) -> list[Result]:
    def work(tile: np.ndarray, tile_roi: np.ndarray | None, window: Window) -> Result | None:
        view = look(tile, tile_roi, window, overview.backdrop, background.correlations)
        return None if view is None else function(view)

    windows = [with_margin(core, pixels.shape) for core in cores(pixels.shape)]
    results = [result for result in map_tiles(work, pixels, roi, windows) if result is not None]
    if not results:
        raise FieldscanError(NOTHING_TO_INSPECT)
    return results
