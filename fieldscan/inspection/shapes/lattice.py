"""The scanner's beam search, for any family of shapes.

Of all candidates that end in the same piece only the best need be kept. Of those, the best `width`
in each band of rows go on to the next step.
"""

from typing import Any

import numpy as np

from fieldscan.inspection.shapes.pieces import BAND_ROWS, BARRED, Chain, Gains, Grammar
from fieldscan.inspection.shapes.tracing import trace
from fieldscan.jit import strict_kernel
from fieldscan.models.lanes import (
    aligned,
    count_above,
    higher,
    highest,
    load,
    lower,
    numbered,
    prefetch,
    repeated,
    store,
    where_above,
    whole_lanes,
)

_BISECTIONS = 24
_READ_AHEAD = 32 * BAND_ROWS
# A heading looks two ahead.
_SPARE_KINDS = 2


class Lattice:
    """A finished search.

    `finished` holds the best score of a shape that ends at each step and row, and `best` the
    highest of them, or zero if that is more. Few searches are asked for their `chains`, so the
    leads of all pieces are kept only with `keep`, and otherwise computed again.
    """

    def __init__(self, gains: Gains, grammar: Grammar, width: int, keep: bool = False) -> None:
        self._gains, self._grammar, self._width = gains, grammar, width
        self._search(keep)

    def chains(self, floor: float, limit: int | None = None) -> list[Chain]:
        """The distinct shapes that score at least `floor`, best first, up to so many."""
        if floor > self.best:
            return []
        if len(self._leads) <= len(self.finished):
            self._search(keep=True)
        rim = whole_lanes(self._grammar.reach + 2)
        leads = self._leads[1:, :-_SPARE_KINDS, rim : rim + self._gains.rows]
        return trace(leads, self.finished, self._grammar, floor, limit)

    def _search(self, keep: bool) -> None:
        gains, grammar = self._gains, self._grammar
        steps, bands, kinds, _ = gains.sums.shape
        # With empty rows before each kind, and empty kinds at the end, no move needs a bounds test.
        stride = whole_lanes(grammar.reach + 2) + bands * BAND_ROWS
        self._leads = aligned(steps + 1 if keep else 2, kinds + _SPARE_KINDS, stride)
        finished = np.empty((steps, bands * BAND_ROWS), np.float32)
        moves = *grammar[:4], grammar.steering
        self.best = _advance(*gains, *moves, self._width, self._leads, finished)
        self.finished = np.ascontiguousarray(finished[:, : gains.rows])


@strict_kernel
def _advance(
    sums: np.ndarray,
    rows: int,
    weights: np.ndarray,
    charges: np.ndarray,
    cap: np.float32,
    earlier: np.ndarray,
    shifts: np.ndarray,
    costs: np.ndarray,
    end_costs: np.ndarray,
    steering: np.ndarray,
    width: int,
    leads: np.ndarray,
    finished: np.ndarray,
) -> float:
    """Find the best lead in each piece, and the best closed shape at each site and of all.

    The steps take turns in the layers of `leads`, from the second on. A candidate without a lead
    has no future, so zero stands for none.
    """
    steps, bands, kinds, _ = sums.shape
    depth, lines, stride = leads.shape
    rim, best, place = stride - bands * BAND_ROWS, repeated(0), 0
    for layer in range(depth):
        for line in range(lines):
            for row in range(0, rim if layer and line < kinds else stride, BAND_ROWS):
                store(leads, (layer * lines + line) * stride + row, 0)
    steered, turn, sharp_turn, jog = len(steering) > 0, BARRED, BARRED, BARRED
    if steered:
        turn, sharp_turn, jog = steering[0], steering[1], steering[2]

    for step in range(steps):
        before, after = step % depth * lines * stride, (step + 1) % depth * lines * stride
        ahead = (step + 2) % depth * lines * stride - place
        for band in range(bands):
            top, closed, alive = rim + band * BAND_ROWS, repeated(-BARRED), 0
            limit = where_above(rows - band * BAND_ROWS, numbered(), cap, -BARRED)
            # What arrives from the five headings around this one: as it is, and with a jog.
            a = b = repeated(0)
            source, jogged_b = before + top + kinds // 2, a
            c = d = jogged_c = jogged_d = a
            if steered:
                c, jogged_c = _arrivals(leads, source, jog)
                d, jogged_d = _arrivals(leads, source + stride - 1, jog)
            for kind in range(kinds):
                if steered:
                    e, jogged_e = _arrivals(leads, source + (kind + 2) * (stride - 1), jog)
                    turned = higher(higher(jogged_b, jogged_d) - turn, higher(a, e) - sharp_turn)
                    inherited = higher(turned, jogged_c)
                    a, b, c, d = b, c, d, e
                    jogged_b, jogged_c, jogged_d = jogged_c, jogged_d, jogged_e
                else:
                    inherited = repeated(0)
                    for move in range(earlier.shape[1]):
                        offset = earlier[kind, move] * stride - shifts[kind, move]
                        moved = load(leads, before + top + offset) - costs[kind, move]
                        inherited = higher(inherited, moved)
                lead = inherited + lower(weights[kind] * load(sums, place), limit) - charges[kind]
                store(leads, after + top + kind * stride, higher(lead, 0))
                closed = higher(closed, lead if steered else lead - 2 * end_costs[kind])
                # The next layer will be written out of order, which no processor foresees.
                prefetch(leads, ahead + place)
                prefetch(sums, place + _READ_AHEAD)
                alive, place = alive + count_above(lead, 0), place + BAND_ROWS
            store(finished, (step * bands + band) * BAND_ROWS, closed)
            best = higher(best, closed)
            if alive > width:
                _prune(leads, after + top, end_costs, width)
    return highest(best)


@strict_kernel
def _arrivals(leads: np.ndarray, place: int, jog: np.float32) -> tuple[Any, Any]:
    """The leads at a place, and the same where one from a row beside it does no better."""
    straight = load(leads, place)
    return straight, higher(straight, higher(load(leads, place - 1), load(leads, place + 1)) - jog)


@strict_kernel
def _prune(leads: np.ndarray, first: int, end_costs: np.ndarray, width: int) -> None:
    """Keep the `width` best scores of a band. Of those tied for the last place, the first.

    A score is the lead less the cost of opening in that piece.
    """
    stride, kinds, most, low = leads.shape[2], len(end_costs), repeated(0), np.float32(0)
    for kind in range(kinds):
        most, low = higher(most, load(leads, first + kind * stride)), min(low, -end_costs[kind])
    high, spare = highest(most), width
    for _ in range(_BISECTIONS):
        cut, above = np.float32(0.5) * (low + high), 0
        for kind in range(kinds):
            level = higher(cut + end_costs[kind], 0)
            above += count_above(load(leads, first + kind * stride), level)
        if above > width:
            low = cut
        else:
            high, spare = cut, width - above
        if above == width:
            break
    for kind in range(kinds):
        band = load(leads, first + kind * stride)
        kept = where_above(band, high + end_costs[kind], band, 0)
        tied = where_above(band, low + end_costs[kind], band - kept, 0)
        for row in range(BAND_ROWS if spare and count_above(tied, 0) else 0):
            one = where_above(abs(numbered() - row), 0, 0, tied)
            if spare and count_above(one, 0):
                kept, spare = kept + one, spare - 1
        store(leads, first + kind * stride, kept)
