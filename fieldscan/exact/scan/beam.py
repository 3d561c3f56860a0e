"""The beam search of one window, among shapes that pay their prior.

A shape's *score* is its log likelihood ratio less its cost. The beam is ranked by the score given
the columns so far, as in the paper. Each shape that is kept is also scored as if it ended there,
given every column, and so finished shapes take no place in the beam.

The shapes that grew from one first run are a *lineage*.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fieldscan.exact.scan.clean import Rim
from fieldscan.exact.scan.prior import Prior
from fieldscan.exact.scan.shapes import WAYS, Shapes, no_shapes, way_of
from fieldscan.jit import strict_kernel

# One lineage may fill this share of the beam, so that a strong flaw leaves room for others.
_LINEAGE_SHARE = 0.25
# A shape that has fallen this far below the best ending that it passed is over.
_DECLINE = 20.0
# Candidates this far below the last column's worst kept score are looked at only if the others do
# not fill the beam. This saves time, and changes no result.
_SLACK = 0.7
# Scores are rounded to this many decimals, which hides how a machine orders its sums.
_DECIMALS = 6

_PARENT, _START, _STOP, _LINEAGE = range(4)
_SCORE, _PEAK, _COST, _INTENSITY = range(4)


class Beam(NamedTuple):
    """What a bank of filters works on, as it sweeps the columns from `first_column` on.

    At each column the bank calls `grow`, writes the candidates' `terms` (see `exact.search.banks`),
    calls `select`, advances the filters that are kept, and calls `record`. All of that is one
    compiled loop, so that threads do not queue for the interpreter.

    `links` and `figures` become a `Trellis`, but begin with a column that holds no shape. `known`
    is the intensity, or NaN if it is to be estimated. `places` is a table for `select`, which
    leaves it at -1.
    """

    shapes: Shapes
    terms: np.ndarray
    links: np.ndarray
    figures: np.ndarray
    places: np.ndarray
    first_column: int
    quota: int
    known: float

    def trellis(self) -> "Trellis":
        return Trellis(len(self.shapes.prior.first) - 1, self.links[1:], self.figures[1:])


@dataclass(frozen=True, eq=False)
class Shape:
    """A finished shape: its pixels, its score, and the cost that is part of the score.

    `passes` counts the earlier searches of its band, whose shapes were hidden when it was found.
    """

    rows: np.ndarray
    columns: np.ndarray
    score: float
    cost: float
    intensity: float
    passes: int = 0


@dataclass(frozen=True, eq=False)
class Trellis:
    """All that a beam kept, as (columns, 1 + width, 4) arrays. Place 0 is the empty shape.

    `links` holds each shape's parent, run and lineage. `figures` holds its score if it ends there,
    the peak of that score along the shape, its cost and its intensity.
    """

    rows: int
    links: np.ndarray
    figures: np.ndarray

    def finished(self, least: float = -np.inf) -> Iterator[Shape]:
        """The best shape of each lineage that reaches the score `least`, best first."""
        scores = self.figures[..., _SCORE].ravel()
        places = np.flatnonzero(scores > least)
        places = places[np.argsort(-scores[places], kind="stable")]
        firsts = np.unique(self.links[..., _LINEAGE].ravel()[places], return_index=True)[1]
        return map(self._shape, places[np.sort(firsts)])

    def best(self, sign: int = 0) -> Shape | None:
        """The best shape, or the best whose intensity has this sign."""
        scores = self.figures[..., _SCORE]
        if sign:
            scores = np.where(sign * self.figures[..., _INTENSITY] > 0, scores, -np.inf)
        place = int(scores.argmax())
        return self._shape(place) if scores.flat[place] > -np.inf else None

    def peaks(self, top: int, bottom: int) -> np.ndarray:
        """For each column, the best score of a shape whose last run starts in these rows of it."""
        inside = (top <= self.links[..., _START]) & (self.links[..., _START] < bottom)
        return self.figures[..., _SCORE].max(axis=1, where=inside, initial=-np.inf)

    def heat(self) -> np.ndarray:
        """At each pixel, the highest score of the `finished` shapes through it."""
        return _heat(self.links, self.figures[..., _SCORE].copy(), self.rows).T

    def _shape(self, flat_place: int) -> Shape:
        column, place = divmod(int(flat_place), self.links.shape[1])
        score, _, cost, intensity = self.figures[column, place].tolist()
        pixels: list[tuple[int, int]] = []
        while place:
            place, start, stop, _ = self.links[column, place].tolist()
            pixels += [(row, column) for row in range(start, stop)]
            column -= 1
        rows, columns = np.array(pixels).T
        return Shape(rows, columns, round(score, _DECIMALS), cost, intensity)


def widest(rows: int) -> int:
    """No beam holds more than one shape for each run, way and sign."""
    return rows * (rows + 1) * WAYS


def empty_beam(
    shape: tuple[int, ...], rim: Rim, prior: Prior, width: int, intensity: float | None = None
) -> Beam:
    """A beam that keeps the best `width` shapes inside the rim of a window."""
    rows, columns = shape
    quota = max(round(_LINEAGE_SHARE * width), 1)
    width = min(width, widest(rows))
    shapes = no_shapes(prior, rim.top, rows - rim.bottom, width)
    return Beam(
        shapes,
        np.empty((len(shapes.costs), 3)),
        np.zeros((columns + 1, width + 1, 4), np.int32),
        np.full((columns + 1, width + 1, 4), -np.inf),
        np.full((rows, rows + 1, 2 * WAYS), -1, np.int32),
        rim.left,
        int(quota),
        np.nan if intensity is None else float(intensity),
    )


@strict_kernel
def _profile(terms: np.ndarray, at: int, known: float) -> tuple[float, float]:
    """The log likelihood ratio and the intensity, which is estimated if `known` is NaN."""
    base, evidence, information = terms[at, 0], terms[at, 1], terms[at, 2]
    level = known
    if np.isnan(known):
        level = evidence / information if information > 0 else 0.0
    return (base + level * (2 * evidence - level * information)) / 2, level


@strict_kernel
def select(
    beam: Beam, column: int, candidates: np.ndarray, floor: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The candidates to keep, best first, their scores, and a floor for the next column.

    Of those with the same last run, way and sign only the best counts, as their futures are alike.
    """
    links, figures, costs = beam.links[column], beam.figures[column], beam.shapes.costs
    terms, known, quota = beam.terms, beam.known, beam.quota
    width, states, places = len(links) - 1, beam.shapes.states, beam.places
    kept, kept_scores = np.empty(width, np.int64), np.empty(width)
    lineages = np.empty(width, np.int32)
    passing, scores = np.empty(len(candidates), np.int64), np.empty(len(candidates))
    while True:
        count = 0
        for at in range(len(candidates)):
            score = _profile(terms, at, known)[0] - costs[at]
            if score > max(floor, figures[np.uint64(candidates[at, 0]), _PEAK] - _DECLINE):
                way = 2 * way_of(states, candidates[at, 0], candidates[at, 3]) + (terms[at, 1] > 0)
                future = (candidates[at, 1], candidates[at, 2], way)
                if places[future] < 0:
                    places[future], scores[count] = count, -np.inf
                    count += 1
                if score > scores[places[future]]:
                    passing[places[future]], scores[places[future]] = at, score

        for place in range(count):
            places[candidates[passing[place], 1], candidates[passing[place], 2]] = -1

        # A heap gives them best first, without sorting the many that are not reached.
        for place in range(count // 2, -1, -1):
            _sink(scores, passing, place, count)
        found = 0
        for left in range(count - 1, -1, -1):
            at, score = passing[0], scores[0]
            passing[0], scores[0] = passing[left], scores[left]
            _sink(scores, passing, 0, left)
            lineage, kin = links[candidates[at, 0], _LINEAGE], 0  # a new shape has none yet
            for other in range(found if lineage else 0):
                kin += lineages[other] == lineage
            if kin < quota:
                kept[found], kept_scores[found], lineages[found] = at, score, lineage
                found += 1
                if found == width:
                    return kept, kept_scores, score - _SLACK
        if floor == -np.inf:
            return kept[:found], kept_scores[:found], floor
        floor = -np.inf


@strict_kernel
def _sink(scores: np.ndarray, items: np.ndarray, place: int, count: int) -> None:
    """Move an entry of a heap down to where it belongs."""
    while 2 * place + 1 < count:
        child = 2 * place + 1
        child += child + 1 < count and scores[child + 1] > scores[child]
        if scores[child] <= scores[place]:
            return
        scores[place], scores[child] = scores[child], scores[place]
        items[place], items[child] = items[child], items[place]
        place = child


@strict_kernel
def record(
    beam: Beam, column: int, candidates: np.ndarray, kept: np.ndarray, ended: np.ndarray
) -> None:
    """Write a column of the trellis. `ended` holds the terms of the kept shapes, if they end."""
    links, figures, costs, known = beam.links, beam.figures, beam.shapes.costs, beam.known
    for place in range(len(kept)):
        parent, start, stop, _ = candidates[kept[place]]
        link, figure = links[column + 1, place + 1], figures[column + 1, place + 1]
        link[_PARENT], link[_START], link[_STOP] = parent, start, stop
        new_lineage = column * links.shape[1] + place + 1
        link[_LINEAGE] = links[column, parent, _LINEAGE] if parent else new_lineage
        ratio, figure[_INTENSITY] = _profile(ended, place, known)
        figure[_COST] = costs[kept[place]]
        figure[_SCORE] = ratio - figure[_COST]
        figure[_PEAK] = max(figure[_SCORE], figures[column, parent, _PEAK])


@strict_kernel
def _heat(links: np.ndarray, scores: np.ndarray, rows: int) -> np.ndarray:
    """Paint the runs of each lineage's best shape with its score, as [column, row]."""
    columns, places = scores.shape
    heat, best = np.full((columns, rows), -np.inf), np.full(columns * places + 1, -np.inf)
    for column in range(columns):
        for place in range(1, places):
            lineage = links[column, place, _LINEAGE]
            best[lineage] = max(best[lineage], scores[column, place])
    for column in range(columns - 1, -1, -1):
        for place in range(1, places):
            parent, start, stop, lineage = links[column, place]
            if scores[column, place] == best[lineage]:
                for row in range(start, stop):
                    heat[column, row] = max(heat[column, row], best[lineage])
                if parent:
                    scores[column - 1, parent] = best[lineage]
    return heat
