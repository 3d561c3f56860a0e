"""How far pixels are from the flaws that have been drawn so far."""

from typing import Any

import numpy as np
import scipy


class FlawDistances:
    """Distances of up to `reach` pixels are exact, and greater ones are infinite."""

    def __init__(self, reach: int) -> None:
        self._reach = reach + 0.5
        self._trees: list[tuple[int, Any]] = []
        self._boxes = np.empty((0, 2, 2))

    def add(self, sign: int, rows: np.ndarray, columns: np.ndarray) -> None:
        tree = scipy.spatial.KDTree(np.column_stack([rows, columns]), 64, balanced_tree=False)
        self._trees.append((sign, tree))
        self._boxes = np.vstack(
            [self._boxes, [[tree.mins - self._reach, tree.maxes + self._reach]]]
        )

    def distances(self, sign: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """From each pixel to the nearest flaw of this sign, and to the nearest of another."""
        places, found = np.column_stack([rows, columns]), np.full((2, len(rows)), np.inf)
        near = (self._boxes[:, 0] <= places.max(axis=0)) & (self._boxes[:, 1] >= places.min(axis=0))
        for index in np.flatnonzero(near.all(axis=1)):
            own, tree = self._trees[index]
            least = found[int(own != sign)]
            np.minimum(least, tree.query(places, distance_upper_bound=self._reach)[0], out=least)
        return found
