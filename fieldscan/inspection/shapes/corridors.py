"""A second look at a faint scratch: the likelihood summed over all smooth paths near it.

Straight segments miss many of a real scratch's pixels, and the best single path ignores the others
that are almost as good. Here a path has a position and a slope in fractions of a pixel, and the
forward recursion adds up the likelihood ratios of them all. That is too dear for a whole image, so
it is done in a corridor around what the beam search found.

Arrays here are indexed (column, row).
"""

import math
from typing import NamedTuple

import numpy as np

from fieldscan.inspection.shapes.guides import extend_line
from fieldscan.jit import strict_kernel
from fieldscan.models.lanes import (
    LANES,
    aligned,
    load,
    lower,
    repeated,
    scratch,
    store,
    total,
    whole_lanes,
)

# No state counts for more than this likelihood ratio, which keeps the sums within float32.
_CEILING = np.float32(1e33)
# The direction at either end of a guide is taken over this many columns.
_END_COLUMNS = 24
_NOTHING = np.empty((0, 0, 0), np.float32)


class Corridors(NamedTuple):
    """A family of smooth paths near a guide.

    Attributes
    ----------
    fineness
        Positions per row. Slopes differ by one position per column.
    turns
        The slopes on either side of the guide's mean slope.
    reach, extension
        The rows on either side of the guide, and the columns beyond either end.
    bend
        The chance, per column, that the slope rises by one; likewise that it falls.
    cap
        No site counts for more nats than this, so a speck is not a line.
    """

    fineness: int
    turns: int
    reach: int
    extension: int
    bend: float
    cap: float


class Corridor:
    """The paths near a guide that runs through these columns and rows.

    A site's log likelihood ratio is ``weight * evidence - charge``, with a weight and a charge for
    each site of the guide. `score` is the log of the weighted sum over all paths that end in the
    best column, where each site of the corridor starts paths of total weight one.
    """

    def __init__(
        self,
        family: Corridors,
        evidence: np.ndarray,
        columns: np.ndarray,
        rows: np.ndarray,
        weights: np.ndarray,
        charges: np.ndarray,
    ) -> None:
        first, last = int(columns[0]), int(columns[-1])
        self._family, self._start = family, max(first - family.extension, 0)
        stop = min(last + family.extension + 1, len(evidence))
        self._guide = extend_line(columns, rows, self._start, stop, _END_COLUMNS)
        self._gains = np.empty((len(self._guide), 2 * family.reach + 1), np.float32)
        self._drifts = np.empty(len(self._guide), np.int64)
        slope = round(family.fineness * int(rows[-1] - rows[0]) / max(last - first, 1))
        course = self._start, self._guide, first, slope - family.turns, family.fineness
        widest = _survey(evidence, *course, weights, charges, family.cap, self._gains, self._drifts)
        self._ratios = np.exp(self._gains)
        self._rim = whole_lanes(widest + 2 * family.turns)
        _, self._last, likelihood = self._sum(0)
        self.score = math.log(likelihood) if likelihood else -math.inf

    def path(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The columns and rows of the likeliest path, and each site's share of the `score`."""
        family, last = self._family, self._last
        forward, places = self._sum(len(self._guide))[0], np.empty(last + 1, np.int64)
        slope, position = divmod(int(forward[last].argmax()), forward.shape[2])
        first = _retrace(
            forward, self._drifts, family.fineness, family.bend, slope, position, places
        )
        steps, places = np.arange(first, last + 1), places[first:]
        gains = self._gains[steps, places].astype(float)
        # The path's share of the prior, and the other paths' help, are spread evenly.
        gains += (self.score - gains.sum()) / len(gains)
        return self._start + steps, self._guide[steps] + places - family.reach, gains

    def _sum(self, kept: int) -> tuple[np.ndarray, int, float]:
        family = self._family
        slopes, width = 2 * family.turns + 1, whole_lanes(self._ratios.shape[1] * family.fineness)
        forward = aligned(kept, slopes, width) if kept else _NOTHING
        inputs = self._ratios, self._drifts, family.fineness, family.bend
        return forward, *_forward(*inputs, slopes, self._rim, forward)


@strict_kernel
def _survey(
    evidence: np.ndarray,
    start: int,
    guide: np.ndarray,
    first: int,
    lowest_slope: int,
    fineness: int,
    weights: np.ndarray,
    charges: np.ndarray,
    cap: float,
    gains: np.ndarray,
    drifts: np.ndarray,
) -> int:
    """Fill in each site's gain, and how far a path of the lowest slope drifts into each step.

    Returns the widest drift.
    """
    span, widest = gains.shape[1], 0
    for step in range(len(guide)):
        site = min(max(start + step - first, 0), len(weights) - 1)
        for place in range(span):
            row = guide[step] + place - span // 2
            gains[step, place] = -np.inf
            if 0 <= row < evidence.shape[1]:
                gain = weights[site] * evidence[start + step, row]
                gains[step, place] = (gain if gain < cap else cap) - charges[site]
        drifts[step] = lowest_slope - fineness * (guide[step] - guide[step - 1]) if step else 0
        widest = max(widest, abs(drifts[step]))
    return widest


@strict_kernel
def _forward(
    ratios: np.ndarray,
    drifts: np.ndarray,
    fineness: int,
    bend: float,
    slopes: int,
    rim: int,
    forward: np.ndarray,
) -> tuple[int, float]:
    """Sum over the paths that end in each [step, slope, position], into `forward` if it has room.

    Returns the step whose paths have the highest sum, and that sum.
    """
    (steps, span), width = ratios.shape, whole_lanes(ratios.shape[1] * fineness)
    # What this step and the last pass on lies between zeros, so that no move needs a bounds test.
    stride = rim + width
    fine, onward = scratch(width + LANES), scratch(2 * (slopes + 1) * stride)
    fresh, straight = 1 / (slopes * fineness), 1 - 2 * bend
    best_step, best = 0, 0.0
    for step in range(steps):
        for place in range(span + 1):
            for position in range(place * fineness, min((place + 1) * fineness, width), LANES):
                store(fine, position, ratios[step, place] if place < span else np.float32(0))
        source = step % 2 * (slopes + 1) * stride + rim - drifts[step]
        target = (step + 1) % 2 * (slopes + 1) * stride + rim
        layer, summed = step * slopes * width, repeated(0)
        for position in range(0, width, LANES):
            ratio, below, here = load(fine, position), repeated(0), repeated(0)
            for slope in range(slopes + 1):
                above = repeated(0)
                if slope < slopes:
                    inherited = load(onward, source + slope * (stride - 1) + position)
                    above = ratio * (fresh + lower(inherited, _CEILING))
                    if len(forward):
                        store(forward, layer + slope * width + position, above)
                if slope:
                    mixed = straight * here + bend * (below + above)
                    store(onward, target + (slope - 1) * stride + position, mixed)
                below, here, summed = here, above, summed + above
        likelihood = total(summed * (1 / LANES)) * float(LANES)  # which may exceed float32
        if likelihood > best:
            best_step, best = step, likelihood
    return best_step, best


@strict_kernel
def _retrace(
    forward: np.ndarray,
    drifts: np.ndarray,
    fineness: int,
    bend: float,
    slope: int,
    position: int,
    places: np.ndarray,
) -> int:
    """Walk back by the heaviest moves, noting the corridor's rows. Returns the first step."""
    step, slopes = len(places), forward.shape[1]
    while slope >= 0:
        step -= 1
        places[step] = position // fineness
        position -= drifts[step] + slope
        heaviest, earlier = 1 / (slopes * fineness), -1
        if step and 0 <= position < forward.shape[2]:
            for other in range(max(slope - 1, 0), min(slope + 2, slopes)):
                chance = 1 - 2 * bend if other == slope else bend
                if chance * forward[step - 1, other, position] > heaviest:
                    heaviest, earlier = chance * forward[step - 1, other, position], other
        slope = earlier
    return step
