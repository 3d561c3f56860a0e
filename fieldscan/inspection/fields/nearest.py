"""The nearest of many prototypes to each of many points."""

import numpy as np

# So many distances are worked out at a time, which keeps them in the processor's cache.
_CHUNK = 2**15


def nearest(points: np.ndarray, prototypes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of each point's nearest prototype, and the point less that, [point, feature].

    `points` is [feature, point], and `prototypes` is [prototype, feature].
    """
    # |p|^2 - 2 p.x orders the prototypes p as their distances from x do, and is a matrix product.
    weights = np.empty((len(points) + 1, len(prototypes)), np.float32)
    weights[:-1], weights[-1] = -2 * prototypes.T, np.einsum("ij,ij->i", prototypes, prototypes)
    extended = np.ones((points.shape[1], len(weights)), np.float32)
    extended[:, :-1] = points.T
    index, step = np.empty(len(extended), np.intp), max(_CHUNK // len(prototypes), 16)
    for start in range(0, len(extended), step):
        index[start : start + step] = (extended[start : start + step] @ weights).argmin(axis=1)
    return index, extended[:, :-1] - prototypes[index]
