"""Wide, soft and plainly dark stains, which levelling would take for shadows."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from fieldscan.inspection.search.candidates import Candidate, Search
from fieldscan.inspection.search.family import Family, Request, Sites
from fieldscan.inspection.squares import dilate, erode

# The score for each unit of log grey. Without good images, a third darker is then a flaw.
DEPTH_SCORE = 85.0
# Good images count as having stains at least this deep, as any change of the light may bring them.
LEAST_DEPTH = 0.08
# A stain ends where it has this share of its depth.
_RIM_SHARE = 0.5


class Stains(Family):
    """A stain's score is the depth that a square of its sites reaches, `side` of them wide."""

    signs, sites = (-1,), Sites.EXACT

    def __init__(self, name: str, side: int) -> None:
        self.name, self.side = name, side

    def search(self, request: Request) -> Iterator[Search]:
        evidence = request.evidence
        depths, rim = evidence.values, self.side // 2
        cores = np.zeros_like(depths)
        cores[rim:-rim, rim:-rim] = DEPTH_SCORE * erode(depths, self.side)[rim:-rim, rim:-rim]
        best = max(float(cores.max()), DEPTH_SCORE * LEAST_DEPTH)

        def shapes(floor: float) -> list[Candidate]:
            labels, _ = ndimage.label(
                dilate(cores >= min(max(_RIM_SHARE * best, floor), best), self.side)
            )
            return [
                Candidate.whole(request.probe, -1, float(cores[at].max()), at, evidence.cell)
                for at in ndimage.value_indices(labels, ignore_value=0).values()
            ]

        return (Search(request.probe, sign, best, shapes) for sign in request.signs)
