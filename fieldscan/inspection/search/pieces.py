"""Pieces that are missing, extra or changed: where a picture is unlike its layout."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from fieldscan.inspection.resampling import blur
from fieldscan.inspection.search.candidates import Candidate, Search
from fieldscan.inspection.search.family import Family, Request
from fieldscan.inspection.search.novelty import novelty_of, score_of
from fieldscan.inspection.squares import dilate, erode

PIECE = "piece"
# A piece is about so many cells in radius, or more.
_SIGMA = 2.5
# Its cells have at least this share of the novelty of its boldest.
_SHARE = 0.25


class Pieces(Family):
    name, feature, light_tail = PIECE, PIECE, True

    def search(self, request: Request) -> Iterator[Search]:
        novelty, cell = request.evidence.values, request.evidence.cell
        smooth = blur(novelty, _SIGMA, "constant")
        best = float((scores := score_of(smooth)).max())

        def shapes(floor: float) -> list[Candidate]:
            least = max(novelty_of(min(max(floor, 0), best)), _SHARE * float(smooth.max()))
            labels, _ = ndimage.label(smooth >= least / 2)
            found = []
            for label, at in ndimage.value_indices(labels, ignore_value=0).items():
                if (score := float(scores[at].max())) >= min(floor, best):
                    cells = (labels == label) & (novelty >= _SHARE * novelty[at].max())
                    sites = np.nonzero(cells | erode(dilate(cells, 5), 5))
                    found.append(Candidate.whole(request.probe, 1, score, sites, cell))
            return found

        yield Search(request.probe, 1, best, shapes, (scores,))

    def by_site(self, search: Search) -> np.ndarray:
        return search.maps[0]
