"""Run every probe over the planes of one image."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from scipy import ndimage

from fieldscan.inspection import frame
from fieldscan.inspection.background import Background
from fieldscan.inspection.candidates import LOWEST_FLOOR, Candidate, Search
from fieldscan.inspection.chains import scan_directions, search_chains
from fieldscan.inspection.channels import PROBES, Probe
from fieldscan.inspection.evidence import Evidence, whiten, whitening
from fieldscan.inspection.planes import Plane
from fieldscan.search.boxes import Boxes
from fieldscan.search.lattice import Gains
from fieldscan.search.paths import Paths
from fieldscan.search.regions import Regions

# Without good images, the frame is judged from the image itself, to this many sites: as far as
# mirroring can disturb a weave.
_OWN_FRAME_SITES = 3
# Added to the score of a patch on a plane of so many sites, which puts that of a clean field near
# the other families'.
_PATCH_BASE, _PATCH_SITES = 8.0, 2048
# A relative change of texture this small is no flaw, however large an area makes it measurable.
_NEGLIGIBLE_TEXTURE = 0.04
# Runs on a large Gaussian field are this extreme, as one column varies more than a long band does
# per column. Good images that are too small to show it would leave larger ones with false alarms.
_GAUSSIAN_REGION_TAIL = 2.0
_NO_EXCESS = np.ones((4, 1))


def run_probes(
    planes: Mapping[str, Plane], background: Background, polarity: str, beam_width: int
) -> Iterator[Search]:
    """Search one channel after another, so that each can be dropped before the next is made."""
    for probe, evidence, excess in _evidence(planes, polarity, background):
        signs, tails = probe.signs(polarity), background.tails.get(probe.name)
        if probe.family is None:
            values = frame.damp_frame(evidence.values, excess)
            yield from (_spots(probe, sign, values) for sign in signs)
        elif isinstance(probe.family, Boxes):
            damped = Evidence(frame.damp_frame(evidence.values, excess), evidence.stencil)
            yield from _patches(probe, probe.family, signs, damped, tails)
        else:
            directions = scan_directions(probe.family, evidence, excess)
            yield from (search_chains(probe, sign, directions, tails, beam_width) for sign in signs)


def measure_background(planes: Mapping[str, Plane]) -> Background:
    """What one good image has to teach, measured without the help of any other."""
    frames, stripes, tails = {}, {}, {}
    for probe, evidence, _ in _evidence(planes, "both", Background()):
        cell, family, values = planes[probe.plane].cell, probe.family, evidence.values
        frames[probe.name] = frame.frame_spreads(values, cell)
        if isinstance(family, Paths) or probe.feature == "texture":
            stripes[probe.name] = frame.stripe_sizes(values)
        if isinstance(family, Boxes):
            expected = np.sqrt(2 * family.costs(values.shape) + 2)
            tails[probe.name] = _deviations(family, values, evidence.stencil) / expected
        elif family is not None:
            rim = min(frame.frame_depth(cell) // 2, min(values.shape) // 4)
            inner = Evidence(values[rim:-rim, rim:-rim], evidence.stencil)
            extremes = np.array(
                [_extremes(gains) for _, gains in scan_directions(family, inner, _NO_EXCESS)]
            )
            least = _GAUSSIAN_REGION_TAIL if isinstance(family, Regions) else 0
            tails[probe.name] = np.maximum(extremes, least)
    correlations = {name: p.covariance / p.covariance[0, 0] for name, p in planes.items()}
    return Background(correlations, frames, stripes, tails)


def _evidence(
    planes: Mapping[str, Plane], polarity: str, background: Background
) -> Iterator[tuple[Probe, Evidence, np.ndarray]]:
    """Each probe with its evidence, less stripes, and the excess spread near the frame."""
    shared: dict[object, tuple[Evidence, np.ndarray]] = {}
    for probe in PROBES:
        if probe.plane not in planes or not probe.signs(polarity):
            continue
        if (key := whitening(probe)) not in shared:
            plane = planes[probe.plane]
            evidence = whiten(plane, probe)
            if (excess := background.frames.get(probe.name)) is None:
                spreads = frame.frame_spreads(evidence.values, plane.cell)
                excess = frame.frame_excess(spreads)[:, :_OWN_FRAME_SITES]
            if probe.name in background.stripes:
                frame.remove_stripes(evidence.values, background.stripes[probe.name])
            shared[key] = evidence, excess
        yield probe, *shared[key]


def _extremes(gains: Gains) -> np.ndarray:
    """[sign, kind]: the most extreme piece, relative to what a Gaussian field would show."""
    sums = gains.sums
    deviations = np.sqrt(2 * gains.charges) / gains.weights
    expected = np.sqrt(max(2 * np.log(sums[:, 0].size) - 3, 4))
    extremes = np.array([-sums.min(axis=0).min(axis=1), sums.max(axis=0).max(axis=1)])
    return extremes / deviations / expected


def _deviations(family: Boxes, values: np.ndarray, stencil: np.ndarray) -> np.ndarray:
    return family.extremes(values, stencil, _NEGLIGIBLE_TEXTURE * float(stencil.max()))


def _patches(
    probe: Probe,
    family: Boxes,
    signs: tuple[int, ...],
    evidence: Evidence,
    tails: np.ndarray | None,
) -> Iterator[Search]:
    # The calibration allows for the area, so the costs must not do so as well.
    area = np.log(evidence.values.size / _PATCH_SITES)
    costs = family.costs(evidence.values.shape) - area - _PATCH_BASE

    def scores(values: np.ndarray) -> np.ndarray:
        deviations = _deviations(family, values, evidence.stencil) / (1 if tails is None else tails)
        return deviations * np.abs(deviations) / 2 - costs

    def shapes(sign: int, floor: float) -> list[Candidate]:
        found: list[Candidate] = []
        rest, table = evidence.values.copy(), first[int(sign > 0)]
        while not found or table.max() >= max(floor, _PATCH_BASE + LOWEST_FLOOR):
            box = family.locate(sign * rest, *np.unravel_index(table.argmax(), table.shape))
            found.append(Candidate.whole(probe, sign, table.max(), *np.mgrid[box].reshape(2, -1)))
            rest[box] = 0
            table = scores(rest)[int(sign > 0)]
        return found

    first = scores(evidence.values)
    for sign in signs:
        yield Search(probe, sign, float(first[int(sign > 0)].max()), partial(shapes, sign))


def _spots(probe: Probe, sign: int, evidence: np.ndarray) -> Search:
    """For the template of a single site, the log likelihood ratio is z^2 / 2."""
    peak = float(evidence.max() if sign > 0 else -evidence.min())

    def shapes(floor: float) -> list[Candidate]:
        found, signed = [], sign * evidence
        labels, _ = ndimage.label(signed >= min(np.sqrt(2 * max(floor, LOWEST_FLOOR)), peak))
        for label, box in enumerate(ndimage.find_objects(labels), start=1):
            rows, columns = np.nonzero(labels[box] == label)
            rows, columns = rows + box[0].start, columns + box[1].start
            score = max(float(signed[rows, columns].max()), 0) ** 2 / 2
            found.append(Candidate.whole(probe, sign, score, rows, columns))
        return found

    return Search(probe, sign, max(peak, 0) ** 2 / 2, shapes)
