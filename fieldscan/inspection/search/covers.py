"""Flaws that cover the surface: their pixels are one level plus noise, whatever lay beneath."""

import math
from collections.abc import Iterator

import numpy as np

from fieldscan.inspection.evidence.whitening import SHARP
from fieldscan.inspection.resampling import cell_means
from fieldscan.inspection.search.candidates import Candidate, Search
from fieldscan.inspection.search.family import Family, Request, Sites

# Rectangles are made of cells of this many pixels.
_CELL = 4
# A cover's noise is at least this share of the innovation variance, so that flat is not infinite.
_LEAST_NOISE = 0.01
# No pixel gains more than this many nats.
_CAP = 4.0
_MOST_SHAPES = 64


class Covers(Family):
    """Rectangles with these `sides`, in cells.

    Under a cover the pixels are independent, about a level c with a variance r. Both are estimated,
    r up to the innovation variance. Under the field, it is the innovations that are independent.
    """

    name, template = "cover", SHARP
    feature, effect, sites = "cover", "cover", Sites.EXACT

    def __init__(self, sides: tuple[int, ...]) -> None:
        self.sides = sides

    def search(self, request: Request) -> Iterator[Search]:
        evidence = request.evidence
        plane = evidence.plane
        assert plane is not None
        errors = plane.innovations()
        known = np.ones(errors.shape, bool) if plane.valid is None else plane.valid
        energies = cell_means(np.square(errors), _CELL)
        inspected = cell_means(known.astype(np.float32), _CELL) > 0.9
        variance = max(
            float(np.median(energies[inspected])) if inspected.any() else 0, plane.floor**2
        )
        values = plane.values / np.float32(math.sqrt(variance))
        surprises = np.minimum(np.square(errors) / np.float32(variance), 2 * _CAP)
        terms = [cell_means(term, _CELL) for term in (values, np.square(values), surprises)]
        score, box = self._best(terms, inspected)

        def shapes(floor: float) -> list[Candidate]:
            found: list[Candidate] = []
            free, (best, place) = inspected.copy(), (score, box)
            while not found or (best >= floor and len(found) < _MOST_SHAPES):
                found.append(
                    Candidate.whole(
                        request.probe, 1, best, list(np.mgrid[place].reshape(2, -1)), _CELL
                    )
                )
                free[place] = False
                best, place = self._best(terms, free)
            return found

        return (Search(request.probe, sign, score, shapes) for sign in request.signs)

    def _best(self, terms: list[np.ndarray], free: np.ndarray) -> tuple[float, tuple[slice, slice]]:
        """The highest log likelihood ratio of a rectangle of free cells, and those cells."""
        tables = (
            np.pad(np.array([*terms, ~free], float), ((0, 0), (1, 0), (1, 0))).cumsum(1).cumsum(2)
        )
        best, box = 0.0, (slice(0, 1), slice(0, 1))
        for height in (side for side in self.sides if side <= free.shape[0]):
            strips = tables[:, height:] - tables[:, :-height]
            for width in (side for side in self.sides if side <= free.shape[1]):
                level, square, surprise, taken = (strips[..., width:] - strips[..., :-width]) / (
                    height * width
                )
                spread = square - level**2
                noise = np.clip(spread, _LEAST_NOISE, 1)
                gains = (surprise - spread / noise - np.log(noise)) * (taken == 0)
                top, left = np.unravel_index(gains.argmax(), gains.shape)
                if (score := float(gains[top, left]) * height * width * _CELL**2 / 2) > best:
                    best = score
                    box = slice(top, top + height), slice(left, left + width)
        return best, box
