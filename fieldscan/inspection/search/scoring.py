"""Score the channels. `fit` and `scan` both come this way, so that a calibration fits a scan."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from fieldscan.inspection.evidence.norms import Norms
from fieldscan.inspection.evidence.whitening import Evidence, Template
from fieldscan.inspection.search.candidates import Search
from fieldscan.inspection.search.family import Probe, Request

BEAM_WIDTH = 100

# Gives the evidence of a plane for a template, or None if there is no such plane.
Source = Callable[[str, Template], Evidence | None]


@dataclass(frozen=True)
class Scoring:
    """The channels of these probes that are to be searched, each with its `Request.floor`."""

    probes: Sequence[Probe]
    floors: Mapping[str, float]
    norms: Norms
    beam_width: int = BEAM_WIDTH

    def searches(self, source: Source) -> Iterator[Search]:
        for probe in self.probes:
            signs = tuple(sign for sign in (-1, 1) if probe.channel(sign) in self.floors)
            if signs and (evidence := source(probe.plane, probe.family.template)) is not None:
                floor = min(self.floors[probe.channel(sign)] for sign in signs)
                extremes = self.norms.extremes.get(probe.name)
                request = Request(probe, evidence, signs, extremes, self.beam_width, floor)
                yield from probe.family.search(request)


def channels_of(probes: Iterable[Probe], polarity: str, effect: str) -> dict[str, Probe]:
    return {
        probe.channel(sign): probe
        for probe in probes
        for sign in probe.signs(polarity)
        if probe.family.effect in ("add", effect)
    }


def best_scores(
    source: Source, probes: Sequence[Probe], polarity: str, norms: Norms
) -> dict[str, float]:
    """The exact best score of each channel, the optional ones too."""
    floors = dict.fromkeys(channels_of(probes, polarity, "cover"), 0.0)
    return {each.channel: each.best for each in Scoring(probes, floors, norms).searches(source)}
