"""Places that look like nothing in the good images."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from fieldscan.inspection.evidence.borders import damp_frame, transposed
from fieldscan.inspection.evidence.stripes import less_repeated_stripes
from fieldscan.inspection.fields.memory import NOVELTY, NOVELTY_SPREAD, SCORE_SCALE
from fieldscan.inspection.resampling import blur
from fieldscan.inspection.search.candidates import Candidate, Search
from fieldscan.inspection.search.family import Family, Request
from fieldscan.inspection.shapes.lattice import Lattice
from fieldscan.inspection.shapes.regions import Regions


class NovelSpots(Family):
    """Compact places: the peaks of the novelty, smoothed over `sigma` cells.

    The best counts as the mean of so many `peaks`, the highest cells, so one alone counts for less.
    On a plane of `tokens`, stripes that repeat count for less too.
    """

    feature, light_tail = NOVELTY, True

    def __init__(
        self, name: str, sigma: float, peaks: int = 1, outlines: bool = False, tokens: bool = False
    ) -> None:
        self.name, self.sigma, self.peaks, self.tokens = name, sigma, peaks, tokens
        self.outlines = sigma if outlines else None

    def search(self, request: Request) -> Iterator[Search]:
        evidence = request.evidence
        values = less_repeated_stripes(evidence.values) if self.tokens else evidence.values
        smooth = blur(damp_frame(values, evidence.border), self.sigma, "constant")
        if self.peaks > 1:
            smooth = np.minimum(smooth, np.sort(smooth, axis=None)[-self.peaks :].mean())
        scores = score_of(smooth)
        best = float(scores.max())

        def shapes(floor: float) -> list[Candidate]:
            labels, _ = ndimage.label(scores >= min(floor, best))
            places = ndimage.value_indices(labels, ignore_value=0).values()
            return [
                Candidate.whole(request.probe, 1, float(scores[at].max()), at, evidence.cell)
                for at in places
            ]

        return (Search(request.probe, sign, best, shapes, (scores,)) for sign in request.signs)

    def by_site(self, search: Search) -> np.ndarray:
        return search.maps[0]


class NovelAreas(Family):
    """Areas of any size and shape, by the beam search for damage.

    The gains of an area grow with its size, and cells are far from independent. The root of their
    sum has a tail like the other families' scores.
    """

    name, feature, light_tail = "damage", NOVELTY, True

    def __init__(self, regions: Regions) -> None:
        self.regions = regions

    def search(self, request: Request) -> Iterator[Search]:
        evidence = request.evidence
        values = damp_frame(evidence.values.T, transposed(evidence.border))
        gains = self.regions.gains(values, evidence.stencil)
        lattice = Lattice(gains, self.regions.grammar, request.beam_width)

        def shapes(floor: float) -> list[Candidate]:
            found = []
            least = min(max(floor - SCORE_SCALE, 1) ** 2, lattice.best)
            for chain in lattice.chains(least - 1e-3 * (1 + least)):
                _, columns, rows = self.regions.sites(chain, values.shape)
                found.append(
                    Candidate.whole(
                        request.probe, 1, _score(chain.gains.sum()), (rows, columns), evidence.cell
                    )
                )
            return found

        yield Search(request.probe, 1, _score(lattice.best), shapes)


def _score(gain: float) -> float:
    return SCORE_SCALE + math.sqrt(max(gain, 0))


def score_of(novelty: np.ndarray) -> np.ndarray:
    return SCORE_SCALE * np.square(1 + np.float32(NOVELTY_SPREAD) * novelty)


def novelty_of(score: float) -> float:
    """The inverse of `score_of`."""
    return (math.sqrt(score / SCORE_SCALE) - 1) / NOVELTY_SPREAD
