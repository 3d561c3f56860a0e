"""Run every probe over the planes of one image."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fieldscan.inspection.background import Background, frame_excess
from fieldscan.inspection.channels import PROBES, Probe, signs
from fieldscan.inspection.evidence import Evidence, damp_frame, frame_depth, frame_spreads, whiten
from fieldscan.inspection.planes import Plane
from fieldscan.search import lattice
from fieldscan.search.paths import Paths
from fieldscan.search.regions import Regions

# Without good images, the frame is judged from the image itself, to this many sites: as far as
# mirroring can disturb a weave.
_OWN_FRAME_SITES = 3
# No shape is reported below this score, however lenient the threshold.
_LOWEST_FLOOR = 1.0

# For a channel: the score that makes a flaw, and the lower one down to which shapes are then wanted.
Floors = Callable[[str], tuple[float, float]]


@dataclass(frozen=True)
class Candidate:
    """A shape on a probe's plane, with its log likelihood ratio less its prior cost.

    The sites of a path are in order; `across` is the axis along which the path has its width.
    """

    probe: Probe
    sign: int
    score: float
    rows: np.ndarray
    columns: np.ndarray
    across: int = 0

    @property
    def channel(self) -> str:
        return self.probe.channel(self.sign)


def find_candidates(
    planes: Mapping[str, Plane],
    background: Background,
    polarity: str,
    beam_width: int,
    floors: Floors,
) -> tuple[dict[str, float], list[Candidate]]:
    """Return the best score of each channel, and the shapes of those that found a flaw."""
    best: dict[str, float] = {}
    candidates: list[Candidate] = []
    for probe, evidence in _evidence(planes, polarity, background):
        searches = (
            _spots(probe, evidence.values, polarity, floors)
            if probe.family is None
            else _chains(probe, probe.family, evidence, background, polarity, beam_width, floors)
        )
        for channel, score, found in searches:
            best[channel] = score
            candidates += found
    return best, candidates


def measure_background(planes: Mapping[str, Plane]) -> Background:
    """What one good image has to teach, measured without the help of any other."""
    frames, tails = {}, {}
    for probe, evidence in _evidence(planes, "both", None):
        cell = planes[probe.plane].cell
        frames[probe.name] = frame_spreads(evidence.values, cell)
        if probe.family is not None:
            rim = min(frame_depth(cell) // 2, min(evidence.values.shape) // 4)
            inner = Evidence(evidence.values[rim:-rim, rim:-rim], evidence.stencil)
            extremes = [_extremes(probe.family, gains) for gains in _gains(probe.family, inner)]
            tails[probe.name] = np.array(extremes)
    correlations = {
        name: plane.covariance / plane.covariance[0, 0] for name, plane in planes.items()
    }
    return Background(correlations, frames, tails)


def _evidence(
    planes: Mapping[str, Plane], polarity: str, background: Background | None
) -> Iterator[tuple[Probe, Evidence]]:
    """Each probe with its evidence, damped near the frame if there is a `background`."""
    shared: dict[tuple[str, bool, float], Evidence] = {}
    for probe in PROBES:
        if probe.plane not in planes or not signs(probe, polarity):
            continue
        key, plane = (probe.plane, probe.soft, probe.blur), planes[probe.plane]
        if key not in shared:
            evidence = whiten(plane, probe)
            if background is not None:
                excess = background.frames.get(probe.name)
                if excess is None:
                    spreads = frame_spreads(evidence.values, plane.cell)
                    excess = frame_excess(spreads)[:, :_OWN_FRAME_SITES]
                evidence = Evidence(damp_frame(evidence.values, excess), evidence.stencil)
            shared[key] = evidence
        yield probe, shared[key]


def _gains(family: Paths | Regions, evidence: Evidence) -> Iterator[lattice.Gains]:
    """Gains for the scan along the columns and, for paths, for that of the transpose."""
    yield family.gains(np.ascontiguousarray(evidence.values.T), evidence.stencil.T)
    if isinstance(family, Paths):
        yield family.gains(np.ascontiguousarray(evidence.values), evidence.stencil)


def _extremes(family: Paths | Regions, gains: lattice.Gains) -> np.ndarray:
    """[sign, kind]: the most extreme piece, relative to what a Gaussian field would show."""
    sums = gains.sums
    deviations = np.sqrt(2 * gains.charges) / gains.weights
    expected = np.sqrt(max(2 * np.log(sums[:, 0].size) - 3, 4))
    extremes = np.array([-sums.min(axis=0).min(axis=1), sums.max(axis=0).max(axis=1)])
    return extremes / deviations / expected


def _chains(
    probe: Probe,
    family: Paths | Regions,
    evidence: Evidence,
    background: Background,
    polarity: str,
    beam_width: int,
    floors: Floors,
) -> Iterator[tuple[str, float, list[Candidate]]]:
    tails, (height, width) = background.tails.get(probe.name), evidence.values.shape
    directions = list(_gains(family, evidence))
    for sign in signs(probe, polarity):
        searches = []
        for across, gains in enumerate(directions):
            tail = 1.0 if tails is None else tails[across, int(sign > 0)]
            signed = gains._replace(weights=(sign * gains.weights / tail).astype(np.float32))
            searches.append(lattice.Lattice(signed, family.grammar, beam_width))
        channel, best, found = probe.channel(sign), max(search.best for search in searches), []
        strict, lenient = floors(channel)
        for across, search in enumerate(searches if best >= strict else ()):
            for chain in search.chains(max(lenient, _LOWEST_FLOOR)):
                along, side = family.sites(chain)
                rows, columns = (along, side) if across else (side, along)
                inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < width)
                sites = rows[inside], columns[inside]
                found.append(Candidate(probe, sign, chain.score, *sites, across))
        yield channel, best, found


def _spots(
    probe: Probe, evidence: np.ndarray, polarity: str, floors: Floors
) -> Iterator[tuple[str, float, list[Candidate]]]:
    """For the template of a single site, the log likelihood ratio is z^2 / 2."""
    for sign in signs(probe, polarity):
        channel, found = probe.channel(sign), []
        peak = max(float(evidence.max() if sign > 0 else -evidence.min()), 0.0)
        strict, lenient = floors(channel)
        if peak**2 / 2 >= strict:
            signed = sign * evidence
            labels, _ = ndimage.label(signed >= min(np.sqrt(2 * max(lenient, _LOWEST_FLOOR)), peak))
            for label, box in enumerate(ndimage.find_objects(labels), start=1):
                rows, columns = np.nonzero(labels[box] == label)
                rows, columns = rows + box[0].start, columns + box[1].start
                score = float(signed[rows, columns].max()) ** 2 / 2
                found.append(Candidate(probe, sign, score, rows, columns))
        yield channel, peak**2 / 2, found
