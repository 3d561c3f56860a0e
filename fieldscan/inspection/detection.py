"""Search one tile, and outline and measure what is beyond the threshold."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fieldscan.inspection.calibration.assumed import CHIP_TAIL, assumed_tail
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.evidence.borders import damp_frame
from fieldscan.inspection.evidence.whitening import Evidence
from fieldscan.inspection.fields.memory import NOVELTY
from fieldscan.inspection.fields.planes import LEVEL_PLANES, SHADE
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, cells_of
from fieldscan.inspection.measurement import intensity
from fieldscan.inspection.measurement.contrast import contrast
from fieldscan.inspection.measurement.maps import MAP_CELL, HeatMap
from fieldscan.inspection.measurement.statistic import statistic
from fieldscan.inspection.options import Options
from fieldscan.inspection.outlining.drawing import draw_flaws
from fieldscan.inspection.outlining.masks import Outliner
from fieldscan.inspection.search.candidates import Candidate, Search
from fieldscan.inspection.search.channels import BLOTS, CHIP
from fieldscan.inspection.search.chips import find_chips
from fieldscan.inspection.search.family import POLARITIES, Probe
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
    tally = _Tally(tile, detector, options, megapixels)
    tally.search()
    if tally.candidates and options.polarity != "both":
        tally.search_opposite()
    chips, outliner = tally.chips(), Outliner(tile, options.polarity)
    limits = tally.strict, tally.lenient
    flaws = [
        flaw
        for flaw in draw_flaws(
            outliner, tally.candidates, tally.surprise, limits, tally.novelty(), chips
        )
        if options.polarity == "both"
        or flaw.feature == "chip"
        or flaw.sign in POLARITIES[options.polarity]
    ]
    score, marks = tally.score, [(flaw.rows, flaw.columns, flaw.surprise) for flaw in flaws]
    if not flaws:
        # Rounding can leave a shape at the very threshold without a flaw; the image is then clean.
        score = min(score, tally.strict - 1e-9)
        if tally.worst is not None and (shapes := tally.worst.shapes(tally.worst.best)):
            marks = [(*outliner.centres(max(shapes, key=lambda shape: shape.score)), score)]
    return Detection(
        score, _measured(flaws, tile, detector, options.effect), tally.heat.below(score), marks
    )


class _Tally:
    """Runs the channels, and keeps the highest surprise and the shapes beyond the threshold."""

    def __init__(self, tile: Tile, detector: Detector, options: Options, megapixels: float) -> None:
        self._tile, self._options, self._megapixels = tile, options, megapixels
        self._tails, self._norms = dict(detector.calibration.tails), detector.norms
        self._own_megapixels = tile.surface.level.size / 1e6
        self.strict = detector.threshold
        self.lenient = min(
            self.strict, math.log(self._own_megapixels / megapixels / _LENIENT_COUNT)
        )
        self.score, self.heat = -math.inf, HeatMap(tile.surface.level.shape)
        self.worst: Search | None = None
        self.candidates: list[Candidate] = []
        remembers = detector.memory is not None
        probed = probe_evidence(tile, options.polarity, self._norms, remembers, options.effect)
        # A model of format 1 has no tail for stains, and an assumed one would add false alarms.
        skipped = SHADE if detector.profile is not None and not remembers else None
        self._probed = [(probe, evidence) for probe, evidence in probed if probe.plane != skipped]

    def surprise(self, channel: str, score: float) -> float:
        return self._tails[channel].surprise(score, self._megapixels)

    def search(self) -> None:
        for probe, evidence in self._probed:
            for search in self._searches(probe, evidence, probe.signs(self._options.polarity)):
                if search.channel not in self._tails:
                    self._tails[search.channel] = assumed_tail(search, self._own_megapixels)
                if (value := self._collect(search, self.lenient)) > self.score:
                    self.score, self.worst = value, search
                if evidence.cell < MAP_CELL:
                    continue
                if (scores := probe.family.by_site(evidence, search)) is not None:
                    tail = self._tails[search.channel]
                    self.heat.add(tail.surprises(scores, self._megapixels), evidence.cell)

    def search_opposite(self) -> None:
        """A flaw of the other sign must be drawn too, or its halo would be taken for a flaw."""
        signs = [-sign for sign in POLARITIES[self._options.polarity]]
        for probe, evidence in self._probed:
            if probe.plane in LEVEL_PLANES and probe.feature == "brightness":
                for search in self._searches(probe, evidence, signs):
                    self._tails[search.channel] = self._tails[probe.channel(-search.sign)]
                    self._collect(search, self.strict)

    def chips(self) -> list[Flaw]:
        if (backdrop := self._tile.backdrop) is None:
            return []
        tail = self._tails.setdefault(CHIP, CHIP_TAIL)
        least = tail.score(self.strict, self._megapixels)
        chips = [
            Flaw(chip.rows, chip.columns, "chip", 0, self.surprise(CHIP, chip.score))
            for chip in find_chips(backdrop, np.isfinite(self._tile.surface.grey), least)
        ]
        self.score = max([self.score, *(chip.surprise for chip in chips)])
        return chips

    def novelty(self) -> tuple[np.ndarray, float] | None:
        """The novelty to outline from, and the highest that a typical good image has."""
        cells = {probe.plane: evidence for probe, evidence in self._probed}.get(NOVELTY)
        if cells is None or not self.candidates:
            return None
        return damp_frame(cells.values, cells.border), novelty_of(self._tails[BLOTS].level)

    def _searches(self, probe: Probe, evidence: Evidence, signs: Sequence[int]) -> Iterator[Search]:
        extremes = self._norms.tails.get(probe.name)
        return probe.family.search(probe, evidence, signs, extremes, self._options.beam_width)

    def _collect(self, search: Search, floor: float) -> float:
        """The surprise of a search. Beyond the threshold, its shapes down to `floor` are kept."""
        if (value := self.surprise(search.channel, search.best)) >= self.strict:
            least = self._tails[search.channel].score(floor, self._megapixels)
            self.candidates += search.shapes(least)
        return value


def _measured(flaws: list[Flaw], tile: Tile, detector: Detector, effect: str) -> list[Flaw]:
    if not flaws:
        return []
    flawed = cells_of(flaws, 1, tile.surface.level.shape)
    measured, surface, lost = [], tile.surface, tile.lost
    bands = surface.grey[..., None]
    if tile.pixels.ndim == 3 and surface.pedestal is not None:
        bands = tile.pixels if surface.valid is None else tile.pixels + 0 * bands
    # Heights have lost their offset.
    usual = None
    if detector.profile is not None:
        usual = 0.0 if surface.pedestal is None else detector.profile.centre
    for flaw in sorted(flaws, key=lambda flaw: -flaw.surprise):
        difference, error = intensity.measure(flaw, surface, flawed)
        measured.append(
            replace(
                flaw,
                statistic=statistic(flaw, tile, effect),
                intensity=difference,
                intensity_se=error,
                contrast=max(contrast(flaw, bands, flawed, usual), abs(difference)),
                gross=lost is not None and bool(lost[flaw.rows, flaw.columns].any()),
            )
        )
    return measured
