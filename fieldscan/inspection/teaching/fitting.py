"""Teach a fitted detector with flawed examples.

A first pass takes sites from the good images and from the examples. Each image is then scored by a
discriminant that saw neither its fold of the good images nor its fold of the examples. Those scores
tell whether the examples help, and set the threshold. Last, the examples' flaws teach the classes.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.inspection.calibration.calibrating import calibrate
from fieldscan.inspection.calibration.p_values import ImageScores
from fieldscan.inspection.detection import detect, plan_for
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.evidence.views import Views
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw
from fieldscan.inspection.learning import passes
from fieldscan.inspection.learning.copies import group_images, signature
from fieldscan.inspection.learning.fitting import Fit, HeldOut, Passes
from fieldscan.inspection.learning.passes import KnownTokens
from fieldscan.inspection.options import Options
from fieldscan.inspection.search.channels import TAUGHT
from fieldscan.inspection.search.scoring import best_scores
from fieldscan.inspection.teaching.classes import describe_flaw, learn_classes
from fieldscan.inspection.teaching.discriminant import (
    Discriminant,
    GoodSites,
    discriminate,
    flawed_sites,
    good_sites,
)
from fieldscan.inspection.teaching.sites import coverage, sites_of
from fieldscan.inspection.teaching.teaching import Example, Teaching
from fieldscan.inspection.teaching.weighing import FEWEST_EXAMPLES, weigh
from fieldscan.tiling import Window

Result = TypeVar("Result")

# At most so many good tiles give sites.
_GOOD_TILES = 128
# So many of an example's flaws stand for its class.
_FLAWS = 3
# An example that is not found is outlined at a threshold this far below its score.
_BELOW_SCORE = 0.01


class ExamplePasses(Protocol):
    def __call__(self, jobs: Mapping[int, Callable[[Any, Any], Result]]) -> dict[int, Result]:
        """Apply to each example and its mask its own job. Examples that fail are left out."""


@dataclass(frozen=True)
class _Studied:
    """An example's scores before any teaching, its flaw's sites, and the tokens of its tile."""

    scores: passes.HeldOutScores
    vectors: np.ndarray
    signature: np.ndarray
    tokens: KnownTokens


def teach(
    fit: Fit,
    run: Passes,
    examples: Mapping[int, Example],
    run_examples: ExamplePasses,
    roi: np.ndarray | None,
) -> Detector:
    detector = fit.detector
    studied = run_examples(dict.fromkeys(examples, partial(_study, roi=roi, detector=detector)))
    firsts, folds = group_images([example.signature for example in studied.values()])
    fold = dict(zip(studied, folds, strict=True))
    detector = replace(detector, teaching=Teaching(tuple(examples[n] for n in studied)))
    if len(set(firsts)) >= FEWEST_EXAMPLES and len(set(folds)) > 1:
        detector = _with_discriminant(detector, fit, run, studied, fold, run_examples, roi)
    if not any(examples[number].label for number in studied):
        return detector
    outline = partial(_describe, roi=roi, detector=detector)
    flaws = run_examples({n: partial(outline, tokens=each.tokens) for n, each in studied.items()})
    described = [(examples[n].label, own) for n, own in flaws.items() if own]
    assert detector.teaching is not None
    return replace(detector, teaching=replace(detector.teaching, classes=learn_classes(described)))


def _with_discriminant(
    detector: Detector,
    fit: Fit,
    run: Passes,
    studied: Mapping[int, _Studied],
    fold: Mapping[int, int],
    run_examples: ExamplePasses,
    roi: np.ndarray | None,
) -> Detector:
    """The detector with the outcome of cross-validation, and recalibrated if that is a gain."""
    assert detector.memory is not None
    assert detector.teaching is not None
    good, pretrained = fit.held_out, detector.memory.tokens is not None
    some = list(good)[:: len(good) // _GOOD_TILES + 1]
    sites = run({n: partial(_good_sites, roi=roi, image=good[n]) for n in some})
    tiles = [(good[number].scores.fold, tile) for number, image in sites.items() for tile in image]
    tiles = tiles[:: len(tiles) // _GOOD_TILES + 1]

    def without(left_out: int | None) -> Discriminant:
        # A lone fold has to stand for the others.
        others = [tile for own, tile in tiles if own != left_out] or [tile for _, tile in tiles]
        vectors = [each.vectors for number, each in studied.items() if fold[number] != left_out]
        return discriminate(others, vectors, standardise=not pretrained)

    folds = {*fold.values(), *(image.scores.fold for image in good.values())}
    by_fold = {each: without(each) for each in folds}
    score = partial(_score, roi=roi)
    sound = run(
        {
            n: partial(score, detector=g.detector, tokens=g.tokens, taught=by_fold[g.scores.fold])
            for n, g in good.items()
        }
    )
    unsound = run_examples(
        {
            n: partial(score, detector=detector, tokens=each.tokens, taught=by_fold[fold[n]])
            for n, each in studied.items()
        }
    )
    good_scores = [
        replace(good[n].scores, best={**good[n].scores.best, **new}) for n, new in sound.items()
    ]
    flawed_scores = [
        ImageScores({**studied[n].scores.best, **new}, studied[n].scores.megapixels, fold[n])
        for n, new in unsound.items()
    ]
    channels = [probe.channel(1) for probe in TAUGHT[pretrained]]
    found = weigh(good_scores, flawed_scores, channels, detector.false_alarm)
    teaching = replace(detector.teaching, before=found.before, after=found.after)
    if found.weights is None:
        return replace(detector, teaching=teaching)
    return replace(
        detector,
        probes=detector.probes + TAUGHT[pretrained],
        calibration=calibrate(good_scores, found.gains),
        teaching=replace(teaching, discriminant=without(None)),
    )


def _good_sites(pixels: Any, roi: np.ndarray | None, image: HeldOut) -> list[GoodSites]:
    def take(tile: Tile, window: Window) -> GoodSites:
        return good_sites(sites_of(tile))

    overview = image.detector.overview(pixels, roi)
    return passes.over_tiles(take, pixels, roi, overview, image.detector, image.tokens)


def _study(
    pixels: Any, mask: np.ndarray | None, roi: np.ndarray | None, detector: Detector
) -> _Studied:
    def take(
        tile: Tile, window: Window
    ) -> tuple[float, np.ndarray, np.ndarray, KnownTokens] | None:
        sites, marked = sites_of(tile), None
        if mask is not None:
            inside = mask[window] & np.isfinite(tile.surface.grey)
            if not inside.any():
                return None
            rows, columns = np.nonzero(inside)
            marked = coverage(rows, columns, tile, sites.novelty.shape) > 0
        return *flawed_sites(sites, marked), signature(tile.surface.grey), [(window, tile.tokens)]

    if mask is not None and roi is not None and mask.shape == roi.shape and not (mask & roi).any():
        raise FieldscanError("its mask lies outside the ROI")
    tiles = passes.over_tiles(take, pixels, roi, detector.overview(pixels, roi), detector)
    _, vectors, pattern, tokens = max(filter(None, tiles), key=lambda tile: tile[0])
    return _Studied(passes.score(pixels, roi, detector, tokens), vectors, pattern, tokens)


def _score(
    pixels: Any,
    mask: np.ndarray | None = None,
    *,
    roi: np.ndarray | None,
    detector: Detector,
    tokens: KnownTokens,
    taught: Discriminant,
) -> dict[str, float]:
    """The best scores of the taught channels. As in a scan, the mask has no say."""

    def search(tile: Tile, window: Window) -> dict[str, float]:
        views = Views(Teaching((), taught).with_plane(tile), detector.norms, remembers=True)
        return best_scores(views, TAUGHT[tile.tokens is not None], "both", detector.norms)

    overview = detector.overview(pixels, roi)
    tiles = passes.over_tiles(search, pixels, roi, overview, detector, tokens)
    return {name: max(tile[name] for tile in tiles) for name in tiles[0]}


def _describe(
    pixels: Any,
    mask: np.ndarray | None,
    roi: np.ndarray | None,
    detector: Detector,
    tokens: KnownTokens,
) -> list[np.ndarray]:
    """The example's worst flaws as a scan would outline them, of those that touch any mask."""
    overview, options = detector.overview(pixels, roi), Options(detector.polarity)

    def worst(tile: Tile, window: Window) -> list[tuple[float, np.ndarray]]:
        found = detect(tile, detector, plan_for(detector, options, overview.megapixels, maps=False))
        if not found.flaws and np.isfinite(found.score):
            lenient = detector.at(None, found.score - _BELOW_SCORE)
            found = detect(
                tile, lenient, plan_for(lenient, options, overview.megapixels, maps=False)
            )
        flaws = found.flaws
        if mask is not None:
            inside = mask[window] & np.isfinite(tile.surface.grey)
            flaws = [flaw for flaw in flaws if inside[flaw.rows, flaw.columns].any()]
            if not flaws and inside.any():
                rows, columns = np.nonzero(inside)
                flaws = [Flaw(rows, columns, "texture", 0, -np.inf)]
        return [(flaw.surprise, describe_flaw(flaw, tile)) for flaw in flaws[:_FLAWS]]

    tiles = passes.over_tiles(worst, pixels, roi, overview, detector, tokens)
    flaws = sorted((flaw for tile in tiles for flaw in tile), key=lambda flaw: -flaw[0])
    return [description for _, description in flaws[:_FLAWS]]
