"""From finished beam searches to candidates, with a second look at the best faint lines."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldscan.inspection.search.candidates import LOWEST_FLOOR, Candidate, Search
from fieldscan.inspection.search.family import Probe
from fieldscan.inspection.shapes.corridors import Corridor, Corridors
from fieldscan.inspection.shapes.lattice import Lattice
from fieldscan.inspection.shapes.paths import Paths
from fieldscan.inspection.shapes.pieces import Chain, Gains
from fieldscan.inspection.shapes.regions import Regions
from fieldscan.models import robust

# So many of the best scratches get a second look, and one more for so many sites, unless they
# trail the first by this many nats. They end in this best share of the places.
_FEWEST_LOOKS, _SITES_PER_LOOK, _TOO_FAR_BEHIND, _LOOK_SHARE = 2, 5000, 3.2, 0.01
# A scratch with this score is plain without one.
_PLAIN = 50.0


@dataclass(frozen=True)
class Beam:
    """The search for one sign in one direction. A shape has its width along the axis `across`.

    `values` holds the evidence, indexed (along the scan, across it).
    """

    probe: Probe
    sign: int
    across: int
    family: Paths | Regions
    values: np.ndarray
    gains: Gains
    lattice: Lattice
    cell: int

    def sites(self, chain: Chain) -> tuple[np.ndarray, ...]:
        return self.family.sites(chain, self.values.shape)

    def candidate(
        self, gains: np.ndarray, pieces: np.ndarray, along: np.ndarray, side: np.ndarray
    ) -> Candidate:
        rows, columns = (along, side) if self.across else (side, along)
        return Candidate(
            self.probe, self.sign, gains, pieces, rows, columns, self.cell, self.across
        )


class SecondLook:
    """All the smooth paths near a chain whose pieces are `step` sites long."""

    def __init__(self, beam: Beam, chain: Chain, corridors: Corridors, step: int) -> None:
        pieces, along, side = beam.sites(chain)
        kinds = chain.kinds[pieces]
        weights, charges = beam.gains.weights[kinds], beam.gains.charges[kinds] / np.float32(step)
        self._beam, self._step = beam, step
        self._corridor = Corridor(corridors, beam.values, along, side, weights, charges)
        self.score = self._corridor.score

    def candidate(self) -> Candidate:
        along, side, gains = self._corridor.path()
        pieces = np.arange(len(along)) // self._step
        return self._beam.candidate(np.bincount(pieces, gains), pieces, along, side)


def leaders(beams: Sequence[Beam], sites: int) -> list[tuple[Beam, Chain]]:
    """The chains that deserve a second look, on a plane of so many sites."""
    count = _FEWEST_LOOKS + sites // _SITES_PER_LOOK
    found = [(beam, chain) for beam in beams for chain in _faint_chains(beam.lattice, count)]
    found.sort(key=lambda each: -each[1].score)
    return [each for each in found[:count] if each[1].score > found[0][1].score - _TOO_FAR_BEHIND]


def _faint_chains(lattice: Lattice, count: int) -> list[Chain]:
    """The best chains that are not plain already."""
    scores, rank = lattice.finished, int((1 - _LOOK_SHARE) * lattice.finished.size)
    floor = max(lattice.best - _TOO_FAR_BEHIND if lattice.best < _PLAIN else 0, LOWEST_FLOOR)
    if np.count_nonzero(scores > floor) >= scores.size - rank:
        floor = robust.ranked(scores, rank)
    if floor >= _PLAIN:  # a strong scratch and its wake take all those places
        return []
    return [chain for chain in lattice.chains(floor, count) if chain.score < _PLAIN]


def combined(beams: Sequence[Beam], looks: Sequence[SecondLook]) -> Search:
    """One channel's search, from those of its directions."""
    best = max(beam.lattice.best for beam in beams)
    if looks:
        best = max(best if best >= _PLAIN else 0.0, *(look.score for look in looks))

    def shapes(floor: float) -> list[Candidate]:
        floor = min(max(floor, LOWEST_FLOOR), best) - 1e-3
        return [look.candidate() for look in looks if look.score >= floor] + [
            beam.candidate(chain.gains, *beam.sites(chain))
            for beam in beams
            for chain in beam.lattice.chains(floor)
            if chain.score <= best + 1e-3 * best
        ]

    maps = tuple(beam.lattice.finished for beam in beams)
    return Search(beams[0].probe, beams[0].sign, best, shapes, maps)
