"""The nearest of many prototypes to each of many points."""

import numpy as np

from fieldscan.jit import strict_kernel
from fieldscan.models.lanes import (
    LANES,
    aligned,
    higher,
    load,
    lower,
    multiply_add,
    repeated,
    store,
    where_above,
)

# So many points are matched at a time, which keeps the processor's multipliers busy.
_BLOCK = 4 * LANES


def nearest(points: np.ndarray, prototypes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of each point's nearest prototype, and the point less that, [point, feature].

    `points` is [feature, point], and `prototypes` is [prototype, feature].
    """
    prototypes, blocks = np.ascontiguousarray(prototypes, np.float32), _blocks(points, _BLOCK)
    found = aligned(len(blocks) * _BLOCK)
    _match(blocks, prototypes, np.einsum("ij,ij->i", prototypes, prototypes), found)
    index = found[: points.shape[1]].astype(np.intp)
    return index, np.subtract(points.T, prototypes[index], dtype=np.float32, order="C")


def best_within(
    points: np.ndarray, limits: np.ndarray, means: np.ndarray, precisions: np.ndarray
) -> np.ndarray:
    """Each point's least squared distance, weighted by a Gaussian's precisions, from its mean.

    Only means count whose plain squared distance is within the point's limit. The shapes are as in
    `nearest`.
    """
    blocks = _blocks(np.vstack([points, limits]), LANES)
    best = aligned(len(blocks) * LANES)
    _weigh(blocks, means, precisions, best)
    return best[: len(limits)]


def _blocks(points: np.ndarray, size: int) -> np.ndarray:
    """[block, feature, point], filled up with zeros."""
    features, count = points.shape
    padded = np.zeros((features, -(-count // size) * size), np.float32)
    padded[:, :count] = points
    blocks = aligned(padded.shape[1] // size, features, size)
    blocks[:] = padded.reshape(features, -1, size).swapaxes(0, 1)
    return blocks


@strict_kernel
def _match(
    blocks: np.ndarray, prototypes: np.ndarray, squares: np.ndarray, found: np.ndarray
) -> None:
    """p.x - |p|^2 / 2 is greatest for the prototype p that is nearest to x."""
    features = prototypes.shape[1]
    for block in range(len(blocks)):
        best_a = best_b = best_c = best_d = repeated(-np.inf)
        which_a = which_b = which_c = which_d = repeated(0)
        for index in range(len(prototypes)):
            a = b = c = d = repeated(np.float32(-0.5) * squares[index])
            for feature in range(features):
                at, weight = (block * features + feature) * _BLOCK, prototypes[index, feature]
                a = multiply_add(weight, load(blocks, at), a)
                b = multiply_add(weight, load(blocks, at + LANES), b)
                c = multiply_add(weight, load(blocks, at + 2 * LANES), c)
                d = multiply_add(weight, load(blocks, at + 3 * LANES), d)
            which_a, best_a = where_above(a, best_a, index, which_a), higher(a, best_a)
            which_b, best_b = where_above(b, best_b, index, which_b), higher(b, best_b)
            which_c, best_c = where_above(c, best_c, index, which_c), higher(c, best_c)
            which_d, best_d = where_above(d, best_d, index, which_d), higher(d, best_d)
        store(found, block * _BLOCK, which_a)
        store(found, block * _BLOCK + LANES, which_b)
        store(found, block * _BLOCK + 2 * LANES, which_c)
        store(found, block * _BLOCK + 3 * LANES, which_d)


@strict_kernel
def _weigh(blocks: np.ndarray, means: np.ndarray, precisions: np.ndarray, best: np.ndarray) -> None:
    features = means.shape[1]
    for block in range(len(blocks)):
        start = block * (features + 1) * LANES
        least, limit = repeated(np.inf), load(blocks, start + features * LANES)
        for index in range(len(means)):
            plain = weighted = repeated(0)
            for feature in range(features):
                gap = load(blocks, start + feature * LANES) - means[index, feature]
                plain += gap * gap
                weighted = multiply_add(precisions[index, feature], gap * gap, weighted)
            least = where_above(plain, limit, least, lower(weighted, least))
        store(best, block * LANES, least)
