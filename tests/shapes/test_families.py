"""The compiled sums of each shape family against sums over its pixels."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fieldscan.inspection.search import channels
from fieldscan.inspection.shapes.boxes import Boxes
from fieldscan.inspection.shapes.guides import extend_line
from fieldscan.inspection.shapes.lattice import Lattice
from fieldscan.inspection.shapes.paths import straighten
from fieldscan.inspection.shapes.pieces import Chain
from tests.shapes.layout import plain

CRACKS, SCRATCHES = channels.CRACKS.pieces, channels.SCRATCHES.pieces
DAMAGE = channels.DAMAGE.pieces
WHITE = np.pad([[1.0]], 6)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("family", [SCRATCHES, CRACKS])
@pytest.mark.parametrize("shape", [(8, 8), (27, 21), (13, 48)])
def test_segment_sums_and_their_weights(family, shape):
    evidence = noise(*shape)
    evidence[:, :3] = 0
    gains = family.gains(evidence)
    expected = np.zeros(plain(gains).shape)
    for step, heading, row in np.ndindex(expected.shape):
        for column, offset in enumerate(family.offsets[heading], step * family.length):
            if column < shape[0] and 0 <= row + offset < shape[1]:
                expected[step, heading, row] += evidence[column, row + offset]
    assert_allclose(plain(gains), expected, atol=1e-5)
    spreads = [np.sqrt(np.pi / 2) * np.abs(s[s != 0]).mean() for s in expected.swapaxes(0, 1)]
    assert_allclose(
        gains.weights, family.strength / np.maximum(spreads, family.length**0.5 / 4), rtol=1e-4
    )
    assert_allclose(family.gains(evidence, 0.5).weights, gains.weights / 2)


def test_a_paths_sites_stay_inside_the_field():
    chain = Chain(0, np.zeros(2), np.array([1, 2]), np.array([8, 4]), np.array([3, 5]))
    pieces, columns, rows = CRACKS.sites(chain, (10, 6))
    assert pieces.tolist() == [0, 0, 0, 1, 1]
    assert (columns.tolist(), rows.tolist()) == ([4, 5, 6, 8, 9], [3, 4, 5, 5, 5])


@pytest.mark.parametrize("end_sites", [0, 2, 24])
@pytest.mark.parametrize("spacing", [1, 7])
def test_a_line_is_joined_up_and_carried_straight_on(spacing, end_sites):
    columns, rows = 9 + spacing * np.arange(6), np.array([20, 23, 22, 30, 29, 35])
    places, back = np.arange(2, 60), min(end_sites, 5)
    expected = np.interp(places, columns, rows)
    if back:
        expected += np.minimum(places - 9, 0) * (rows[back] - rows[0]) / (back * spacing)
        expected += np.maximum(places - columns[5], 0) * (35 - rows[5 - back]) / (back * spacing)
    assert_allclose(extend_line(columns, rows, 2, 60, end_sites), expected, atol=0.5001)


def test_run_sums():
    evidence = 3 * noise(5, 30)
    sums, clipped = plain(DAMAGE.gains(evidence, WHITE)), np.clip(evidence, -DAMAGE.cap, DAMAGE.cap)
    for column, kind, top in np.ndindex(sums.shape):
        bottom = top + DAMAGE.lowest + kind
        expected = clipped[column, top:bottom].sum() if bottom <= 30 else 0
        assert sums[column, kind, top] == pytest.approx(expected, abs=1e-4)


def test_a_ragged_region_is_recovered():
    truth = np.zeros((20, 40), bool)
    for column, top, bottom in zip(
        range(5, 11), [9, 8, 8, 7, 8, 9], [14, 15, 16, 16, 17, 16], strict=True
    ):
        truth[column, top:bottom] = True
    gains = DAMAGE.gains(np.where(truth, 4, -2).astype(np.float32), WHITE)
    _, columns, rows = DAMAGE.sites(Lattice(gains, DAMAGE.grammar, 100).chains(1)[0], truth.shape)
    np.testing.assert_array_equal([columns, rows], np.nonzero(truth))


def test_box_extremes():
    family, evidence = Boxes((2, 5, 12)), noise(9, 14)
    extremes = family.extremes(evidence, WHITE, slack=0.1)
    for (down, height), (across, width) in product(enumerate((2, 5, 9)), enumerate((2, 5, 12))):
        sums = np.lib.stride_tricks.sliding_window_view(evidence, (height, width)).sum(axis=(2, 3))
        size, peaks = height * width, np.maximum([-sums.min(), sums.max()], 0)
        assert_allclose(extremes[:, down, across], (peaks - 0.1 * size) / size**0.5, atol=1e-5)
        assert evidence[family.locate(evidence, down, across)].sum() == pytest.approx(sums.max())


@pytest.mark.parametrize("seed", range(5))
def test_straighten_finds_the_best_of_all_detours(seed):
    rng = np.random.default_rng(seed)
    values, guide, columns = rng.normal(size=(5, 7)), rng.integers(0, 7, 5), np.arange(5)

    def worth(detour):
        rows, moves = guide + detour, np.abs(np.diff(detour))
        legal = moves.max() <= 1 and rows.min() >= 0 and rows.max() < 7
        return values[columns, rows].sum() - 0.4 * moves.sum() if legal else -np.inf

    best = max(product(range(-2, 3), repeat=5), key=worth)
    np.testing.assert_array_equal(straighten(values, columns, guide, 2, 0.4), guide + best)
