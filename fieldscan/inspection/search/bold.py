"""Bold lines and spots, judged by their GLR with the noise measured beside them.

Whitened evidence is divided by a spread that a strong flaw raises itself. Here the level and the
noise come from around the shape alone, so in a given place it can only score higher as it deepens.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fieldscan.inspection.evidence.whitening import SHARP, SOFT, Evidence
from fieldscan.inspection.resampling import cell_means, turned
from fieldscan.inspection.search.candidates import Candidate, Search
from fieldscan.inspection.search.family import Family, Probe, Request, Sites
from fieldscan.inspection.shapes.flanks import PIECE, flank_contrast, ring_contrast, window_ratios
from fieldscan.inspection.shapes.lattice import Lattice
from fieldscan.inspection.shapes.paths import Paths
from fieldscan.inspection.squares import dilate

# Shapes are proposed if they stand this many deviations out of what is around them.
_PROPOSED = 2.0
_PATHS = Paths(length=PIECE, strength=2.5, cap=10.0, turn=1.5, sharp_turn=5.0, jog=2.5)
_WEIGHT = 0.25
# A good image's own shapes are remembered by so many stretches, and so many are kept in all.
_OWN, _MOST_OWN = 64, 4096
# They vouch for shapes within about this share of the image, and this difference of direction.
NEAR = np.array([0.15, 0.15, 0.8, 0.8], np.float32)
# A shape with just the ratio to be expected has the first score. Few are proposed below the second,
# so an image that shows none counts as having that, and the channel's tail starts there.
_SCALE, _LEAST_SCORE = 16.0, 20.0
# From this score on, which chance rarely gives, it is squared. That undoes some of what a Pareto
# tail takes from large scores, so the surprise overtakes the channels that a strong flaw damps.
# Were it steeper, the odd lines of good parts would raise the threshold and blind all the others.
_FAR = 40.0


class Proposal(NamedTuple):
    """Shapes with `stretches` [stretch, :] as from `window_ratios`.

    `shapes` takes each stretch's score and a floor, and gives the candidates that reach it.
    """

    stretches: np.ndarray
    shapes: Callable[[Probe, np.ndarray, float], Iterator[Candidate]]


class _Bold(Family):
    """A shape's GLR, with its intensity and noise unknown, rises with the ratio of the two.

    The score is the square of that ratio, over what good images' own shapes reach in that place.
    """

    @abstractmethod
    def propose(self, evidence: Evidence, width: int) -> dict[int, list[Proposal]]:
        """By sign: about the best `width` shapes."""

    def search(self, request: Request) -> Iterator[Search]:
        proposed = self.propose(request.evidence, request.beam_width)
        for sign in request.signs:
            own = np.zeros((1, 5)) if request.extremes is None else request.extremes[int(sign > 0)]
            yield self._judge(request.probe, sign, proposed[sign], own.astype(np.float32))

    def expected(
        self, stretches: np.ndarray, proposals: list[Proposal], own: np.ndarray
    ) -> np.ndarray:
        """The ratio of the good images' `own` shapes, each fading with distance as a Gaussian."""
        ours, theirs = stretches[:, 1:] / NEAR, own[:, 1:] / NEAR
        logs = ours @ theirs.T + np.log(np.maximum(own[:, 0], 1e-6)) - np.square(theirs).sum(1) / 2
        return np.exp(logs.max(axis=1) - np.square(ours).sum(axis=1) / 2)

    def _judge(self, probe: Probe, sign: int, proposals: list[Proposal], own: np.ndarray) -> Search:
        stretches = _stretches(proposals)
        expected = self.expected(stretches, proposals, own)
        scores = _SCALE * stretches[:, 0] ** 2 / (_PROPOSED**2 + expected**2)
        scores *= np.maximum(scores / _FAR, 1)
        best = float(scores.max(initial=_LEAST_SCORE))

        def shapes(floor: float) -> list[Candidate]:
            ends = np.cumsum([len(each.stretches) for each in proposals], dtype=int)
            return [
                shape
                for each, rated in zip(proposals, np.split(scores, ends), strict=False)
                for shape in each.shapes(probe, rated, min(floor, best))
            ]

        return Search(probe, sign, best, shapes)

    def extremes(self, evidence: Evidence) -> np.ndarray:
        """[sign, stretch, :]: the boldest stretches, filled up with zeros."""
        proposed = self.propose(evidence, _OWN)
        return np.array([_boldest(_stretches(proposed[sign]), _OWN) for sign in (-1, 1)])

    def pool(self, extremes: np.ndarray) -> np.ndarray:
        by_sign = (extremes[:, sign].reshape(-1, extremes.shape[-1]) for sign in range(2))
        kept = np.array([_boldest(stretches, _MOST_OWN) for stretches in by_sign], np.float32)
        return kept[:, : max(np.count_nonzero(kept[..., 0], axis=1).max(), 1)]


class BoldLines(_Bold):
    """Lines up to three sites thick, on the means over `cell` pixels, in stretches of `window`."""

    sites = Sites.LINE

    def __init__(self, name: str, cell: int, window: int) -> None:
        self.name, self.cell, self.window = name, cell, window
        self.template = SHARP if cell == 1 else SOFT

    def propose(self, evidence: Evidence, width: int) -> dict[int, list[Proposal]]:
        grey = evidence.values if self.cell == 1 else cell_means(evidence.values, self.cell)
        found: dict[int, list[Proposal]] = {-1: [], 1: []}
        charge = _WEIGHT * _PROPOSED * PIECE
        for across, values in enumerate((turned(grey), grey)):
            gains = _PATHS.gains(flank_contrast(values, evidence.floor))
            gains = gains._replace(charges=np.full_like(gains.charges, charge))
            for sign, lines in found.items():
                signed = gains._replace(weights=np.full_like(gains.charges, sign * _WEIGHT))
                lattice = Lattice(signed, _PATHS.grammar, width, keep=True)
                for chain in lattice.chains(charge, -(-width // 2)):
                    if len(chain.gains) * PIECE >= self.window:
                        _, along, side = _PATHS.sites(chain, values.shape)
                        lines.append(self._line(values, along, side, across, sign, evidence.floor))
        return found

    def _line(
        self,
        values: np.ndarray,
        along: np.ndarray,
        side: np.ndarray,
        across: int,
        sign: int,
        floor: float,
    ) -> Proposal:
        def shapes(probe: Probe, scores: np.ndarray, least: float) -> Iterator[Candidate]:
            passed = np.diff(scores >= least, prepend=False, append=False)
            for start, stop in np.flatnonzero(passed).reshape(-1, 2):
                sites = slice(start * PIECE, (stop - 1) * PIECE + self.window)
                places = (along[sites], side[sites]) if across else (side[sites], along[sites])
                shape = Candidate.whole(probe, sign, scores[start:stop].max(), places, self.cell)
                yield replace(shape, across=across)

        return Proposal(
            window_ratios(values, along, side, across, sign, floor, self.window), shapes
        )


class BoldSpots(_Bold):
    """Spots that fit within a ring, on the means over each of several `cells` of pixels."""

    name, template, sites = "bold spot", SOFT, Sites.SPOT

    def __init__(self, cells: tuple[int, ...]) -> None:
        self.cells = cells

    def propose(self, evidence: Evidence, width: int) -> dict[int, list[Proposal]]:
        found: dict[int, list[Proposal]] = {-1: [], 1: []}
        for cell in self.cells:
            ratios = ring_contrast(cell_means(evidence.values, cell), evidence.floor)
            for sign, spots in found.items():
                spots.append(_peaks(sign * ratios, sign, cell, width))
        return found


def _peaks(ratios: np.ndarray, sign: int, cell: int, width: int) -> Proposal:
    places = np.argwhere((ratios > _PROPOSED) & (ratios == dilate(ratios, 3)))
    places = places[np.argsort(-ratios[tuple(places.T)], kind="stable")[:width]]

    def shapes(probe: Probe, scores: np.ndarray, least: float) -> Iterator[Candidate]:
        for index in np.flatnonzero(scores >= least):
            yield Candidate.whole(probe, sign, scores[index], list(places[index, :, None]), cell)

    columns = ratios[tuple(places.T)], places / ratios.shape, np.zeros(places.shape)
    return Proposal(np.column_stack(columns).astype(np.float32), shapes)


def _stretches(proposals: list[Proposal]) -> np.ndarray:
    return np.concatenate([np.empty((0, 5), np.float32), *(each.stretches for each in proposals)])


def _boldest(stretches: np.ndarray, count: int) -> np.ndarray:
    kept = stretches[np.argsort(-stretches[:, 0], kind="stable")[:count]]
    return np.pad(kept, ((0, count - len(kept)), (0, 0)))
