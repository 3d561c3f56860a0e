"""Wide, faint patches of changed texture."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fieldscan.inspection.evidence.borders import damp_frame
from fieldscan.inspection.evidence.whitening import WIDE, Evidence
from fieldscan.inspection.search.candidates import LOWEST_FLOOR, Candidate, Search
from fieldscan.inspection.search.family import Family, Request
from fieldscan.inspection.shapes.boxes import Boxes

# Added to the score of a patch on a plane of so many sites, which puts that of a clean field near
# the other families'.
_PATCH_BASE, _PATCH_SITES = 8.0, 2048
# A relative change of texture this small is no flaw, however large an area makes it measurable.
_NEGLIGIBLE_TEXTURE = 0.04


class Patches(Family):
    name, template, usual = "patch", WIDE, (40.0, 6.0)

    def __init__(self, boxes: Boxes) -> None:
        self.boxes = boxes

    def search(self, request: Request) -> Iterator[Search]:
        evidence = request.evidence
        damped = damp_frame(evidence.values, evidence.border)
        # The calibration allows for the area, so the costs must not do so as well.
        costs = self.boxes.costs(damped.shape) - np.log(damped.size / _PATCH_SITES) - _PATCH_BASE

        def scores(values: np.ndarray) -> np.ndarray:
            deviations = self._deviations(values, evidence) / (
                1 if request.extremes is None else request.extremes
            )
            return deviations * np.abs(deviations) / 2 - costs

        def shapes(sign: int, floor: float) -> list[Candidate]:
            found: list[Candidate] = []
            rest, table = damped.copy(), first[int(sign > 0)]
            while not found or table.max() >= max(floor, _PATCH_BASE + LOWEST_FLOOR):
                box = self.boxes.locate(sign * rest, *np.unravel_index(table.argmax(), table.shape))
                sites = np.mgrid[box].reshape(2, -1)
                found.append(
                    Candidate.whole(request.probe, sign, table.max(), list(sites), evidence.cell)
                )
                rest[box] = 0
                table = scores(rest)[int(sign > 0)]
            return found

        first = scores(damped)
        for sign in request.signs:
            yield Search(
                request.probe, sign, float(first[int(sign > 0)].max()), partial(shapes, sign)
            )

    def extremes(self, evidence: Evidence) -> np.ndarray:
        expected = np.sqrt(2 * self.boxes.costs(evidence.values.shape) + 2)
        return self._deviations(evidence.values, evidence) / expected

    def _deviations(self, values: np.ndarray, evidence: Evidence) -> np.ndarray:
        slack = _NEGLIGIBLE_TEXTURE * float(evidence.stencil.max())
        return self.boxes.extremes(values, evidence.stencil, slack)
