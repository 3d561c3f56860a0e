"""The beam search of one channel, in both directions, with a second look at faint scratches."""

from collections.abc import Sequence

import numpy as np

from fieldscan.inspection import frame
from fieldscan.inspection.candidates import LOWEST_FLOOR, Candidate, Search
from fieldscan.inspection.channels import SCRATCHES, SECOND_LOOK, Probe
from fieldscan.inspection.evidence import Evidence
from fieldscan.search.corridors import follow
from fieldscan.search.lattice import Chain, Gains, Lattice
from fieldscan.search.paths import Paths
from fieldscan.search.regions import Regions

# So many of the best scratches get a second look, and one more for so many sites, unless they
# trail the first by this many nats. They end in this best share of the places.
_FEWEST_LOOKS, _SITES_PER_LOOK, _TOO_FAR_BEHIND, _LOOK_SHARE = 2, 5000, 3.2, 0.01
# A scratch with this score is plain without one.
_PLAIN = 50.0

# The evidence, indexed (along the scan, across it), and what each piece gains from it.
Direction = tuple[np.ndarray, Gains]


def scan_directions(
    family: Paths | Regions, evidence: Evidence, excess: np.ndarray
) -> list[Direction]:
    """The scan from left to right and, for paths, that from top to bottom."""
    if isinstance(family, Regions):
        values = frame.damp_frame(evidence.values.T, frame.transposed(excess) ** 2)
        return [(values, family.gains(values, evidence.stencil.T))]
    rightward = frame.damp_frame(evidence.values.T, frame.for_columns(frame.transposed(excess)))
    downward = frame.damp_frame(evidence.values, frame.for_columns(excess))
    return [(values, family.gains(values)) for values in (rightward, downward)]


def search_chains(
    probe: Probe,
    sign: int,
    directions: Sequence[Direction],
    tails: np.ndarray | None,
    beam_width: int,
) -> Search:
    """`tails` [direction, sign, kind] tempers the evidence by what good images have shown."""
    scans = []
    for across, (values, gains) in enumerate(directions):
        tail = 1.0 if tails is None else tails[across, int(sign > 0)]
        signed = gains._replace(weights=(sign * gains.weights / tail).astype(np.float32))
        scans.append(_Scan(probe, sign, across, (values, signed), beam_width))
    best = max(scan.lattice.best for scan in scans)
    followed = _second_looks(scans, directions[0][0].size) if probe.family is SCRATCHES else []
    if followed:
        best = max(best if best >= _PLAIN else 0.0, *(shape.score for shape in followed))

    def shapes(floor: float) -> list[Candidate]:
        floor = min(max(floor, LOWEST_FLOOR), best) - 1e-3
        found = [scan.shape(chain) for scan in scans for chain in scan.lattice.chains(floor)]
        return [shape for shape in followed + found if floor <= shape.score <= best + 1e-3 * best]

    return Search(probe, sign, best, shapes, tuple(scan.lattice.finished for scan in scans))


def _second_looks(scans: Sequence["_Scan"], sites: int) -> list[Candidate]:
    count = _FEWEST_LOOKS + sites // _SITES_PER_LOOK
    leaders = [(chain.gains.sum(), scan, chain) for scan in scans for chain in scan.leaders(count)]
    leaders.sort(key=lambda leader: -leader[0])
    close = [leader for leader in leaders[:count] if leader[0] > leaders[0][0] - _TOO_FAR_BEHIND]
    return [scan.second_look(chain) for _, scan, chain in close]


class _Scan:
    """The beam search in one direction. A shape has its width along the axis `across`."""

    def __init__(
        self, probe: Probe, sign: int, across: int, direction: Direction, beam_width: int
    ) -> None:
        assert isinstance(probe.family, Paths | Regions)
        self._probe, self._family, self._sign, self._across = probe, probe.family, sign, across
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

    def second_look(self, chain: Chain) -> Candidate:
        pieces, along, side = self._sites(chain)
        weights, step = self._gains.weights[chain.kinds[pieces]], self._probe.step
        charge = float(self._gains.charges[0]) / step
        along, side, gains = follow(SECOND_LOOK, self._values, along, side, weights, charge)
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
