"""Single soft spots: pits, pores and specks."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from fieldscan.inspection.evidence.borders import damp_frame
from fieldscan.inspection.evidence.whitening import SOFT
from fieldscan.inspection.search.candidates import LOWEST_FLOOR, Candidate, Search
from fieldscan.inspection.search.family import Family, Probe, Request, Sites

_FOUR_WAY = ndimage.generate_binary_structure(2, 1)


class Spots(Family):
    name, template, sites = "spot", SOFT, Sites.SPOT

    def search(self, request: Request) -> Iterator[Search]:
        evidence = request.evidence
        values = damp_frame(evidence.values, evidence.border)
        return (_spots(request.probe, sign, values, evidence.cell) for sign in request.signs)

    def by_site(self, search: Search) -> np.ndarray:
        return np.square(np.maximum(search.sign * search.maps[0], 0)) / 2


def _spots(probe: Probe, sign: int, evidence: np.ndarray, cell: int) -> Search:
    """For the template of a single site, the log likelihood ratio is z^2 / 2."""
    peak = float(evidence.max() if sign > 0 else -evidence.min())

    def shapes(floor: float) -> list[Candidate]:
        level = min(np.sqrt(2 * max(floor, LOWEST_FLOOR)), peak)
        reached = evidence >= level if sign > 0 else evidence <= -level
        # Labelling is slow, so each stretch of empty rows or columns is cut down to one.
        down, across = (_occupied(reached.max(axis)) for axis in (1, 0))
        labels, _ = ndimage.label(reached[down][:, across], _FOUR_WAY)
        found = []
        for label, box in enumerate(ndimage.find_objects(labels), start=1):
            rows, columns = np.nonzero(labels[box] == label)
            rows, columns = down[box[0]][rows], across[box[1]][columns]
            score = max(float((sign * evidence[rows, columns]).max()), 0) ** 2 / 2
            found.append(Candidate.whole(probe, sign, score, (rows, columns), cell))
        return found

    return Search(probe, sign, max(peak, 0) ** 2 / 2, shapes, (evidence,))


def _occupied(lines: np.ndarray) -> np.ndarray:
    """The indices of the first line, the true ones, and those that follow a true one."""
    return np.flatnonzero(lines | np.concatenate([[True], lines[:-1]]))
