"""Learn a `Detector` from good images, in three passes over them.

The first pass fills the memory. The second measures the norms of the evidence. The third scores
each image with what the other folds taught, and those scores set the threshold. Images that turn
out flawed are left out, and the last two passes are repeated.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from fieldscan.inspection.calibration.p_values import FOLDS, calibrate
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.evidence.norms import pool
from fieldscan.inspection.fields.diagnostics import make_profile
from fieldscan.inspection.fields.features import GreyScale, exposure
from fieldscan.inspection.learning import passes
from fieldscan.inspection.learning.copies import group_copies
from fieldscan.inspection.learning.memorising import SAMPLE_CELLS, Memoriser
from fieldscan.inspection.learning.passes import HeldOutScores, ImageSummary
from fieldscan.inspection.learning.screening import DOUBTED_SHARE, screen
from fieldscan.inspection.preparation.backdrop import Backdrop
from fieldscan.inspection.search.channels import PROBES

Result = TypeVar("Result")

PASSES = 3
# A backdrop is expected, or a hole in the part, if this share of the good images shows one.
_BACKDROP_SHARE, _HOLE_SHARE = 0.25, 0.75
# Smaller dark areas are grains of the surface, in cells.
_SMALLEST_HOLE = 8
# The memory sees an image shrunk to at most so many pixels, but by no more than this factor.
_SHRUNK_PIXELS, _MOST_SHRINK = 100_000, 4
# Detail counts as none below this share of a grey step, or of the surface's contrast.
_FLOOR_STEPS, _FLOOR_SHARE = 0.4, 0.02
# A change of exposure is undone up to this factor beyond those of the good images.
_EXPOSURE = 1.3
# The contents of at most so many good images are kept.
_CONTENTS = 512
_QUANTILES = {probe.name: probe.family.extremes_quantile for probe in PROBES}


class Passes(Protocol):
    def __call__(self, jobs: Mapping[int, Callable[[Any], Result]]) -> dict[int, Result]:
        """Apply to each numbered image its own job. Images that fail are left out."""


@dataclass(frozen=True)
class Fit:
    """A detector, and the images left out as flawed, kept though unusual, copied, and used."""

    detector: Detector
    flawed: list[int]
    unusual: list[int]
    copies: list[int]
    used: list[int]


def fit_detector(
    summaries: Mapping[int, ImageSummary],
    run: Passes,
    roi: np.ndarray | None,
    false_alarm: float,
    polarity: str,
) -> Fit:
    numbers = list(summaries)
    firsts = group_copies([summaries[number].signature for number in numbers])
    original = {number: numbers[first] for number, first in zip(numbers, firsts, strict=True)}
    hole = _smallest_hole([summary.overview.backdrop for summary in summaries.values()])
    uneven = any(summary.overview.uneven for summary in summaries.values())
    start = Detector(false_alarm, polarity, hole, aligns_lines=uneven)
    scale = _grey_scale(list(summaries.values()))
    job = partial(passes.sample, roi=roi, scale=scale, cells=math.ceil(SAMPLE_CELLS / len(numbers)))
    samples = run(dict.fromkeys(numbers, job))

    copies = [number for number in numbers if original[number] != number]
    flawed: list[int] = []
    while True:
        detector, trials = _learn(start, scale, samples, original, run, roi)
        distinct = list({original[number]: number for number in reversed(trials)}.values())[::-1]
        best, areas = [trials[n].best for n in distinct], [trials[n].megapixels for n in distinct]
        found = screen(
            best,
            areas,
            np.array([trials[number].landmarks for number in distinct]),
            len(flawed),
        )
        # Without the plainest flaws in its memory, the next round sees those that they hid.
        room = int(DOUBTED_SHARE * (len(numbers) - len(copies))) - len(flawed)
        if not (worst := [distinct[index] for index in found.flawed[:room]]):
            break
        flawed += worst
        left_out = {original[number] for number in worst}
        samples = {n: image for n, image in samples.items() if original[n] not in left_out}

    whole = None if roi is None else np.count_nonzero(roi)
    shares = [
        1e6 * g.overview.megapixels / (whole or math.prod(g.overview.shape))
        for g in summaries.values()
    ]
    detector = replace(
        detector, calibration=calibrate(best, areas), usual_share=float(np.median(shares))
    )
    unusual = [distinct[index] for index in found.flawed + found.unusual]
    return Fit(detector, flawed, unusual, copies, list(trials))


def _learn(
    start: Detector,
    scale: GreyScale,
    samples: Mapping[int, Sequence[passes.Sample]],
    original: Mapping[int, int],
    run: Passes,
    roi: np.ndarray | None,
) -> tuple[Detector, dict[int, HeldOutScores]]:
    """The detector of these images, without its calibration, and their trials."""
    ranks = {first: rank for rank, first in enumerate(sorted({original[n] for n in samples}))}
    fold = {number: ranks[original[number]] % FOLDS for number in samples}
    tiles = [(tile, fold[number]) for number, image in samples.items() for tile in image]
    memoriser = Memoriser(scale, *zip(*tiles, strict=True))
    memories = {f: memoriser.memory(without=f) for f in (None, *set(fold.values()))}

    def each(job: Callable[..., Result], detectors: Mapping[Any, Detector]) -> dict[int, Result]:
        return run({n: partial(job, roi=roi, detector=detectors[fold[n]]) for n in fold})

    taught = each(passes.study, {f: replace(start, memory=m) for f, m in memories.items()})
    detectors = {}
    for left_out, memory in memories.items():
        others = [image for number, image in taught.items() if fold[number] != left_out]
        contents = [np.min([tile.landmarks for tile in image], axis=0) for image in others]
        memory = replace(memory, contents=np.array(contents[:: len(others) // _CONTENTS + 1]))
        norms = pool([tile.norms for image in others for tile in image], _QUANTILES)
        detectors[left_out] = replace(start, norms=norms, memory=memory)
    trials = each(passes.score, detectors)

    studied = [tile for image in taught.values() for tile in image]
    profile = make_profile(
        [traits for trial in trials.values() for traits in trial.traits],
        [tile.centre for tile in studied],
        [tile.checks for tile in studied],
    )
    return replace(detectors[None], profile=profile), trials


def _grey_scale(summaries: Sequence[ImageSummary]) -> GreyScale:
    """The grey scale of a typical good image."""
    heights = 2 * sum(summary.overview.heights for summary in summaries) >= len(summaries)
    alike = [summary for summary in summaries if summary.overview.heights == heights]
    typical = sorted(alike, key=lambda summary: summary.unit)[len(alike) // 2]
    area, shrink = np.median([math.prod(summary.overview.shape) for summary in alike]), 1
    while area > _SHRUNK_PIXELS * shrink**2 and shrink < _MOST_SHRINK:
        shrink *= 2
    floor = max(_FLOOR_STEPS * typical.step / typical.unit, _FLOOR_SHARE * typical.contrast)
    usual = np.median([summary.quantiles for summary in alike], axis=0)
    gains = np.array([exposure(summary.quantiles, usual, typical.unit) for summary in alike])
    low, high = np.quantile(gains, [0.05, 0.95]).tolist()
    exposures = low / _EXPOSURE, high * _EXPOSURE
    colour = any(summary.colour for summary in alike)
    return GreyScale(
        shrink,
        typical.unit,
        typical.pedestal,
        typical.step,
        tuple(usual.tolist()),
        exposures,
        floor,
        colour,
    )


def _smallest_hole(backdrops: Sequence[Backdrop | None]) -> float | None:
    """The value for `Detector.smallest_hole`, from the good images' backdrops."""
    found = [backdrop for backdrop in backdrops if backdrop is not None]
    if len(found) < _BACKDROP_SHARE * len(backdrops):
        return None
    holes = [[size for size in backdrop.holes if size >= _SMALLEST_HOLE] for backdrop in found]
    smallest = [min(sizes) for sizes in holes if sizes]
    return float(np.median(smallest)) / 2 if len(smallest) >= _HOLE_SHARE * len(found) else math.inf
