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
    ``shifts[kind, move]`` rows higher, at ``costs[kind, move]``. The first and the last piece
    pay `end_costs`; opening with one kind and moving on must not undercut opening with the next.
    `heights` counts the rows that a piece stands on.
    """

    earlier: np.ndarray
    shifts: np.ndarray
    costs: np.ndarray
    end_costs: np.ndarray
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
        return cls(earlier, shifts, costs, ends.astype(np.float32), heights)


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

    def chains(self, floor: float, limit: int | None = None) -> list[Chain]:
        """The distinct shapes that score at least `floor`, best first, up to so many."""
        ends = _rising_ends(self._scores, self.finished, self._grammar, floor)
        ends = ends[np.argsort(-self.finished.ravel()[ends], kind="stable")]
        totals, bounds, pieces, gains = _trace(self._scores, self._grammar, ends, floor)
        order = np.argsort(-totals, kind="stable")[:limit]
        spans = [slice(*bounds[index : index + 2]) for index in order]
        return [Chain(gains[span], *pieces[span].T) for span in spans]


@kernel
def _advance(
    gains: Gains, grammar: Grammar, width: int, scores: np.ndarray, finished: np.ndarray
) -> None:
    """Score the best candidate that ends in each piece, and the best closed one at each site."""
    sums, weights, charges, cap = gains
    earlier, shifts, costs, end_costs, _ = grammar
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
            fresh, close = -end_costs[kind], end_costs[kind]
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
    """Keep the best `width` candidates of a band. Of those tied for the last place, the first."""
    size, low, high = 0, -_DEAD, _DEAD
    for kind in range(len(scores)):
        for row in range(np.uint64(top), np.uint64(bottom)):
            score = scores[kind, row]
            if score > _DEAD:
                beam[size] = score
                size, low, high = size + 1, min(low, score), max(high, score)
    low, spare = low - np.float32(1), width
    for _ in range(_BISECTIONS):
        cut, above = np.float32(0.5) * (low + high), 0
        for place in range(size):
            above += beam[place] > cut
        if above > width:
            low = cut
        else:
            high, spare = cut, width - above
        if above == width:
            break
    for kind in range(len(scores)):
        for row in range(np.uint64(top), np.uint64(bottom)):
            score = scores[kind, row]
            if spare and low < score <= high:
                spare -= 1
            else:
                scores[kind, row] = score if score > high else _DEAD


@kernel
def _rising_ends(
    scores: np.ndarray, finished: np.ndarray, grammar: Grammar, floor: float
) -> np.ndarray:
    """The flat places where a shape reaches `floor`, less the fading wake of each strong one."""
    steps, rows = finished.shape
    ends = []
    for step in range(steps):
        for row in range(rows):
            score = finished[step, row]
            if score < floor:
                continue
            # A shape ends at a peak. Testing that first spares most of the dearer look-ups.
            for other in range(max(row - CLAIM_ROWS, 0), min(row + CLAIM_ROWS + 1, rows)):
                if max(finished[max(step - 1, 0), other], finished[step, other]) > score:
                    break
            else:
                kind = _last_kind(scores, grammar.end_costs, step, row)
                if _previous(scores, grammar, step, kind, row)[0] <= scores[step, kind, row]:
                    ends.append(step * rows + row)
    return np.array(ends, np.int64)


@kernel
def _trace(
    scores: np.ndarray, grammar: Grammar, ends: np.ndarray, floor: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Walk back from each end, best first, and keep the walks that earn `floor` on their own.

    Returns their totals, their bounds in the next two arrays, their pieces and what each gains.
    """
    steps, _, rows = scores.shape
    claimed = np.zeros((steps, rows), np.bool_)
    totals, bounds, found = np.empty(len(ends)), np.zeros(len(ends) + 1, np.int64), 0
    pieces, gains = np.empty((steps * rows, 3), np.int64), np.empty(steps * rows)
    walk = np.empty((steps, 2), np.int64)
    for end in ends:
        last, row = end // rows, end % rows
        kind = _last_kind(scores, grammar.end_costs, last, row)
        peak, close = scores[last, kind, row], grammar.end_costs[kind]
        step, first, earned = last, last, -np.inf
        while kind >= 0 and not claimed[step, min(row + grammar.heights[kind] // 2, rows - 1)]:
            walk[step, 0], walk[step, 1] = kind, row
            inherited, earlier, earlier_row = _previous(scores, grammar, step, kind, row)
            own = peak - close - inherited - grammar.end_costs[kind]  # had the shape begun here
            if own > earned:
                earned, first = own, step
            if inherited > peak:  # from here back, the walk belongs to a better shape
                break
            step, kind, row = step - 1, earlier, earlier_row
        if earned < floor:
            continue
        place, so_far = bounds[found], np.float64(peak) - earned
        for step in range(first, last + 1):
            kind, row = walk[step, 0], walk[step, 1]
            bottom = row + grammar.heights[kind]
            claimed[step, max(row - CLAIM_ROWS, 0) : bottom + CLAIM_ROWS] = True
            pieces[place, 0], pieces[place, 1], pieces[place, 2] = step, kind, row
            gains[place], so_far = scores[step, kind, row] - so_far, scores[step, kind, row]
            place += 1
        totals[found], bounds[found + 1] = earned, place
        found += 1
    used = bounds[found]
    return totals[:found], bounds[: found + 1], pieces[:used].copy(), gains[:used].copy()


@kernel
def _last_kind(scores: np.ndarray, end_costs: np.ndarray, step: int, row: int) -> int:
    """The kind of the piece in which the best shape at this place ends."""
    kind = 0
    for other in range(len(end_costs)):
        if scores[step, other, row] - end_costs[other] > scores[step, kind, row] - end_costs[kind]:
            kind = other
    return kind


@kernel
def _previous(
    scores: np.ndarray, grammar: Grammar, step: int, kind: int, row: int
) -> tuple[float, int, int]:
    """The score that a piece inherits, and the kind and row of the piece before; -1 if none."""
    inherited, earlier, earlier_row = -grammar.end_costs[kind], -1, 0
    for move in range(_MOVES if step else 0):
        before, source = grammar.earlier[kind, move], row - grammar.shifts[kind, move]
        if 0 <= source < scores.shape[2]:
            extended = scores[step - 1, before, source] - grammar.costs[kind, move]
            if extended > inherited:
                inherited, earlier, earlier_row = extended, before, source
    return inherited, earlier, earlier_row
