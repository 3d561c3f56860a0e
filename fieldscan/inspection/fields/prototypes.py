"""Many remembered points, in clusters, so that a search need visit only a few of them.

This is the inverted file of Sivic and Zisserman (2003). All sums are of whole numbers, so they
come out the same on every machine.
"""

import numpy as np

from fieldscan.inspection.fields.nearest import nearest
from fieldscan.jit import strict_kernel

# A cluster has about so many members, and a search visits so many clusters.
_MEMBERS, _VISITED = 80, 20
# The centres are moved so many times, on every so many points.
_ROUNDS, _THINNING = 2, 4
# A query is drawn in to this size, so that its sums of squares fit in 32 bits.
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
        self._centres, order, self._starts = _clusters(points, centres)
        self._members = points[order].astype(np.int8)

    def squared_distances(self, queries: np.ndarray) -> np.ndarray:
        """From each query [query, component] to the nearest prototype, or one nearly as near."""
        whole = np.clip(np.round(queries), -_LARGEST, _LARGEST).astype(np.float32)
        gaps = np.square(self._centres).sum(axis=1) - 2 * whole @ self._centres.T
        count = min(_VISITED, len(self._centres))
        visited = np.ascontiguousarray(np.argpartition(gaps, count - 1, axis=1)[:, :count])
        return _least_squares(whole.astype(np.int16, "C"), visited, self._members, self._starts)


def _clusters(points: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centres that have members, the points' order by centre, and where each one's start."""
    labels = nearest(points.T, centres)[0]
    used, sizes = np.unique(labels, return_counts=True)
    return centres[used], np.argsort(labels, kind="stable"), np.cumsum([0, *sizes])


@strict_kernel
def _least_squares(
    queries: np.ndarray, visited: np.ndarray, members: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    found = np.empty(len(queries), np.float32)
    for number in range(len(queries)):
        query, least = queries[number], np.int32(2**31 - 1)
        for cluster in visited[number]:
            for index in range(starts[cluster], starts[cluster + 1]):
                member, total = members[index], np.int32(0)
                for component in range(len(query)):
                    gap = np.int32(np.int16(query[component] - member[component]))
                    total = np.int32(total + np.int32(gap * gap))
                least = min(least, total)
        found[number] = least
    return found
