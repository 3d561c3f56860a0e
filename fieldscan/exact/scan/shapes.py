"""Grow shapes by a column: every run that may come next, and what the prior charges for it.

A *candidate* is a row (parent, start, stop, kind) of an integer array. It continues the shape
`parent` by the rows start:stop, as a damage or as a scratch. Parent 0 is the empty shape.
"""

from typing import NamedTuple

import numpy as np

from fieldscan.exact.scan.prior import Prior
from fieldscan.jit import strict_kernel

_DAMAGE, _SCRATCH, _NEW = range(3)
# What is remembered of a shape: its last run, that run's kind, its number of runs, its cost, and
# whether all its runs are the same.
# Then its course as a scratch: the smoothed middle and height of its runs, and the slant, which is
# the shift of the middle over the mean height of two runs. It is 1 where they touch by a corner.
_START, _STOP, _KIND, _AGE, _COST, _LEVEL, _MIDDLE, _HEIGHT, _SLANT = range(9)
# The course is a least-squares line at first. Later it follows the last runs with these gains, so
# that a scratch may bend.
_MIDDLE_GAIN, _SLANT_GAIN, _HEIGHT_GAIN = 0.33, 0.07, 0.25
# Scratches count as going the same way if their slants round to the same one of so many steps
# between level and steep. Damages, new shapes and those that were level so far go three more ways.
_SLANT_STEPS = 4
WAYS = 2 * _SLANT_STEPS + 4
# A scratch's second run may lie in this many places: by a corner or a side above, the same below,
# or within a row of level.
_SECOND_PLACES = 7
# A run is not tried if its cost would put the shape's score this far below zero. A new shape could
# begin with most such runs for less.
_DEEPEST_DEBT = 10.0


class Shapes(NamedTuple):
    """A beam's shapes, room for their candidates, and the rows top:bottom that they keep to."""

    states: np.ndarray
    candidates: np.ndarray
    costs: np.ndarray
    prior: Prior
    top: int
    bottom: int


def no_shapes(prior: Prior, top: int, bottom: int, width: int) -> Shapes:
    """Room for a beam of this width."""
    rows = len(prior.first)
    room = rows * rows // 2 + width * ((2 * prior.edges.shape[1]) ** 2 + _SECOND_PLACES * rows)
    states, candidates = np.zeros((width + 1, _SLANT + 1)), np.empty((room, 4), np.int32)
    return Shapes(states, candidates, np.empty(room), prior, top, bottom)


@strict_kernel
def grow(shapes: Shapes, kept: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Make shapes of the `kept` candidates, which have these scores.

    Returns their own candidates, in the order of the parents.
    """
    states, candidates, costs, prior, top, bottom = shapes
    first, kinds, edges, heights, strays, levels = prior
    parents = states.copy()
    for place in range(len(kept)):
        parent, start, stop, kind = candidates[kept[place]]
        _follow(parents[parent], start, stop, states[place + 1])
        states[place + 1, _KIND], states[place + 1, _COST] = kind, costs[kept[place]]

    count = 0
    for start in range(top, bottom):
        for stop in range(start + 1, bottom + 1):
            _write(candidates, costs, count, 0, start, stop, _NEW, first[stop - start])
            count += first[stop - start] < np.inf
    for parent in range(1, len(kept) + 1):
        state = states[parent]
        as_damage, as_scratch = kinds[int(state[_KIND])]
        paid, limit = state[_COST], state[_COST] + scores[parent - 1] + _DEEPEST_DEBT
        if state[_LEVEL]:
            repeat, surcharge = levels[min(int(state[_AGE]), len(levels) - 1)]
            start, stop, kind = int(state[_START]), int(state[_STOP]), int(as_scratch < as_damage)
            cost = paid + min(as_damage, as_scratch) + repeat
            _write(candidates, costs, count, parent, start, stop, kind, cost)
            count += cost < limit
            paid += surcharge
        count = _as_damage(
            candidates, costs, count, parent, state, paid + as_damage, limit, top, bottom, edges
        )
        paid += as_scratch
        count = _as_scratch(
            candidates, costs, count, parent, state, paid, limit, top, bottom, heights, strays
        )
    return candidates[:count]


@strict_kernel
def way_of(states: np.ndarray, parent: int, kind: int) -> int:
    """Which of the `WAYS` a candidate goes. Those with one run and one way have like futures."""
    if kind != _SCRATCH:
        return int(kind == _NEW)
    if states[parent, _LEVEL]:
        return 2
    return 3 + int((states[parent, _SLANT] + 1) * _SLANT_STEPS + 0.5)


@strict_kernel
def _follow(before: np.ndarray, start: int, stop: int, after: np.ndarray) -> None:
    """Correct a shape's course by its new run."""
    age, middle, height = before[_AGE] + 1, (start + stop) / 2, stop - start
    after[_START], after[_STOP], after[_AGE] = start, stop, age
    after[_HEIGHT] = before[_HEIGHT] + max(1 / age, _HEIGHT_GAIN) * (height - before[_HEIGHT])
    after[_LEVEL] = age == 1 or (
        before[_LEVEL] > 0 and start == before[_START] and stop == before[_STOP]
    )
    if age == 1:
        after[_MIDDLE], after[_SLANT] = middle, 0.0
        return
    step = (before[_STOP] - before[_START] + height) / 2
    error = middle - before[_MIDDLE] - before[_SLANT] * step
    after[_MIDDLE] = middle - (1 - max((4 * age - 2) / (age * (age + 1)), _MIDDLE_GAIN)) * error
    slant = before[_SLANT] + max(6 / (age * (age + 1)), _SLANT_GAIN) * error / step
    after[_SLANT] = min(max(slant, -1.0), 1.0)


@strict_kernel
def _as_damage(
    candidates: np.ndarray,
    costs: np.ndarray,
    count: int,
    parent: int,
    state: np.ndarray,
    paid: float,
    limit: float,
    top: int,
    bottom: int,
    edges: np.ndarray,
) -> int:
    """Offer the runs that share a row with the last one, and whose ends lie near its ends."""
    upper, lower = int(state[_START]), int(state[_STOP])
    jumps, reach = edges[lower - upper], edges.shape[1] - 1
    while reach and paid + jumps[0] + jumps[reach] >= limit:
        reach -= 1
    for start in range(max(upper - reach, top), min(upper + reach + 1, lower)):
        so_far = paid + jumps[abs(start - upper)]
        for stop in range(max(lower - reach, start + 1, upper + 1), min(lower + reach, bottom) + 1):
            cost = so_far + jumps[abs(stop - lower)]
            _write(candidates, costs, count, parent, start, stop, _DAMAGE, cost)
            count += cost < limit
    return count


@strict_kernel
def _as_scratch(
    candidates: np.ndarray,
    costs: np.ndarray,
    count: int,
    parent: int,
    state: np.ndarray,
    paid: float,
    limit: float,
    top: int,
    bottom: int,
    heights: np.ndarray,
    strays: np.ndarray,
) -> int:
    """Offer the runs that touch the last one, at least by a corner, and lie on its course."""
    upper, lower, steps = int(state[_START]), int(state[_STOP]), strays.shape[1] // 2
    age = min(int(state[_AGE]), len(strays) - 1)
    by_height = heights[int(state[_HEIGHT] * steps + 0.5)]
    for height in range(1, bottom - top + 1):
        so_far = paid + by_height[height]
        if so_far >= limit:
            continue
        highest, lowest = upper - height, lower
        course = state[_MIDDLE] + state[_SLANT] * (lower - upper + height) / 2 - height / 2
        course = min(max(course, highest), lowest)
        nearest, first, last = int(np.floor(course + 0.5)), highest, lowest
        if age == 1:
            so_far += np.log(min(lowest - highest + 1, _SECOND_PLACES))
        else:
            first, last = max(nearest - 1, highest), min(nearest + 1, lowest)
        for start in range(max(first, top), min(last, bottom - height) + 1):
            cost = so_far
            if age > 1:
                cost += strays[age, int(abs(start - course) * steps + 0.5)]
            elif min(start - highest, lowest - start, abs(start - nearest)) > 1:
                continue
            _write(candidates, costs, count, parent, start, start + height, _SCRATCH, cost)
            count += cost < limit
    return count


@strict_kernel
def _write(
    candidates: np.ndarray,
    costs: np.ndarray,
    count: int,
    parent: int,
    start: int,
    stop: int,
    kind: int,
    cost: float,
) -> None:
    at = np.uint64(count)
    candidates[at, 0], candidates[at, 1], candidates[at, 2] = parent, start, stop
    candidates[at, 3], costs[at] = kind, cost
