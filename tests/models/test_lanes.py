"""Each operation on lanes against numpy."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fieldscan.models import lanes


def test_every_operation():
    @numba.njit
    def compute(values, results):
        a, b = lanes.load(values, 1), lanes.load(values, 20)
        lanes.store(results, 0, abs(2 - a * b) + lanes.numbered())
        lanes.store(results, 16, lanes.higher(a, b) - lanes.lower(a, 0.5))
        lanes.store(results, 32, lanes.multiply_add(a, 3, b))
        lanes.store(results, 48, lanes.where_above(a, b, a, lanes.repeated(7)))
        first, second = lanes.interleaved(a, b)
        lanes.store(results, 64, first)
        lanes.store(results, 80, second)
        return lanes.total(a), lanes.highest(a), lanes.lowest(a), lanes.count_above(a, 2)

    values = np.random.default_rng(0).integers(-9, 9, 36).astype(np.float32)
    a, b, results = values[1:17], values[20:], lanes.aligned(6, 16)
    assert compute(values, results) == (a.sum(), a.max(), a.min(), (a > 2).sum())
    assert_array_equal(results[0], abs(2 - a * b) + np.arange(16))
    assert_array_equal(results[1], np.maximum(a, b) - np.minimum(a, 0.5))
    assert_array_equal(results[2:4], [3 * a + b, np.where(a > b, a, 7)])
    assert_array_equal(results[4:].ravel(), np.transpose([a, b]).ravel())
    assert results.ctypes.data % 64 == 0


def test_scratch_space_is_aligned_zeros():
    make = numba.njit(lambda size: lanes.scratch(size))
    for size, room in [(size, make(size)) for size in range(1, 40)]:
        assert room.ctypes.data % 64 == 0
        assert room.tolist() == [0] * size


def test_a_load_checks_its_array_and_on_request_its_bounds():
    summed = numba.njit(boundscheck=True)(lambda row, place: lanes.total(lanes.load(row, place)))
    values = np.ones(40, np.float32)
    assert summed(values, 24) == 16
    for place in (-1, 25):
        with pytest.raises(IndexError):
            summed(values, place)
    for wrong in (values[::2], values.astype(float)):
        with pytest.raises(numba.TypingError):
            summed(wrong, 0)
