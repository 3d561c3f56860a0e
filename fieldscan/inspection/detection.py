"""A tile's way through the stages: search, score and, if it is flawed, outline and measure."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fieldscan.inspection.calibration.assumed import assumed_tail, usual_tail
from fieldscan.inspection.calibration.tails import Tail
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.evidence.views import Views
from fieldscan.inspection.expecting.expectation import Expectation, expect
from fieldscan.inspection.expecting.patches import Patch
from fieldscan.inspection.fields.planes import LEVEL_PLANES
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, cells_of
from fieldscan.inspection.measurement.maps import HeatMap, Mark
from fieldscan.inspection.measurement.measuring import Gauge
from fieldscan.inspection.options import Options
from fieldscan.inspection.outlining.drawing import draw_flaws
from fieldscan.inspection.outlining.novelty import novelty_map
from fieldscan.inspection.outlining.seeds import seeds_of
from fieldscan.inspection.outlining.tracing import Tracer
from fieldscan.inspection.search.candidates import Search
from fieldscan.inspection.search.family import POLARITIES
from fieldscan.inspection.search.scoring import Scoring, channels_of

# A shape that has passed reaches as far as a score that a good image shows about this often.
_LENIENT_COUNT = 0.3
# Below this surprise a score need not be exact, unless the threshold is as low.
EXACT_FROM = 2.0
# A shape's score is summed anew from its pieces, which may leave it this far from the search's.
_ROUNDING = 1e-3


@dataclass(frozen=True)
class Plan:
    """How each tile of an image with so many `megapixels` is searched, and if it gets `maps`."""

    options: Options
    scoring: Scoring
    megapixels: float
    maps: bool


@dataclass(frozen=True)
class Detection:
    """A tile's score and flaws and, if asked for, `TileMaps.coarse` and `TileMaps.marks`."""

    score: float
    flaws: list[Flaw]
    surprise: np.ndarray | None
    marks: Sequence[Mark]
    patches: list[Patch]


@dataclass(frozen=True)
class Searched:
    """A tile's searches, with the `tails` that say what their scores mean.

    Only the `notable` ones are kept: those beyond the threshold, and the best of each witness.
    They come with their surprise, the highest first. `score` joins the surprises of all.
    """

    views: Views
    plan: Plan
    tails: Mapping[str, Tail]
    notable: list[tuple[float, Search]]
    score: float
    heat: HeatMap | None


def detect(tile: Tile, detector: Detector, plan: Plan) -> Detection:
    if detector.teaching is not None:
        tile = detector.teaching.with_plane(tile)
    searched = _search(tile, detector, plan)
    score, flaws, expectation = searched.score, list[Flaw](), None
    if score >= detector.threshold:
        flaws, expectation = _outline(tile, searched, detector)
    if detector.teaching is not None:
        flaws = detector.teaching.labelled(flaws, tile)
    marks, patches, shape = list[Mark](), [], tile.surface.level.shape
    if flaws or detector.expects_all:
        if expectation is None or detector.expects_all or not expectation.covers(flaws):
            flawed = cells_of(flaws, 1, shape)
            expectation = expect(tile, detector.album, flawed, whole=detector.expects_all)
        gauge, least = Gauge(flaws, tile, expectation), detector.threshold
        flaws = [gauge.measured(flaw, detector.profile, plan.options.effect) for flaw in flaws]
        marks = [(f.rows, f.columns, least + (f.surprise - least) * gauge.depths(f)) for f in flaws]
        patches = [gauge.patch()]
    if not flaws:
        # Rounding can leave a shape at the very threshold without a flaw; the image is then clean.
        score = min(score, detector.threshold - 1e-9)
        marks = [
            (*Tracer(tile).centres(max(shapes, key=lambda shape: shape.score)), score)
            for _, worst in searched.notable[:1]
            if plan.maps and (shapes := worst.shapes(worst.best))
        ]
    heat = None if searched.heat is None else searched.heat.below(score)
    return Detection(score, flaws, heat, marks, patches)


def plan_for(detector: Detector, options: Options, megapixels: float, maps: bool) -> Plan:
    """A model searches the channels that it has a tail for, since any other would add false alarms.

    The exceptions are asked for by name: another polarity, or covers.
    """
    tails, floors = detector.calibration.tails, {}
    fitted = channels_of(detector.probes, detector.polarity, "add") if tails else {}
    for name, probe in channels_of(detector.probes, options.polarity, options.effect).items():
        if name in tails or name not in fitted:
            tail = tails.get(name) or usual_tail(probe)
            floors[name] = tail.score(min(EXACT_FROM, detector.threshold), megapixels)
    scoring = Scoring(detector.probes, floors, detector.norms, options.beam_width)
    return Plan(options, scoring, megapixels, maps)


def _search(tile: Tile, detector: Detector, plan: Plan) -> Searched:
    calibration, level, megapixels = detector.calibration, tile.surface.level, plan.megapixels
    views = Views(tile, detector.norms, detector.memory is not None)
    heat = HeatMap(level.shape) if plan.maps else None
    tails, surprises, beyond = dict(calibration.tails), {}, []
    best: dict[bool, tuple[float, Search]] = {}
    for search in plan.scoring.searches(views):
        if (name := search.channel) not in tails:
            tails[name] = assumed_tail(search, level.size / 1e6)
        surprises[name] = value = tails[name].surprise(search.best, megapixels)
        if value >= detector.threshold:
            beyond.append((value, search))
        elif (witness := name in calibration.leading) not in best or value > best[witness][0]:
            best[witness] = value, search
        if heat is not None and search.maps and heat.takes(search.maps[0]):
            scores = search.probe.family.by_site(search)
            if scores is not None:
                heat.add(tails[name].surprises(scores, megapixels))
    notable = sorted(beyond or best.values(), key=lambda each: -each[0])
    return Searched(views, plan, tails, notable, calibration.score(surprises), heat)


def _outline(
    tile: Tile, searched: Searched, detector: Detector
) -> tuple[list[Flaw], Expectation | None]:
    options, megapixels = searched.plan.options, searched.plan.megapixels
    tails, threshold = dict(searched.tails), detector.threshold
    # The best shape stands for the score. If it takes both witnesses to pass the threshold, so does
    # the other's best, unless that is nothing out of the ordinary.
    highest = searched.notable[0][0]
    notable = [
        (v, each) for v, each in searched.notable if v >= min(EXACT_FROM, highest, threshold)
    ]
    tops = {each.channel: each.best for v, each in notable if v == highest or v < threshold}

    def surprise(channel: str, score: float) -> float:
        if score >= (1 - _ROUNDING) * tops.get(channel, math.inf):
            return searched.score
        return tails[channel].surprise(score, megapixels)

    usual = math.log(tile.surface.level.size / 1e6 / megapixels / _LENIENT_COUNT)
    # Weighed by place, good parts are so calm that a flaw's mere halo would pass a lower limit.
    lenient = threshold if detector.norms.places else min(threshold, usual)
    candidates = [
        shape
        for _, search in notable
        for shape in search.shapes(
            min(tails[search.channel].score(lenient, megapixels), search.best)
        )
    ]
    for search, tail in _opposites(searched, options.polarity):
        tails[search.channel] = tail
        if tail.surprise(search.best, megapixels) >= threshold:
            candidates += search.shapes(tail.score(threshold, megapixels))
    if not (seeds := seeds_of(Tracer(tile), candidates, surprise, threshold)):
        return [], None
    novelty = novelty_map(searched.views, detector.probes, tails, tile.surface.lighting.shape)
    sites = {shape.channel: shape.probe.family.sites for shape in candidates}
    flaws, expectation = draw_flaws(tile, detector.album, seeds, sites, novelty)
    return [
        flaw
        for flaw in flaws
        if options.polarity == "both"
        or flaw.feature in ("chip", "cover", "missing")
        or flaw.sign in POLARITIES[options.polarity]
    ], expectation


def _opposites(searched: Searched, polarity: str) -> Iterator[tuple[Search, Tail]]:
    """A flaw of the other sign must be drawn too, or its halo would be taken for a flaw."""
    if polarity == "both":
        return
    (sign,), scoring = POLARITIES[polarity], searched.plan.scoring
    tails = {
        probe.channel(-sign): searched.tails[probe.channel(sign)]
        for probe in scoring.probes
        if probe.plane in LEVEL_PLANES
        and probe.feature == "brightness"
        and probe.channel(sign) in scoring.floors.keys() & searched.tails.keys()
    }
    for search in replace(scoring, floors=dict.fromkeys(tails, 0.0)).searches(searched.views):
        yield search, tails[search.channel]
