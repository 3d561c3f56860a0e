"""Wide, soft and plainly dark stains, which levelling would take for shadows."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from fieldscan.inspection.resampling import enlarge
from fieldscan.inspection.search.candidates import Candidate, Search
from fieldscan.inspection.search.family import Family, Request
from fieldscan.inspection.squares import dilate, erode

# The score for each unit of log grey. Without good images, a third darker is then a flaw.
DEPTH_SCORE = 85.0
# Good images count as having stains at least this deep, as any change of the light may bring them.
LEAST_DEPTH = 0.08
# A stain ends where it has this share of its depth, but is at least this deep.
_RIM_SHARE, _RIM_DEPTH = 0.5, 0.2


class Stains(Family):
    """A stain's score is the depth that a square of its sites reaches, `side` of them wide."""

    outlines_itself, signs = True, (-1,)

    def __init__(self, name: str, side: int) -> None:
        self.name, self.side = name, side

    def search(self, request: Request) -> Iterator[Search]:
        evidence = request.evidence
        depths, rim = evidence.values, self.side // 2
        cores = np.zeros_like(depths)
        cores[rim:-rim, rim:-rim] = DEPTH_SCORE * erode(depths, self.side)[rim:-rim, rim:-rim]
        best = max(float(cores.max()), DEPTH_SCORE * LEAST_DEPTH)

        def shapes(floor: float) -> list[Candidate]:
            level = min(max(_RIM_SHARE * best, DEPTH_SCORE * _RIM_DEPTH), 0.9 * best)
            labels, _ = ndimage.label(dilate(cores >= level, self.side))
            found, size = [], tuple(side * evidence.cell for side in depths.shape)
            for label in np.unique(labels[cores >= min(max(floor, level), best)]):
                near = dilate(labels == label, 3)
                margin = np.where(near, depths - level / DEPTH_SCORE, -1).astype(np.float32)
                pixels = np.nonzero(enlarge(margin, evidence.cell, size) > 0)
                found.append(
                    Candidate.whole(request.probe, -1, cores[labels == label].max(), *pixels)
                )
            return found

        return (Search(request.probe, sign, best, shapes) for sign in request.signs)
