"""Score the channels. `fit` and `scan` both come this way, so that a calibration fits a scan."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from fieldscan.inspection.evidence.norms import Norms
from fieldscan.inspection.evidence.whitening import Evidence, Template
from fieldscan.inspection.search import channels
from fieldscan.inspection.search.candidates import Search
from fieldscan.inspection.search.family import Request

BEAM_WIDTH = 100

# Gives the evidence of a plane for a template, or None if there is no such plane.
Source = Callable[[str, Template], Evidence | None]


@dataclass(frozen=True)
class Scoring:
    """The channels to search, each with its `Request.floor`, and how."""

    floors: Mapping[str, float]
    norms: Norms
    beam_width: int = BEAM_WIDTH

    def searches(self, source: Source) -> Iterator[Search]:
        for probe in channels.PROBES:
            signs = tuple(sign for sign in (-1, 1) if probe.channel(sign) in self.floors)
            if signs and (evidence := source(probe.plane, probe.family.template)) is not None:
                floor = min(self.floors[probe.channel(sign)] for sign in signs)
                extremes = self.norms.extremes.get(probe.name)
                request = Request(probe, evidence, signs, extremes, self.beam_width, floor)
                yield from probe.family.search(request)
