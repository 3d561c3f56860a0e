"""The clustered search among prototypes, against all distances."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist

from fieldscan.inspection.fields.prototypes import Prototypes


def least_squares(queries, points):
    return cdist(np.round(queries), points, "sqeuclidean").min(axis=1)


@pytest.mark.parametrize(("count", "components"), [(1, 128), (3, 5), (81, 37), (1500, 128)])
def test_few_prototypes_are_all_visited(count, components):
    rng = np.random.default_rng(count)
    points = rng.integers(-127, 128, (count, components), np.int8)
    points[count // 2 :] = points[0]
    queries = rng.normal(0, 100, (50, components)).astype(np.float32)
    assert_array_equal(
        Prototypes(points).squared_distances(queries), least_squares(queries, points)
    )


def test_among_many_the_nearest_is_seldom_missed_and_never_undercut():
    rng = np.random.default_rng(0)
    points = (rng.normal(size=(12_300, 8)) @ rng.normal(0, 6, (8, 64))).astype(np.int8)
    queries, points = points[:300].astype(np.float32), points[300:]
    found, exact = Prototypes(points).squared_distances(queries), least_squares(queries, points)
    assert (found >= exact).all()
    assert np.mean(found == exact) > 0.97


def test_a_distant_query_does_not_overflow():
    prototypes = Prototypes(np.full((5, 128), -127, np.int8))
    assert prototypes.squared_distances(np.full((1, 128), 1e9, np.float32)) > 128 * 1000**2
