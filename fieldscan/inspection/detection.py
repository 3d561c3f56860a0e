"""Search one tile, and outline and measure what is beyond the threshold."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fieldscan.inspection.calibration.assumed import CHIP_TAIL, assumed_tail
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.evidence.borders import damp_frame
from fieldscan.inspection.fields.memory import NOVELTY
from fieldscan.inspection.fields.planes import LEVEL_PLANES, SHADE
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw
from fieldscan.inspection.measurement import intensity
from fieldscan.inspection.measurement.maps import MAP_CELL, HeatMap
from fieldscan.inspection.measurement.statistic import statistic
from fieldscan.inspection.options import Options
from fieldscan.inspection.outlining.drawing import draw_flaws
from fieldscan.inspection.outlining.masks import Outliner
from fieldscan.inspection.search.candidates import Candidate
from fieldscan.inspection.search.channels import BLOTS, CHIP
from fieldscan.inspection.search.chips import find_chips
from fieldscan.inspection.search.family import POLARITIES
from fieldscan.inspection.search.novelty import novelty_of
from fieldscan.inspection.search.probes import probe_evidence

# Once a channel has found a flaw, it outlines shapes that a good image shows about this often.
_LENIENT_COUNT = 0.3

Mark = tuple[np.ndarray, np.ndarray, float]


@dataclass(frozen=True)
class Detection:
    """A tile's score and flaws, with `TileMaps.coarse` and `TileMaps.marks`."""

    score: float
    flaws: list[Flaw]
    surprise: np.ndarray
    marks: list[Mark]


def detect(tile: Tile, detector: Detector, options: Options, megapixels: float) -> Detection:
    """Inspect a tile of an image that has `megapixels` to inspect."""
    strict, own_megapixels = detector.threshold, tile.surface.level.size / 1e6
    lenient = min(strict, math.log(own_megapixels / megapixels / _LENIENT_COUNT))
    tails, norms = dict(detector.calibration.tails), detector.norms
    candidates: list[Candidate] = []
    heat, score, worst = HeatMap(tile.surface.level.shape), -math.inf, None
    remembers = detector.memory is not None
    probed = list(probe_evidence(tile, options.polarity, norms, remembers, options.effect))
    if detector.profile is not None and not remembers:
        # A model of format 1 has no tail for stains, and an assumed one would raise its false alarms.
        probed = [(probe, evidence) for probe, evidence in probed if probe.plane != SHADE]
    for probe, evidence in probed:
        signs, extremes = probe.signs(options.polarity), norms.tails.get(probe.name)
        for search in probe.family.search(probe, evidence, signs, extremes, options.beam_width):
            if search.channel not in tails:
                tails[search.channel] = assumed_tail(search, own_megapixels)
            tail = tails[search.channel]
            if (value := tail.surprise(search.best, megapixels)) > score:
                score, worst = value, search
            if value >= strict:
                candidates += search.shapes(tail.score(lenient, megapixels))
            if (
                evidence.cell >= MAP_CELL
                and (scores := probe.family.by_site(evidence, search)) is not None
            ):
                heat.add(tail.surprises(scores, megapixels), evidence.cell)

    if candidates and options.polarity != "both":
        # A flaw of the other sign must be drawn too, or its halo would be taken for a flaw.
        opposite = [-sign for sign in POLARITIES[options.polarity]]
        for probe, evidence in probed:
            extremes, signs = (
                norms.tails.get(probe.name),
                opposite * (probe.plane in LEVEL_PLANES and probe.feature == "brightness"),
            )
            for search in probe.family.search(probe, evidence, signs, extremes, options.beam_width):
                tail = tails[search.channel] = tails[probe.channel(-search.sign)]
                if tail.surprise(search.best, megapixels) >= strict:
                    candidates += search.shapes(tail.score(strict, megapixels))

    def surprise(channel: str, score: float) -> float:
        return tails[channel].surprise(score, megapixels)

    outliner = Outliner(tile, options.polarity)
    novelty = None
    if candidates and (cells := {probe.plane: each for probe, each in probed}.get(NOVELTY)):
        novelty = damp_frame(cells.values, cells.border), novelty_of(tails[BLOTS].level)
    chips = []
    if tile.backdrop is not None:
        tail = tails.get(CHIP, CHIP_TAIL)
        least = tail.score(min(score, strict), megapixels)
        for chip in find_chips(tile.backdrop, np.isfinite(tile.surface.grey), least):
            score = max(score, value := tail.surprise(chip.score, megapixels))
            if value >= strict:
                chips.append(Flaw(chip.rows, chip.columns, "chip", 0, value))
    flaws = draw_flaws(outliner, candidates, surprise, (strict, lenient), novelty, chips)
    flaws = [
        flaw
        for flaw in flaws
        if options.polarity == "both"
        or flaw.feature == "chip"
        or flaw.sign in POLARITIES[options.polarity]
    ]
    marks = [(flaw.rows, flaw.columns, flaw.surprise) for flaw in flaws]
    if not flaws:
        # Rounding can leave a shape at the very threshold without a flaw; the image is then clean.
        score = min(score, strict - 1e-9)
        if worst is not None and (shapes := worst.shapes(worst.best)):
            marks = [(*outliner.centres(max(shapes, key=lambda shape: shape.score)), score)]
    return Detection(score, _measured(flaws, tile, options.effect), heat.below(score), marks)


def _measured(flaws: list[Flaw], tile: Tile, effect: str) -> list[Flaw]:
    if not flaws:
        return []
    flawed = np.zeros(tile.surface.level.shape, bool)
    for flaw in flaws:
        flawed[flaw.rows, flaw.columns] = True
    measured = []
    for flaw in sorted(flaws, key=lambda flaw: -flaw.surprise):
        contrast, error = intensity.measure(flaw, tile.surface, flawed)
        glr = statistic(flaw, tile, effect)
        measured.append(replace(flaw, statistic=glr, intensity=contrast, intensity_se=error))
    return measured
