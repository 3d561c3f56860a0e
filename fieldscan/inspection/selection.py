"""Choose the shapes that explain an image, strongest first.

One flaw excites many channels, and lends its evidence to every shape that crosses it. So once a
shape is drawn, the others lose their pieces near it and must earn their place with what is left.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from itertools import count

import numpy as np
from scipy.spatial import KDTree

from fieldscan.inspection.candidates import Candidate
from fieldscan.inspection.flaws import GAP, Flaw, join
from fieldscan.inspection.outline import Outliner

# The ends of a shape are cut back while they gain less than this share of a typical piece.
_FAINT_END = 0.15
# Whitening surrounds a flaw with a halo of the other sign, this many sites wide.
_RINGING = 4
# Brightness gives the sharpest outline, so the lead of texture or colour counts for this share.
_TEXTURE_SAY = 0.25


def select(
    outliner: Outliner,
    candidates: Sequence[Candidate],
    surprise: Callable[[Candidate], float],
    strict: float,
    lenient: float,
) -> list[Flaw]:
    """Outline the shapes whose surprise is `strict`, and the `lenient` ones that continue them."""
    queue: list[tuple[float, int, float, Candidate]] = []
    serial = count()

    def push(candidate: Candidate) -> None:
        if candidate.rows.size and (value := surprise(candidate)) >= lenient:
            lead = (value - strict) * (1 if candidate.flaw_sign else _TEXTURE_SAY)
            heapq.heappush(queue, (-lead, next(serial), value, candidate))

    for candidate in candidates:
        push(candidate)
    drawn, waiting = _Drawn(), []
    while queue:
        *_, value, candidate = entry = heapq.heappop(queue)
        cell = outliner.cell(candidate)
        same, other = drawn.distances(candidate.flaw_sign, *outliner.centres(candidate))
        echoes = (same <= cell + 2) | (other <= _RINGING * cell + 4)
        if echoes.any():
            spoilt = np.bincount(candidate.pieces, echoes, len(candidate.gains)) > 0
            for part in _best_parts(candidate, spoilt):
                push(part)
        elif value < strict and same.min() > GAP + cell * candidate.probe.step:
            waiting.append(entry)
        else:
            start, stop = _body(candidate.gains)
            rows, columns, sign = outliner.pixels(candidate.part(start, stop))
            feature, statistic = candidate.probe.feature, 2 * candidate.score
            drawn.add(Flaw(rows, columns, feature, sign, value, statistic))
            used = np.zeros(len(candidate.gains), bool)
            used[start:stop] = True
            for part in _best_parts(candidate, used):
                push(part)
            while waiting:
                heapq.heappush(queue, waiting.pop())
    return [flaw for flaw in join(drawn.fragments, strict) if flaw.surprise >= strict]


class _Drawn:
    """The fragments chosen so far, indexed by place."""

    def __init__(self) -> None:
        self.fragments: list[Flaw] = []
        self._trees: dict[int, KDTree] = {}

    def add(self, fragment: Flaw) -> None:
        self.fragments.append(fragment)
        points = [flaw.points for flaw in self.fragments if flaw.sign == fragment.sign]
        self._trees[fragment.sign] = KDTree(np.concatenate(points), balanced_tree=False)

    def distances(
        self, sign: int, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From each pixel to the nearest fragment of this sign, and to the nearest of another."""
        same = other = np.full(len(rows), np.inf)
        for drawn_sign, tree in self._trees.items():
            distances, _ = tree.query(np.stack([rows, columns], axis=1), distance_upper_bound=64)
            if drawn_sign == sign:
                same = distances
            else:
                other = np.minimum(other, distances)
        return same, other


def _best_run(gains: np.ndarray) -> tuple[int, int]:
    """The start and stop of the run with the highest sum; it has at least one piece."""
    running = np.concatenate([[0], np.cumsum(gains)])
    stop = int(np.argmax(running[1:] - np.minimum.accumulate(running[:-1]))) + 1
    return int(np.argmin(running[:stop])), stop


def _best_parts(candidate: Candidate, spoilt: np.ndarray) -> Iterator[Candidate]:
    """The best run in each stretch of pieces that are not spoilt."""
    edges = np.flatnonzero(np.diff(spoilt, prepend=True, append=True))
    for first, last in edges.reshape(-1, 2):
        start, stop = _best_run(candidate.gains[first:last])
        yield candidate.part(first + start, first + stop)


def _body(gains: np.ndarray) -> tuple[int, int]:
    """A shape without its faint ends, which the search keeps because it tests a faint intensity."""
    positive = np.maximum(gains, 0)
    return _best_run(gains - _FAINT_END * (positive @ positive) / max(positive.sum(), 1e-9))
