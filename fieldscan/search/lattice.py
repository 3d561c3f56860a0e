"""The scanner's beam search, for any family of shapes.

Of all candidates that end in the same piece only the best need be kept. Of those, the best `width`
in each band of rows go on to the next step.
"""

import numpy as np

from fieldscan.jit import strict_kernel
from fieldscan.models.lanes import (
    aligned,
    higher,
    highest,
    load,
    lower,
    lowest,
    numbered,
    repeated,
    store,
    total,
    where_above,
    whole_lanes,
)
from fieldscan.search.pieces import BAND_ROWS, DEAD, Chain, Gains, Grammar
from fieldscan.search.tracing import trace

_BISECTIONS = 24
# A heading looks two ahead.
_SPARE_KINDS = 2


class Lattice:
    """A finished search.

    `finished` holds the best score of a shape that ends at each step and row, and `best` the
    highest of them, or zero if that is more. Few searches are asked for their `chains`, so the
    scores of all pieces are kept only with `keep`, and otherwise computed again.
    """

    def __init__(self, gains: Gains, grammar: Grammar, width: int, keep: bool = False) -> None:
        self._gains, self._grammar, self._width = gains, grammar, width
        self._search(keep)

    def chains(self, floor: float, limit: int | None = None) -> list[Chain]:
        """The distinct shapes that score at least `floor`, best first, up to so many."""
        if floor > self.best:
            return []
        if len(self._scores) < len(self.finished):
            self._search(keep=True)
        return trace(self._scores, self.finished, self._grammar, floor, limit)

    def _search(self, keep: bool) -> None:
        gains, grammar = self._gains, self._grammar
        steps, bands, kinds, _ = gains.sums.shape
        # With dead rows between the kinds, and dead kinds after them, no move needs a bounds test.
        rim = whole_lanes(int(np.abs(grammar.shifts).max()) + 2)
        depth = steps + 1 if keep else 2
        scores = aligned(depth, kinds + _SPARE_KINDS, rim + bands * BAND_ROWS)
        finished = aligned(steps, bands * BAND_ROWS)
        sources = grammar.earlier * scores.shape[2] - grammar.shifts
        moves = sources, grammar.costs, grammar.end_costs, grammar.steering
        self.best = _advance(*gains, *moves, self._width, scores, finished)
        self._scores = scores[1:, :kinds, rim : rim + gains.rows]
        self.finished = np.ascontiguousarray(finished[:, : gains.rows])


@strict_kernel
def _advance(
    sums: np.ndarray,
    rows: int,
    weights: np.ndarray,
    charges: np.ndarray,
    cap: np.float32,
    sources: np.ndarray,
    costs: np.ndarray,
    end_costs: np.ndarray,
    steering: np.ndarray,
    width: int,
    scores: np.ndarray,
    finished: np.ndarray,
) -> float:
    """Score the best candidate that ends in each piece, and the best closed one at each site.

    The steps take turns in the layers of `scores`, from the second on. Returns the best score.
    """
    steps, bands, kinds, _ = sums.shape
    depth, lines, stride = scores.shape
    rim, best, place = stride - bands * BAND_ROWS, repeated(0), 0
    for line in range(depth * lines):
        unused = line < lines or line % lines >= kinds
        for row in range(0, stride if unused else rim, BAND_ROWS):
            store(scores, line * stride + row, DEAD)
    steered, turn, sharp_turn, jog = len(steering) > 0, -DEAD, -DEAD, -DEAD
    if steered:
        turn, sharp_turn, jog = steering[0], steering[1], steering[2]

    for step in range(steps):
        before, after = step % depth * lines * stride, (step + 1) % depth * lines * stride
        for band in range(bands):
            top = rim + band * BAND_ROWS
            limit = where_above(rows - band * BAND_ROWS, numbered(), cap, DEAD)
            closed, alive = repeated(DEAD), repeated(0)
            # What arrives from the headings around this one: as it is, and with a jog if that pays.
            a = b = c = d = jogged_b = jogged_c = jogged_d = repeated(DEAD)
            source = before + top + kinds // 2
            for kind in range(-2 if steered else 0, kinds):
                if steered:
                    e = load(scores, source)
                    beside = higher(load(scores, source - 1), load(scores, source + 1))
                    inherited = higher(higher(jogged_b, jogged_d) - turn, higher(a, e) - sharp_turn)
                    inherited = higher(inherited, jogged_c)
                    a, b, c, d, source = b, c, d, e, source + stride - 1
                    jogged_b, jogged_c, jogged_d = jogged_c, jogged_d, higher(e, beside - jog)
                    if kind < 0:
                        continue
                else:
                    inherited = repeated(DEAD)
                    for move in range(sources.shape[1]):
                        earlier = load(scores, before + top + sources[np.uint64(kind), move])
                        inherited = higher(inherited, earlier - costs[np.uint64(kind), move])
                own = np.uint64(kind)
                fresh, gain = -end_costs[own], lower(weights[own] * load(sums, place), limit)
                score = higher(inherited, fresh) + gain - charges[own]
                # A candidate that does no better than starting afresh has no future.
                store(scores, after + top + kind * stride, where_above(score, fresh, score, DEAD))
                alive = where_above(score, fresh, alive + 1, alive)
                closed, place = higher(closed, score + fresh), place + BAND_ROWS
            store(finished, (step * bands + band) * BAND_ROWS, closed)
            best = higher(best, closed)
            if total(alive) > width:
                _prune(scores, after + top, kinds, width)
    return highest(best)


@strict_kernel
def _prune(scores: np.ndarray, first: int, kinds: int, width: int) -> None:
    """Keep the best `width` candidates of a band. Of those tied for the last place, the first."""
    stride = scores.shape[2]
    least, most = repeated(-DEAD), repeated(DEAD)
    for kind in range(kinds):
        band = load(scores, first + kind * stride)
        least, most = lower(least, where_above(band, DEAD, band, -DEAD)), higher(most, band)
    low, high, spare = lowest(least) - np.float32(1), highest(most), width
    for _ in range(_BISECTIONS):
        cut, counts = np.float32(0.5) * (low + high), repeated(0)
        for kind in range(kinds):
            counts += where_above(load(scores, first + kind * stride), cut, 1, 0)
        above = int(total(counts))
        if above > width:
            low = cut
        else:
            high, spare = cut, width - above
        if above == width:
            break
    for kind in range(kinds):
        band = load(scores, first + kind * stride)
        kept = where_above(band, high, band, DEAD)
        for row in range(BAND_ROWS if spare else 0):
            tied = where_above(abs(numbered() - row), 0, DEAD, band)
            if spare and low < highest(tied) <= high:
                kept, spare = higher(kept, tied), spare - 1
        store(scores, first + kind * stride, kept)
