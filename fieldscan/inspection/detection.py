"""Search one tile, and outline and measure what is beyond the threshold."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fieldscan.inspection.calibration.assumed import assumed_tail, usual_tail
from fieldscan.inspection.calibration.p_values import support
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.evidence.views import Views
from fieldscan.inspection.fields.planes import LEVEL_PLANES
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, cells_of
from fieldscan.inspection.measurement import intensity
from fieldscan.inspection.measurement.contrast import contrast
from fieldscan.inspection.measurement.maps import HeatMap
from fieldscan.inspection.measurement.statistic import statistic
from fieldscan.inspection.options import Options
from fieldscan.inspection.outlining.drawing import draw_flaws, seeds_of
from fieldscan.inspection.outlining.novelty import novelty_map
from fieldscan.inspection.outlining.tracing import Tracer
from fieldscan.inspection.search.candidates import Candidate, Search
from fieldscan.inspection.search.channels import CHANNELS, channels_for
from fieldscan.inspection.search.family import POLARITIES
from fieldscan.inspection.search.scoring import Scoring

# Once a channel has found a flaw, it outlines shapes that a good image shows about this often.
_LENIENT_COUNT = 0.3
# Below this surprise a score need not be exact, unless the threshold is as low.
EXACT_FROM = 2.0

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
    if detector.teaching is not None:
        tile = detector.teaching.with_plane(tile)
    tally = _Tally(tile, detector, options, megapixels)
    tally.search()
    if tally.candidates and options.polarity != "both":
        tally.search_opposite()
    tracer = Tracer(tile)
    seeds = seeds_of(tracer, tally.candidates, tally.surprise, (tally.strict, tally.lenient))
    novelty = novelty_map(tally.views, tally.tails, tile.surface.lighting.shape) if seeds else None
    flaws = [
        flaw
        for flaw in (draw_flaws(tile, seeds, novelty) if seeds else [])
        if options.polarity == "both"
        or flaw.feature in ("chip", "cover")
        or flaw.sign in POLARITIES[options.polarity]
    ]
    if detector.teaching is not None:
        flaws = detector.teaching.labelled(flaws, tile)
    score, marks = tally.score, [(flaw.rows, flaw.columns, flaw.surprise) for flaw in flaws]
    if not flaws:
        # Rounding can leave a shape at the very threshold without a flaw; the image is then clean.
        score = min(score, tally.strict - 1e-9)
        if tally.worst is not None and (shapes := tally.worst.shapes(tally.worst.best)):
            marks = [(*tracer.centres(max(shapes, key=lambda shape: shape.score)), score)]
    return Detection(
        score, _measured(flaws, tile, detector, options.effect), tally.heat.below(score), marks
    )


def scoring_for(detector: Detector, options: Options, megapixels: float) -> Scoring:
    """A model searches the channels that it has a tail for, since any other would add false alarms.

    The exceptions are asked for by name: another polarity, or covers.
    """
    tails, fitted = detector.calibration.tails, channels_for(detector.polarity, "add")
    floors = {}
    for name in channels_for(options.polarity, options.effect):
        if name in tails or not tails or name not in fitted:
            tail = tails.get(name) or usual_tail(CHANNELS[name])
            floors[name] = tail.score(min(EXACT_FROM, detector.threshold), megapixels)
    return Scoring(floors, detector.norms, options.beam_width)


class _Tally:
    """Runs the channels, and keeps the highest surprise and the shapes beyond the threshold."""

    def __init__(self, tile: Tile, detector: Detector, options: Options, megapixels: float) -> None:
        self._tile, self._options, self._megapixels = tile, options, megapixels
        self.tails = dict(detector.calibration.tails)
        self._own_megapixels = tile.surface.level.size / 1e6
        self.strict = detector.threshold
        self.lenient = min(
            self.strict, math.log(self._own_megapixels / megapixels / _LENIENT_COUNT)
        )
        self.lenient = min(
            (t.bent(self.lenient) for t in self.tails.values()), default=self.lenient
        )
        self.score, self.heat = -math.inf, HeatMap(tile.surface.level.shape)
        self.worst: Search | None = None
        self.candidates: list[Candidate] = []
        self.views = Views(tile, detector.norms, detector.memory is not None)
        self._scoring = scoring_for(detector, options, megapixels)

    def surprise(self, channel: str, score: float) -> float:
        return self.tails[channel].surprise(score, self._megapixels)

    def search(self) -> None:
        surprises = {}
        for search in self._scoring.searches(self.views):
            if search.channel not in self.tails:
                self.tails[search.channel] = assumed_tail(search, self._own_megapixels)
            surprises[search.channel] = value = self._collect(search, self.lenient)
            if value > self.score:
                self.score, self.worst = value, search
            scores = search.probe.family.by_site(search)
            if scores is not None and self.heat.takes(scores):
                self.heat.add(self.tails[search.channel].surprises(scores, self._megapixels))
        if self.worst is not None and (gain := support(surprises)):
            tail = self.tails[self.worst.channel]
            self.tails[self.worst.channel] = replace(tail, rate=tail.rate * math.exp(-gain))
            self.candidates = [c for c in self.candidates if c.channel != self.worst.channel]
            self.score = self._collect(self.worst, self.lenient)

    def search_opposite(self) -> None:
        """A flaw of the other sign must be drawn too, or its halo would be taken for a flaw."""
        (sign,) = POLARITIES[self._options.polarity]
        floors = {}
        for name in self._scoring.floors.keys() & self.tails.keys():
            if (probe := CHANNELS[name]).plane in LEVEL_PLANES and probe.feature == "brightness":
                self.tails[probe.channel(-sign)], floors[probe.channel(-sign)] = (
                    self.tails[name],
                    0,
                )
        for search in replace(self._scoring, floors=floors).searches(self.views):
            self._collect(search, self.strict)

    def _collect(self, search: Search, floor: float) -> float:
        """The surprise of a search. Beyond the threshold, its shapes down to `floor` are kept."""
        if (value := self.surprise(search.channel, search.best)) >= self.strict:
            least = self.tails[search.channel].score(floor, self._megapixels)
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
