"""Run every probe over the planes of one tile."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from fieldscan.inspection.evidence import borders, stripes
from fieldscan.inspection.evidence.norms import Norms
from fieldscan.inspection.evidence.whitening import Evidence, whiten
from fieldscan.inspection.fields.planes import Plane
from fieldscan.inspection.search.candidates import Search
from fieldscan.inspection.search.channels import PROBES
from fieldscan.inspection.search.family import Probe

# Without good images, the frame is judged from the image itself, to this many sites: as far as
# mirroring can disturb a weave.
_OWN_FRAME_SITES = 3


def search_channels(
    planes: Mapping[str, Plane], norms: Norms, polarity: str, beam_width: int
) -> Iterator[Search]:
    """Search one channel after another, so that each can be dropped before the next is made."""
    for probe, evidence in _evidence(planes, polarity, norms):
        extremes = norms.tails.get(probe.name)
        yield from probe.family.search(probe, evidence, probe.signs(polarity), extremes, beam_width)


def measure_norms(planes: Mapping[str, Plane]) -> Norms:
    """What one good image has to teach, measured without the help of any other."""
    frames, sizes, tails = {}, {}, {}
    for probe, evidence in _evidence(planes, "both", Norms()):
        frames[probe.name] = borders.frame_spreads(evidence.values, evidence.cell)
        if probe.family.sums_stripes:
            sizes[probe.name] = stripes.stripe_sizes(evidence.values)
        if (extremes := probe.family.extremes(evidence)) is not None:
            tails[probe.name] = extremes
    correlations = {name: p.covariance / p.covariance[0, 0] for name, p in planes.items()}
    return Norms(correlations, frames, sizes, tails)


def _evidence(
    planes: Mapping[str, Plane], polarity: str, norms: Norms
) -> Iterator[tuple[Probe, Evidence]]:
    """Each probe with its evidence, less stripes, and with the excess spread near the frame."""
    shared: dict[object, Evidence] = {}
    for probe in PROBES:
        if probe.plane not in planes or not probe.signs(polarity):
            continue
        if (key := (probe.plane, probe.family.template)) not in shared:
            evidence = whiten(probe.plane, planes[probe.plane], probe.family.template)
            if (border := norms.frames.get(probe.name)) is None:
                spreads = borders.frame_spreads(evidence.values, evidence.cell)
                border = borders.frame_excess(spreads)[:, :_OWN_FRAME_SITES]
            if probe.name in norms.stripes:
                stripes.remove_stripes(evidence.values, norms.stripes[probe.name])
            shared[key] = replace(evidence, border=border)
        yield probe, shared[key]
