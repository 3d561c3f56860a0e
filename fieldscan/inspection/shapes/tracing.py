"""From a finished beam search back to its distinct shapes."""

import numpy as np

from fieldscan.inspection.shapes.pieces import Chain, Grammar
from fieldscan.jit import strict_kernel
from fieldscan.models.lanes import LANES, highest, load

# A shape claims this many rows on either side; later shapes end where they meet a claim.
CLAIM_ROWS = 2


def trace(
    leads: np.ndarray, finished: np.ndarray, grammar: Grammar, floor: float, limit: int | None
) -> list[Chain]:
    """The shapes that reach `floor`, best first. `leads` is indexed [step, kind, row]."""
    ends = np.empty(finished.size, np.int64)
    ends = ends[: _peaks(finished, float(floor), ends)]
    ends = ends[(-finished.take(ends)).argsort(kind="stable")]
    # Shapes do not share a site, and each walk is noted after those that were kept.
    room = min(finished.size, len(ends) * len(finished)) + len(finished)
    totals, bounds = np.empty(len(ends)), np.zeros(len(ends) + 1, np.int64)
    pieces, gains = np.empty((3, room), np.int64), np.empty(room)
    claimed = np.zeros(finished.shape, bool)
    found = _walk(leads, *grammar[:5], ends, float(floor), claimed, totals, bounds, pieces, gains)
    pieces, gains = pieces[:, : bounds[found]].copy(), gains[: bounds[found]].copy()
    spans, scores = bounds.tolist(), totals[:found].tolist()
    steps, kinds, rows = pieces
    chains = []
    for index in sorted(range(found), key=scores.__getitem__, reverse=True)[:limit]:
        span = slice(spans[index], spans[index + 1])
        chains.append(Chain(scores[index], gains[span], steps[span], kinds[span], rows[span]))
    return chains


@strict_kernel
def _peaks(finished: np.ndarray, floor: float, ends: np.ndarray) -> int:
    """Note and count the flat places from `floor` up that no neighbour, now or before, exceeds."""
    (steps, rows), kept = finished.shape, 0
    for step in range(steps):
        for top in range(0, rows, LANES):
            whole = top + LANES <= rows
            if whole and highest(load(finished, step * rows + top)) < floor:
                continue
            for row in range(top, min(top + LANES, rows)):
                score = finished[step, row]
                if score < floor:
                    continue
                for other in range(max(row - CLAIM_ROWS, 0), min(row + CLAIM_ROWS + 1, rows)):
                    if finished[max(step - 1, 0), other] > score or finished[step, other] > score:
                        break
                else:
                    ends[kept] = step * rows + row
                    kept += 1
    return kept


@strict_kernel
def _walk(
    leads: np.ndarray,
    earlier: np.ndarray,
    shifts: np.ndarray,
    costs: np.ndarray,
    end_costs: np.ndarray,
    heights: np.ndarray,
    ends: np.ndarray,
    floor: float,
    claimed: np.ndarray,
    totals: np.ndarray,
    bounds: np.ndarray,
    pieces: np.ndarray,
    gains: np.ndarray,
) -> int:
    """Walk back from each end, best first, and count the walks that earn `floor` on their own.

    Fills in their totals, their bounds in the next two arrays, their pieces and what each gains.
    """
    _, kinds, rows = leads.shape
    found = 0
    for index in range(len(ends)):
        last, row, kind, score = ends[index] // rows, ends[index] % rows, -1, -np.inf
        for other in range(kinds):
            closed = leads[last, other, row] - 2 * end_costs[other]
            if leads[last, other, row] > 0 and closed > score:
                kind, score = other, closed
        place, peak = bounds[found], score + end_costs[kind]
        step, first, earned = last, last, -np.inf
        while kind >= 0 and not claimed[step, min(row + heights[kind] // 2, rows - 1)]:
            pieces[1, place + step], pieces[2, place + step] = kind, row
            inherited, next_kind, next_row = np.float32(0), -1, 0
            for move in range(earlier.shape[1] if step else 0):
                before, source = earlier[kind, move], row - shifts[kind, move]
                if 0 <= source < rows:
                    extended = leads[step - 1, before, source] - costs[kind, move]
                    if extended > inherited:
                        inherited, next_kind, next_row = extended, before, source
            # From here back the walk belongs to a better shape. At its end it is a mere wake.
            if inherited - end_costs[kind] > peak:
                break
            own = score - np.float64(inherited)  # had the shape begun here
            if own > earned:
                earned, first = own, step
            step, kind, row = step - 1, next_kind, next_row
        if earned < floor:
            continue
        so_far = peak - earned
        for step in range(first, last + 1):
            kind, row, at = pieces[1, place + step], pieces[2, place + step], place + step - first
            for other in range(
                max(row - CLAIM_ROWS, 0), min(row + heights[kind] + CLAIM_ROWS, rows)
            ):
                claimed[step, other] = True
            pieces[0, at], pieces[1, at], pieces[2, at] = step, kind, row
            reached = leads[step, kind, row] - end_costs[kind]
            gains[at], so_far = reached - so_far, reached
        totals[found], bounds[found + 1] = earned, place + last + 1 - first
        found += 1
    return found
