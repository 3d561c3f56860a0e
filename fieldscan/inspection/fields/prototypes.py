"""Many remembered points, in clusters, so that a search need visit only a few of them.

This is the inverted file of Sivic and Zisserman (2003). All sums are of whole numbers, so they
come out the same on every machine.
"""

import numpy as np

from fieldscan.inspection.fields.nearest import nearest
from fieldscan.jit import strict_kernel
from fieldscan.models.lanes import (
    LANES,
    highest,
    load,
    multiply_add,
    repeated,
    scratch,
    whole_lanes,
)

# A cluster has about so many members, and a search visits so many clusters.
_MEMBERS, _VISITED = 80, 20
# The centres are moved so many times, on every so many points.
_ROUNDS, _THINNING = 2, 4
# A query is drawn in to this size, so that its sums of products are exact in float32.
_LARGEST = 1000


class Prototypes:
    """`points` is [prototype, component], in bytes."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        centres, some = points[::_MEMBERS].astype(np.float32), points[::_THINNING]
        for _ in range(_ROUNDS):
            _, order, starts = _clusters(some, centres)
            sums = np.add.reduceat(some[order], starts[:-1], dtype=np.float32)
            centres = np.round(sums / np.diff(starts)[:, None].astype(np.float32))
        self._centres, order, starts = _clusters(points, centres)
        # Each cluster is filled up to whole blocks, [block, component, member], by repeats.
        filled = [np.resize(each, whole_lanes(len(each))) for each in np.split(order, starts[1:-1])]
        self._starts = np.cumsum([0, *map(len, filled)]) // LANES
        blocks = points[np.concatenate(filled)].reshape(-1, LANES, points.shape[1])
        self._blocks = np.ascontiguousarray(blocks.swapaxes(1, 2), np.int8)

    def squared_distances(self, queries: np.ndarray) -> np.ndarray:
        """From each query [query, component] to the nearest prototype, or one nearly as near."""
        whole = np.clip(np.round(queries), -_LARGEST, _LARGEST).astype(np.float32, "C")
        gaps = np.square(self._centres).sum(axis=1) - 2 * whole @ self._centres.T
        last = min(_VISITED, len(self._centres)) - 1
        visits = gaps <= np.partition(gaps, last, axis=1)[:, last, None]
        visitors, ends = np.flatnonzero(visits.T) % len(whole), np.cumsum(visits.sum(axis=0))
        best = _best_matches(whole, visitors, ends, self._blocks, self._starts)
        return np.einsum("ij,ij->i", whole, whole) - 2 * best


def _clusters(points: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centres that have members, the points' order by centre, and where each one's start."""
    labels = nearest(points.T, centres)[0]
    used, sizes = np.unique(labels, return_counts=True)
    return centres[used], np.argsort(labels, kind="stable"), np.cumsum([0, *sizes])


@strict_kernel
def _best_matches(
    queries: np.ndarray,
    visitors: np.ndarray,
    ends: np.ndarray,
    blocks: np.ndarray,
    starts: np.ndarray,
) -> np.ndarray:
    """The greatest q.p - |p|^2 / 2 of each query q. Each cluster's `visitors` stop at its end."""
    best, size = np.full(len(queries), -np.inf, np.float32), queries.shape[1]
    members, begin = scratch(size * LANES), 0
    for cluster, end in enumerate(ends):
        for block in range(starts[cluster], starts[cluster + 1] if begin < end else 0):
            stored, squares = blocks[block].ravel(), repeated(0)
            for place in range(size * LANES):
                members[place] = stored[place]
            for place in range(0, size * LANES, LANES):
                squares += load(members, place) * load(members, place)
            # Four queries at a time, so that each load serves four sums.
            for visit in range(begin, end, 4):
                i, j = visitors[visit], visitors[min(visit + 1, end - 1)]
                k, m = visitors[min(visit + 2, end - 1)], visitors[min(visit + 3, end - 1)]
                one, two, three, four = queries[i], queries[j], queries[k], queries[m]
                a = b = c = d = squares * np.float32(-0.5)
                for component in range(size):
                    values = load(members, component * LANES)
                    a = multiply_add(one[component], values, a)
                    b = multiply_add(two[component], values, b)
                    c = multiply_add(three[component], values, c)
                    d = multiply_add(four[component], values, d)
                best[i], best[j] = max(best[i], highest(a)), max(best[j], highest(b))
                best[k], best[m] = max(best[k], highest(c)), max(best[m], highest(d))
        begin = end
    return best
