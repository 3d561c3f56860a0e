"""The scanner's beam search, for any family of shapes.

A shape is a chain of pieces, one per step along the scan. A piece has a kind (a heading, say) and
a row. In the steady state a piece adds a fixed amount to the log likelihood ratio whatever came
before it, so of all candidates that end in the same piece only the best need be kept. Of those,
the best `width` in each band of rows go on to the next step.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fieldscan.jit import kernel

# Each band has its own beam, so that a strong flaw cannot crowd out a faint one elsewhere.
BAND_ROWS = 16
# A shape claims this many rows on either side; later shapes end where they meet a claim.
CLAIM_ROWS = 2
_DEAD = np.float32(-1e30)
_BISECTIONS = 24
# The most ways of reaching a piece.
_MOVES = 12


class Grammar(NamedTuple):
    """Which pieces may follow which, and the cost of each choice in nats (minus its log prior).

    A piece of some kind may follow one of the kind ``earlier[kind, move]`` that lies
    ``shifts[kind, move]`` rows higher, at ``costs[kind, move]``. `opening` and `closing` are paid
    by the first and last piece. `heights` counts the rows that a piece stands on.
    """

    earlier: np.ndarray
    shifts: np.ndarray
    costs: np.ndarray
    opening: np.ndarray
    closing: np.ndarray
    heights: np.ndarray

    @classmethod
    def of(
        cls, moves: Iterable[tuple[int, int, int, float]], ends: np.ndarray, heights: np.ndarray
    ) -> "Grammar":
        """From (earlier kind, later kind, change of row, cost), and the cost of either end."""
        earlier, shifts = np.zeros((2, len(heights), _MOVES), np.int64)
        costs, counts = np.full(earlier.shape, -_DEAD), [0] * len(heights)
        for before, kind, shift, cost in moves:
            slot = kind, counts[kind]
            earlier[slot], shifts[slot], costs[slot] = before, shift, cost
            counts[kind] += 1
        return cls(
            earlier, shifts, costs, ends.astype(np.float32), ends.astype(np.float32), heights
        )


class Gains(NamedTuple):
    """A piece adds ``min(weights[kind] * sums[step, kind, row], cap) - charges[kind]``."""

    sums: np.ndarray
    weights: np.ndarray
    charges: np.ndarray
    cap: np.float32


@dataclass(frozen=True)
class Chain:
    """A shape that the search found: what each piece adds to its score, and where it lies."""

    gains: np.ndarray
    steps: np.ndarray
    kinds: np.ndarray
    rows: np.ndarray


class Lattice:
    """A finished search.

    `finished` holds the best score of a shape that ends at each step and row, and `best` the
    highest of them, or zero if that is more.
    """

    def __init__(self, gains: Gains, grammar: Grammar, width: int) -> None:
        self._grammar = grammar
        self._scores = np.empty_like(gains.sums)
        self.finished = np.full((len(gains.sums), gains.sums.shape[2]), _DEAD)
        _advance(gains, grammar, width, self._scores, self.finished)
        self.best = max(float(self.finished.max()), 0.0)

    def chains(self, floor: float) -> list[Chain]:
        """The distinct shapes that score at least `floor`, best first."""
        ends = np.flatnonzero(self.finished >= np.float64(floor))
        ends = ends[np.argsort(-self.finished.ravel()[ends], kind="stable")]
        totals, bounds, pieces, gains = _trace(self._scores, self._grammar, ends, floor)
        spans = [slice(*bounds[index : index + 2]) for index in np.argsort(-totals, kind="stable")]
        return [Chain(gains[span], *pieces[span].T) for span in spans]


@kernel
def _advance(
    gains: Gains, grammar: Grammar, width: int, scores: np.ndarray, finished: np.ndarray
) -> None:
    """Score the best candidate that ends in each piece, and the best closed one at each site."""
    sums, weights, charges, cap = gains
    earlier, shifts, costs, opening, closing, _ = grammar
    steps, kinds, rows = sums.shape
    # The last step's scores in one line, between dead rows, so that no move needs a bounds test.
    rim = np.abs(shifts).max()
    stride = rows + 2 * rim
    last = np.full(kinds * stride, _DEAD)
    starts = (earlier * stride + rim - shifts).astype(np.uint64)
    inherited = np.empty(rows, np.float32)
    alive = np.empty(rows, np.int32)
    beam = np.empty(kinds * BAND_ROWS, np.float32)
    for step in range(steps):
        alive[:] = 0
        for kind in range(kinds):
            weight, charge = weights[kind], charges[kind]
            fresh, close = -opening[kind], closing[kind]
            for row in range(rows):
                inherited[row] = fresh
            for move in range(0, _MOVES, 6):
                _inherit(last, starts, costs, kind, move, inherited)
            for row in range(rows):
                gain = weight * sums[step, kind, row]
                score = inherited[row] + (gain if gain < cap else cap) - charge
                # A candidate that does no better than starting afresh has no future.
                alive[row] += np.int32(score > fresh)
                scores[step, kind, row] = score if score > fresh else _DEAD
                held = finished[step, row]
                finished[step, row] = score - close if score - close > held else held

        for top in range(0, rows, BAND_ROWS):
            bottom, candidates = min(top + BAND_ROWS, rows), 0
            for row in range(np.uint64(top), np.uint64(bottom)):
                candidates += alive[row]
            if candidates > width:
                _prune(scores[step], top, bottom, width, beam)
        for kind in range(kinds):
            start = np.uint64(kind * stride + rim)
            for row in range(np.uint64(rows)):
                last[start + row] = scores[step, kind, row]


@kernel
def _inherit(
    last: np.ndarray, starts: np.ndarray, costs: np.ndarray, kind: int, move: int, best: np.ndarray
) -> None:
    """Raise `best` by six moves at once: a pass per move would spend its time on loads and stores.

    Unsigned indices spare the test for a negative one, which would stop vectorisation.
    """
    a, b, c = starts[kind, move], starts[kind, move + 1], starts[kind, move + 2]
    d, e, f = starts[kind, move + 3], starts[kind, move + 4], starts[kind, move + 5]
    cost_a, cost_b, cost_c = costs[kind, move], costs[kind, move + 1], costs[kind, move + 2]
    cost_d, cost_e, cost_f = costs[kind, move + 3], costs[kind, move + 4], costs[kind, move + 5]
    for row in range(np.uint64(len(best))):
        first = _higher(last[a + row] - cost_a, last[b + row] - cost_b)
        second = _higher(last[c + row] - cost_c, last[d + row] - cost_d)
        third = _higher(last[e + row] - cost_e, last[f + row] - cost_f)
        best[row] = _higher(_higher(first, second), _higher(third, best[row]))


@kernel
def _higher(one: np.float32, other: np.float32) -> np.float32:
    return one if one > other else other


@kernel
def _prune(scores: np.ndarray, top: int, bottom: int, width: int, beam: np.ndarray) -> None:
    """Keep the best `width` candidates of a band; fewer, if the last place is tied."""
    size, low, high = 0, -_DEAD, _DEAD
    for kind in range(len(scores)):
        for row in range(np.uint64(top), np.uint64(bottom)):
            score = scores[kind, row]
            if score > _DEAD:
                beam[size] = score
                size, low, high = size + 1, min(low, score), max(high, score)
    for _ in range(_BISECTIONS):
        cut, above = np.float32(0.5) * (low + high), 0
        for place in range(size):
            above += beam[place] > cut
        if above > width:
            low = cut
        else:
            high = cut
        if above == width:
            break
    for kind in range(len(scores)):
        for row in range(np.uint64(top), np.uint64(bottom)):
            score = scores[kind, row]
            scores[kind, row] = score if score > high else _DEAD


@kernel
def _trace(
    scores: np.ndarray, grammar: Grammar, ends: np.ndarray, floor: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Walk back from each end, best first, and keep the walks that earn `floor` on their own."""
    earlier_kinds, shifts, costs, opening, closing, heights = grammar
    steps, kinds, rows = scores.shape
    claimed = np.zeros((steps, rows), np.bool_)
    totals, bounds = np.empty(len(ends)), np.zeros(len(ends) + 1, np.int64)
    pieces = np.empty((steps * (rows + 1), 3), np.int64)
    gains, found = np.empty(len(pieces)), 0
    for end in ends:
        step, row = end // rows, end % rows
        kind = 0
        for other in range(kinds):
            if scores[step, other, row] - closing[other] > scores[step, kind, row] - closing[kind]:
                kind = other
        peak, close = scores[step, kind, row], closing[kind]
        start = stop = place = bounds[found]
        earned = -np.inf
        while kind >= 0 and not claimed[step, min(row + heights[kind] // 2, rows - 1)]:
            pieces[place, 0], pieces[place, 1], pieces[place, 2] = step, kind, row
            place += 1
            inherited, earlier, earlier_row = -opening[kind], -1, 0
            for move in range(_MOVES if step else 0):
                before, source = earlier_kinds[kind, move], row - shifts[kind, move]
                if 0 <= source < rows:
                    extended = scores[step - 1, before, source] - costs[kind, move]
                    if extended > inherited:
                        inherited, earlier, earlier_row = extended, before, source
            own = peak - close - inherited - opening[kind]  # had the shape begun with this piece
            if own > earned:
                earned, stop = own, place
            if inherited > peak:  # from here back, the walk belongs to a better shape
                break
            step, kind, row = step - 1, earlier, earlier_row
        if earned >= floor:
            so_far = np.float64(peak) - earned
            for place in range(start, (start + stop) // 2):  # into the order of the scan
                for field in range(3):
                    mirror = start + stop - 1 - place, field
                    pieces[place, field], pieces[mirror] = pieces[mirror], pieces[place, field]
            for place in range(start, stop):
                step, kind, row = pieces[place, 0], pieces[place, 1], pieces[place, 2]
                claimed[step, max(row - CLAIM_ROWS, 0) : row + heights[kind] + CLAIM_ROWS] = True
                gains[place], so_far = scores[step, kind, row] - so_far, scores[step, kind, row]
            totals[found], bounds[found + 1] = earned, stop
            found += 1
    return (
        totals[:found],
        bounds[: found + 1],
        pieces[: bounds[found]].copy(),
        gains[: bounds[found]].copy(),
    )
