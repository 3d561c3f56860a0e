"""The families that the beam searches: cracks, scratches with a second look, and damage."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fieldscan.inspection.evidence import borders
from fieldscan.inspection.evidence.whitening import SOFT, Evidence, Template
from fieldscan.inspection.search.candidates import LOWEST_FLOOR, Candidate, Search
from fieldscan.inspection.search.family import Family, Probe
from fieldscan.search.corridors import Corridors, follow
from fieldscan.search.lattice import Chain, Gains, Lattice
from fieldscan.search.paths import Paths
from fieldscan.search.regions import Regions

# Runs on a large Gaussian field are this extreme, as one column varies more than a long band does
# per column. Good images that are too small to show it would leave larger ones with false alarms.
_GAUSSIAN_REGION_TAIL = 2.0
# Scratch scores differ tenfold between surfaces, so they are gauged on the image itself: by the
# lower median of the best scores in a grid of this many blocks a side, which a few flaws leave.
_BLOCKS = 4
# On a Gaussian field the gauge is this high at one megapixel, and rises so much per factor e.
_GAUSSIAN_GAUGE, _GAUSSIAN_SCALE = 12.5, 1.2
# So many of the best scratches get a second look, and one more for so many sites, unless they
# trail the first by this many nats. They end in this best share of the places.
_FEWEST_LOOKS, _SITES_PER_LOOK, _TOO_FAR_BEHIND, _LOOK_SHARE = 2, 5000, 3.2, 0.01
# A scratch with this score is plain without one.
_PLAIN = 50.0

# The evidence, indexed (along the scan, across it), and what each piece gains from it.
Direction = tuple[np.ndarray, Gains]


class Chains(Family):
    """Shapes that are chains of pieces, whose grammar and gains `pieces` gives."""

    pieces: Paths | Regions

    @abstractmethod
    def directions(self, evidence: Evidence) -> list[Direction]:
        """The scan from left to right and, if there is one, that from top to bottom."""

    def search(
        self,
        probe: Probe,
        evidence: Evidence,
        signs: Sequence[int],
        extremes: np.ndarray | None,
        beam_width: int,
    ) -> Iterator[Search]:
        """`extremes` [direction, sign, kind] tempers the evidence."""
        directions = self.directions(evidence)
        for sign in signs:
            scans = []
            for across, (values, gains) in enumerate(directions):
                tail = 1.0 if extremes is None else extremes[across, int(sign > 0)]
                signed = gains._replace(weights=(sign * gains.weights / tail).astype(np.float32))
                scans.append(_Scan(probe, self.pieces, sign, across, (values, signed), beam_width))
            yield _search(probe, sign, scans, self.second_looks(scans, evidence.values.size))

    def second_looks(self, scans: Sequence["_Scan"], sites: int) -> list[Candidate]:
        return []

    def extremes(self, evidence: Evidence) -> np.ndarray:
        rim = min(borders.frame_depth(evidence.cell) // 2, min(evidence.values.shape) // 4)
        inner = replace(
            evidence, values=evidence.values[rim:-rim, rim:-rim], border=np.ones((4, 1))
        )
        return np.array([_extremes(gains) for _, gains in self.directions(inner)])


class Damage(Chains):
    name, template, usual = "damage", Template(), (40.0, 5.0)
    pieces: Regions

    def __init__(self, regions: Regions) -> None:
        self.pieces = regions

    def directions(self, evidence: Evidence) -> list[Direction]:
        values = borders.damp_frame(evidence.values.T, borders.transposed(evidence.border) ** 2)
        return [(values, self.pieces.gains(values, evidence.stencil.T))]

    def extremes(self, evidence: Evidence) -> np.ndarray:
        return np.maximum(super().extremes(evidence), _GAUSSIAN_REGION_TAIL)


class Cracks(Chains):
    name, template, usual = "crack", SOFT, (14.0, 3.0)
    is_line = branches = sums_stripes = True
    pieces: Paths

    def __init__(self, paths: Paths) -> None:
        self.pieces, self.step = paths, paths.length

    def directions(self, evidence: Evidence) -> list[Direction]:
        values, border = evidence.values, evidence.border
        rightward = borders.damp_frame(values.T, borders.for_columns(borders.transposed(border)))
        downward = borders.damp_frame(values, borders.for_columns(border))
        return [(scanned, self.pieces.gains(scanned)) for scanned in (rightward, downward)]


class Scratches(Cracks):
    name, template, branches = "scratch", Template(soft=False), False

    def __init__(self, paths: Paths, corridors: Corridors) -> None:
        super().__init__(paths)
        self.corridors = corridors

    def second_looks(self, scans: Sequence["_Scan"], sites: int) -> list[Candidate]:
        count = _FEWEST_LOOKS + sites // _SITES_PER_LOOK
        leaders = [(c.gains.sum(), scan, c) for scan in scans for c in scan.leaders(count)]
        leaders.sort(key=lambda leader: -leader[0])
        close = [each for each in leaders[:count] if each[0] > leaders[0][0] - _TOO_FAR_BEHIND]
        return [scan.second_look(chain, self.corridors, self.step) for _, scan, chain in close]

    def assumed(self, maps: tuple[np.ndarray, ...], megapixels: float) -> tuple[float, float]:
        gaussian = max(_GAUSSIAN_GAUGE + _GAUSSIAN_SCALE * math.log(megapixels), 0)
        excess = max(max(_gauge(scores) for scores in maps) - gaussian, 0)
        return gaussian + 4 + 3 * excess, 1.5 + excess / 2


def _gauge(scores: np.ndarray) -> float:
    for axis, size in enumerate(scores.shape):
        scores = np.maximum.reduceat(scores, np.arange(_BLOCKS) * size // _BLOCKS, axis)
    return float(np.sort(scores, axis=None)[scores.size // 2 - 2])


def _extremes(gains: Gains) -> np.ndarray:
    """[sign, kind]: the most extreme piece, relative to what a Gaussian field would show."""
    sums = gains.sums
    deviations = np.sqrt(2 * gains.charges) / gains.weights
    expected = np.sqrt(max(2 * np.log(sums[:, 0].size) - 3, 4))
    extremes = np.array([-sums.min(axis=0).min(axis=1), sums.max(axis=0).max(axis=1)])
    return extremes / deviations / expected


def _search(probe: Probe, sign: int, scans: Sequence["_Scan"], followed: list[Candidate]) -> Search:
    best = max(scan.lattice.best for scan in scans)
    if followed:
        best = max(best if best >= _PLAIN else 0.0, *(shape.score for shape in followed))

    def shapes(floor: float) -> list[Candidate]:
        floor = min(max(floor, LOWEST_FLOOR), best) - 1e-3
        found = [scan.shape(chain) for scan in scans for chain in scan.lattice.chains(floor)]
        return [shape for shape in followed + found if floor <= shape.score <= best + 1e-3 * best]

    return Search(probe, sign, best, shapes, tuple(scan.lattice.finished for scan in scans))


class _Scan:
    """The beam search in one direction. A shape has its width along the axis `across`."""

    def __init__(
        self,
        probe: Probe,
        family: Paths | Regions,
        sign: int,
        across: int,
        direction: Direction,
        beam_width: int,
    ) -> None:
        self._probe, self._family, self._sign, self._across = probe, family, sign, across
        self._values, self._gains = direction
        self.lattice = Lattice(self._gains, self._family.grammar, beam_width)

    def shape(self, chain: Chain) -> Candidate:
        return self._candidate(chain.gains, *self._sites(chain))

    def leaders(self, count: int) -> list[Chain]:
        """The best chains that are not plain already."""
        scores = self.lattice.finished.ravel()
        rank = int((1 - _LOOK_SHARE) * scores.size)
        floor = max(float(np.partition(scores, rank)[rank]), LOWEST_FLOOR)
        if floor >= _PLAIN:  # a strong scratch and its wake take all those places
            return []
        if self.lattice.best < _PLAIN:
            floor = max(floor, self.lattice.best - _TOO_FAR_BEHIND)
        return [chain for chain in self.lattice.chains(floor, count) if chain.gains.sum() < _PLAIN]

    def second_look(self, chain: Chain, corridors: Corridors, step: int) -> Candidate:
        pieces, along, side = self._sites(chain)
        weights = self._gains.weights[chain.kinds[pieces]]
        charge = float(self._gains.charges[0]) / step
        along, side, gains = follow(corridors, self._values, along, side, weights, charge)
        pieces = np.arange(len(along)) // step
        return self._candidate(np.bincount(pieces, gains), pieces, along, side)

    def _sites(self, chain: Chain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        pieces, along, side = self._family.sites(chain)
        inside = (along < len(self._values)) & (side >= 0) & (side < self._values.shape[1])
        return pieces[inside], along[inside], side[inside]

    def _candidate(
        self, gains: np.ndarray, pieces: np.ndarray, along: np.ndarray, side: np.ndarray
    ) -> Candidate:
        rows, columns = (along, side) if self._across else (side, along)
        return Candidate(self._probe, self._sign, gains, pieces, rows, columns, self._across)
