"""From the scores of a finished beam search back to its distinct shapes."""

import numpy as np

from fieldscan.jit import strict_kernel
from fieldscan.search.pieces import Chain, Grammar

# A shape claims this many rows on either side; later shapes end where they meet a claim.
CLAIM_ROWS = 2


def trace(
    scores: np.ndarray, finished: np.ndarray, grammar: Grammar, floor: float, limit: int | None
) -> list[Chain]:
    """The shapes that reach `floor`, best first. `scores` is indexed [step, kind, row]."""
    ends = np.flatnonzero(finished >= np.float64(floor))
    ends = ends[: _keep_peaks(finished, ends)]
    ends = ends[np.argsort(-finished.ravel()[ends], kind="stable")]
    # Shapes do not share a site, and each walk is noted after those that were kept.
    room = min(finished.size, len(ends) * len(finished)) + len(finished)
    totals, bounds = np.empty(len(ends)), np.zeros(len(ends) + 1, np.int64)
    pieces, gains = np.empty((3, room), np.int64), np.empty(room)
    claimed = np.zeros(finished.shape, bool)
    found = _walk(scores, *grammar[:5], ends, float(floor), claimed, totals, bounds, pieces, gains)
    pieces, gains = pieces[:, : bounds[found]].copy(), gains[: bounds[found]].copy()
    chains = []
    for index in np.argsort(-totals[:found], kind="stable")[:limit].tolist():
        span = slice(bounds[index], bounds[index + 1])
        steps, kinds, rows = pieces[0, span], pieces[1, span], pieces[2, span]
        chains.append(Chain(float(totals[index]), gains[span], steps, kinds, rows))
    return chains


@strict_kernel
def _keep_peaks(finished: np.ndarray, ends: np.ndarray) -> int:
    """Move to the front the flat places that no neighbour, now or a step ago, exceeds."""
    rows, kept = finished.shape[1], 0
    for index in range(len(ends)):
        step, row = ends[index] // rows, ends[index] % rows
        score, earlier = finished[step, row], max(step - 1, 0)
        for other in range(max(row - CLAIM_ROWS, 0), min(row + CLAIM_ROWS + 1, rows)):
            if finished[earlier, other] > score or finished[step, other] > score:
                break
        else:
            ends[kept] = ends[index]
            kept += 1
    return kept


@strict_kernel
def _walk(
    scores: np.ndarray,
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
    _, kinds, rows = scores.shape
    found = 0
    for index in range(len(ends)):
        last, row, kind = ends[index] // rows, ends[index] % rows, 0
        for other in range(kinds):
            closed = scores[last, other, row] - end_costs[other]
            kind = other if closed > scores[last, kind, row] - end_costs[kind] else kind
        peak, close, place = scores[last, kind, row], end_costs[kind], bounds[found]
        step, first, earned = last, last, -np.inf
        while kind >= 0 and not claimed[step, min(row + heights[kind] // 2, rows - 1)]:
            pieces[1, place + step], pieces[2, place + step] = kind, row
            inherited, next_kind, next_row = -end_costs[kind], -1, 0
            for move in range(earlier.shape[1] if step else 0):
                before, source = earlier[kind, move], row - shifts[kind, move]
                if 0 <= source < rows:
                    extended = scores[step - 1, before, source] - costs[kind, move]
                    if extended > inherited:
                        inherited, next_kind, next_row = extended, before, source
            # From here back the walk belongs to a better shape. At its end it is a mere wake.
            if inherited > peak:
                break
            own = peak - close - inherited - end_costs[kind]  # had the shape begun here
            if own > earned:
                earned, first = own, step
            step, kind, row = step - 1, next_kind, next_row
        if earned < floor:
            continue
        so_far = np.float64(peak) - earned
        for step in range(first, last + 1):
            kind, row, at = pieces[1, place + step], pieces[2, place + step], place + step - first
            for other in range(
                max(row - CLAIM_ROWS, 0), min(row + heights[kind] + CLAIM_ROWS, rows)
            ):
                claimed[step, other] = True
            pieces[0, at], pieces[1, at], pieces[2, at] = step, kind, row
            gains[at], so_far = scores[step, kind, row] - so_far, scores[step, kind, row]
        totals[found], bounds[found + 1] = earned, place + last + 1 - first
        found += 1
    return found
