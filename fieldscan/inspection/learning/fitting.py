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

from fieldscan.inspection.calibration.calibrating import calibrate
from fieldscan.inspection.calibration.p_values import ImageScores
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.evidence.norms import pool
from fieldscan.inspection.expecting.album import MOST_PICTURES, Album, evenly
from fieldscan.inspection.fields.diagnostics import make_profile
from fieldscan.inspection.learning import passes, summaries
from fieldscan.inspection.learning.copies import group_images
from fieldscan.inspection.learning.layouts import layout_cell, layouts, place_weights
from fieldscan.inspection.learning.memorising import SAMPLE_CELLS, Memoriser, Sample
from fieldscan.inspection.learning.passes import HeldOutScores, KnownTokens, Sampling
from fieldscan.inspection.learning.screening import DOUBTED_SHARE, screen
from fieldscan.inspection.learning.summaries import ImageSummary
from fieldscan.inspection.learning.token_memory import SAMPLE_TOKENS, by_place, token_memories
from fieldscan.inspection.locating.part import Part, framing_of
from fieldscan.inspection.search.channels import LACK, PIECES, probes_for

Result = TypeVar("Result")

PASSES = 3
# The contents of at most so many good images are kept.
_CONTENTS = 512
# The tokens of up to so many tiles are kept, which spares a second run of the network.
_CACHED_TILES = 256


class Passes(Protocol):
    def __call__(self, jobs: Mapping[int, Callable[[Any], Result]]) -> dict[int, Result]:
        """Apply to each numbered image its own job. Images that fail are left out."""


@dataclass(frozen=True)
class Settings:
    """As in `fieldscan.fit`, with the choices made. With a `part`, the images show it upright."""

    roi: np.ndarray | None
    false_alarm: float
    polarity: str
    pretrained: bool
    keep_all: bool
    part: Part | None = None


@dataclass(frozen=True)
class HeldOut:
    """For a good image: the detector of the other folds, its scores by that, and its tokens."""

    detector: Detector
    scores: ImageScores
    tokens: KnownTokens


@dataclass(frozen=True)
class Fit:
    """A detector, and the images left out as flawed, kept though unusual, copied, and used.

    It was calibrated on the images in `held_out`.
    """

    detector: Detector
    flawed: list[int]
    unusual: list[int]
    copies: list[int]
    used: list[int]
    held_out: dict[int, HeldOut]


@dataclass(frozen=True)
class _Round:
    """The detector of some images, without its calibration, and what scored each of them."""

    detector: Detector
    held_out: dict[int, Detector]
    scores: dict[int, HeldOutScores]


def fit_detector(images: Mapping[int, ImageSummary], run: Passes, settings: Settings) -> Fit:
    numbers, described, roi = list(images), list(images.values()), settings.roi
    firsts, folds = group_images([image.signature for image in described])
    original = {number: numbers[first] for number, first in zip(numbers, firsts, strict=True)}
    fold = dict(zip(numbers, folds, strict=True))
    is_plain = summaries.is_plain(described)
    probes = probes_for(settings.pretrained, is_plain)
    # The search for a part tells when there is none.
    probes += (LACK,) * (settings.part is None)
    # The tokens are spent on a part alone, and so the grid that holds them is larger.
    share = 1.0 if settings.part is None else summaries.usual_share(described, None)
    sampling = Sampling(
        summaries.grey_scale(described),
        math.ceil(SAMPLE_CELLS / len(numbers)),
        summaries.tokeniser(described, share) if settings.pretrained else None,
        math.ceil(SAMPLE_TOKENS / len(numbers)),
        keeps_tokens=False,
        probes=probes,
        layout_cell=layout_cell(described[0].overview.shape),
        framing=framing_of(settings.part),
    )
    jobs, room = {}, _CACHED_TILES * share
    distinct = [number for number in numbers if original[number] == number]
    is_texture = is_plain and settings.part is None
    pictured = [] if is_texture else [distinct[n] for n in evenly(len(distinct), MOST_PICTURES)]
    for number, image in images.items():
        room -= image.tiles
        own = replace(sampling, keeps_tokens=room >= 0, keeps_picture=number in pictured)
        jobs[number] = partial(passes.sample, roi=roi, sampling=own)
    samples = run(jobs)
    start = Detector(
        settings.false_alarm,
        settings.polarity,
        summaries.smallest_hole(described),
        usual_share=summaries.usual_share(described, roi),
        probes=probes,
        aligns_lines=any(image.overview.uneven for image in described),
        least_extent=min(image.overview.extent for image in described),
        part=settings.part,
    )

    copies = [number for number in numbers if original[number] != number]
    flawed: list[int] = []
    while True:
        learnt = _learn(start, sampling, samples, fold, run, roi)
        distinct = list({original[n]: n for n in reversed(learnt.scores)}.values())[::-1]
        scores = [
            ImageScores(
                learnt.scores[n].best, learnt.scores[n].megapixels, fold[n], images[n].digest
            )
            for n in distinct
        ]
        contents = np.array([learnt.scores[number].landmarks for number in distinct])
        looks = np.array([images[number].look for number in distinct])
        found = screen(scores, contents, looks, len(flawed))
        # Without the plainest flaws in its memory, the next round sees those that they hid.
        spare = int(DOUBTED_SHARE * (len(numbers) - len(copies))) - len(flawed)
        if settings.keep_all or not (worst := [distinct[index] for index in found.flawed[:spare]]):
            break
        flawed += worst
        left_out = {original[number] for number in worst}
        samples = {n: image for n, image in samples.items() if original[n] not in left_out}

    album = Album.of([(s[0].shape, s[0].picture) for s in samples.values() if s[0].picture])
    detector = replace(learnt.detector, calibration=calibrate(scores), album=album)
    unusual = [distinct[index] for index in found.flawed + found.unusual]
    held = {
        number: HeldOut(learnt.held_out[number], own, _known_tokens(samples[number]))
        for number, own in zip(distinct, scores, strict=True)
    }
    return Fit(detector, flawed, unusual, copies, list(learnt.scores), held)


def _known_tokens(samples: Sequence[Sample]) -> KnownTokens:
    return [(each.window, each.all_tokens) for each in samples]


def _learn(
    start: Detector,
    sampling: Sampling,
    samples: Mapping[int, Sequence[Sample]],
    fold: Mapping[int, int],
    run: Passes,
    roi: np.ndarray | None,
) -> _Round:
    tiles = [tile for image in samples.values() for tile in image]
    folds = [fold[number] for number, image in samples.items() for _ in image]
    places = {}
    if sampling.scale.pedestal is not None:
        places = layouts(list(samples.values()), [fold[n] for n in samples], sampling.layout_cell)
        start = replace(start, probes=start.probes + (PIECES,) * bool(places))
    is_rigid = start.part is not None and bool(places)
    memoriser = Memoriser(sampling.scale, tiles, folds)
    memories = {f: memoriser.memory(f, is_rigid) for f in (None, *set(folds))}
    study = partial(passes.study, roi=roi, by_place=is_rigid)
    taught = run(
        {n: partial(study, detector=replace(start, memory=memories[fold[n]])) for n in samples}
    )

    tokens = {}
    if sampling.tokeniser is not None:
        tokens = token_memories(sampling.tokeniser, [tile.tokens for tile in tiles], folds)
        tokens = tokens if start.part is None else by_place(tokens, tiles, folds)
    detectors, pools = {}, {probe.name: probe.family.pool for probe in start.probes}
    for left_out, memory in memories.items():
        others = [image for number, image in taught.items() if fold[number] != left_out]
        contents = [np.min([tile.landmarks for tile in image], axis=0) for image in others]
        kept = np.array(contents[:: len(others) // _CONTENTS + 1])
        memory = replace(
            memory, contents=kept, tokens=tokens.get(left_out), layout=places.get(left_out)
        )
        norms = pool([tile.norms for image in others for tile in image], pools)
        if is_rigid:
            weights = place_weights(others, tiles[0].shape, sampling.scale.cell)
            norms = replace(norms, places=weights)
        detectors[left_out] = replace(start, norms=norms, memory=memory)
    held_out = {number: detectors[fold[number]] for number in taught}
    score = partial(passes.score, roi=roi)
    known = {number: _known_tokens(samples[number]) for number in held_out}
    scores = run({n: partial(score, detector=d, tokens=known[n]) for n, d in held_out.items()})

    studied = [tile for image in taught.values() for tile in image]
    profile = make_profile(
        [traits for image in scores.values() for traits in image.traits],
        [tile.centre for tile in studied],
        [tile.checks for tile in studied],
    )
    return _Round(replace(detectors[None], profile=profile), held_out, scores)
