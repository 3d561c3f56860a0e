"""Run every probe over the planes of one tile."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fieldscan.inspection.evidence import borders, stripes
from fieldscan.inspection.evidence.expected import frame_peaks, weigh
from fieldscan.inspection.evidence.norms import Norms
from fieldscan.inspection.evidence.whitening import Evidence, whiten
from fieldscan.inspection.fields.memory import NOVELTY
from fieldscan.inspection.fields.planes import GREY, SHADE
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.search.channels import PROBES
from fieldscan.inspection.search.family import Probe
from fieldscan.inspection.search.stains import stain_depths

# Without good images, the frame is judged from the image itself, to this many sites: as far as
# mirroring can disturb a weave.
_OWN_FRAME_SITES = 3


def probe_evidence(
    tile: Tile, polarity: str, norms: Norms, remembers: bool, effect: str = "add"
) -> Iterator[tuple[Probe, Evidence]]:
    """Each probe with its evidence, less what good images show too."""
    shared: dict[object, Evidence] = {}
    recall = tile.recall
    for probe in PROBES:
        if not probe.signs(polarity):
            continue
        if probe.plane not in tile.planes:
            if (unfiltered := shared.get(probe.plane) or _unfiltered(tile, probe)) is not None:
                shared[probe.plane] = unfiltered
                usual = norms.frames.get(probe.name, unfiltered.border)
                yield probe, replace(unfiltered, border=usual)
            continue
        if probe.family.effect not in ("add", effect):
            continue
        template = probe.family.template
        if (key := (probe.plane, template)) not in shared:
            coarser = tile.planes.get("level/2") if remembers and not template.soft else None
            evidence = whiten(probe.plane, tile.planes[probe.plane], template, coarser)
            if recall is not None and probe.name in recall.calm:
                evidence = weigh(evidence, recall.calm[probe.name], recall.cell)
            if (border := norms.frames.get(probe.name)) is None:
                spreads = borders.frame_spreads(evidence.values, evidence.cell)
                border = borders.frame_excess(spreads)[:, :_OWN_FRAME_SITES]
            if probe.name in norms.stripes:
                stripes.remove_stripes(evidence.values, norms.stripes[probe.name])
            shared[key] = replace(evidence, border=border, plane=tile.planes[probe.plane])
        yield probe, shared[key]


def _unfiltered(tile: Tile, probe: Probe) -> Evidence | None:
    """The evidence of a plane that has no field model, if the tile has that plane."""
    surface, recall, stencil = tile.surface, tile.recall, np.ones((1, 1))
    if probe.plane == NOVELTY and recall is not None:
        return Evidence(recall.novelty, stencil, recall.cell)
    if surface.pedestal is None:
        return None
    if probe.plane == GREY and recall is not None:
        return Evidence(surface.grey, stencil, 1, plane=tile.planes["level/1"])
    if probe.plane == SHADE and (plane := tile.planes.get("level/4")) is not None:
        return Evidence(stain_depths(plane, surface.lighting), stencil, plane.cell)
    return None


def measure_norms(tile: Tile) -> Norms:
    """What one good image has to teach, measured without the norms of any other."""
    frames, sizes, tails = {}, {}, {}
    for probe, evidence in probe_evidence(tile, "both", Norms(), remembers=True):
        if (extremes := probe.family.extremes(evidence)) is not None:
            tails[probe.name] = extremes
        if probe.plane == NOVELTY:
            frames[probe.name] = frame_peaks(evidence.values)
        if probe.plane not in tile.planes:
            continue
        frames[probe.name] = borders.frame_spreads(evidence.values, evidence.cell)
        if probe.family.sums_stripes:
            sizes[probe.name] = stripes.stripe_sizes(evidence.values)
    correlations = {name: p.covariance / p.covariance[0, 0] for name, p in tile.planes.items()}
    return Norms(correlations, frames, sizes, tails)
