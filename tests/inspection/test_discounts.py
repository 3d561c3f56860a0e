"""What counts for less because good parts show it, or because it repeats like a design."""

import numpy as np
import pytest

from fieldscan.inspection.evidence.stripes import less_repeated_stripes
from fieldscan.inspection.learning.layouts import place_weights
from fieldscan.inspection.learning.passes import TileNorms

EITHER_WAY = pytest.mark.parametrize("turn", [np.asarray, np.transpose])


def striped(*rows):
    novelty = np.zeros((24, 30), np.float32)
    for row in rows:
        novelty[row] = 8
    return novelty


@EITHER_WAY
@pytest.mark.parametrize("rows", [(5,), (slice(5, 14),)])
def test_one_stripe_counts_in_full_however_wide(rows, turn):
    novelty = turn(striped(*rows))
    assert np.array_equal(less_repeated_stripes(novelty), novelty)


@EITHER_WAY
def test_stripes_that_repeat_count_a_quarter_and_a_spot_on_one_counts_in_full(turn):
    novelty, spot = striped(5, 12, 19), np.zeros((24, 30))
    spot[12, 7:10] = 6
    assert less_repeated_stripes(turn(novelty + spot)) == pytest.approx(turn(novelty / 4 + spot))


@EITHER_WAY
def test_cracks_that_end_halfway_count_in_full(turn):
    novelty = striped(5, 12)
    novelty[:, 15:] = 0
    assert np.array_equal(less_repeated_stripes(turn(novelty)), turn(novelty))


@EITHER_WAY
def test_a_bold_stripe_gains_no_more_than_a_faint_second_one(turn):
    novelty = striped(5)
    novelty[15] = 1
    assert less_repeated_stripes(turn(novelty)).max() == pytest.approx(8 - 0.75)


def test_a_place_where_good_parts_peak_is_damped_and_so_is_the_cell_beside_it():
    rng, window, images = np.random.default_rng(0), np.s_[0:80, 0:80], []
    for _ in range(12):
        peaks = rng.normal(0, 0.02, (20, 20)).astype(np.float32)
        peaks[10, 10] = np.log(6)
        images.append([TileNorms(None, 0, None, None, window, {"view": peaks})])
    expected = np.ones((20, 20))
    expected[9:12, 9:12] = (1.2 / 6) ** 2
    assert place_weights(images, (80, 80), 4)["view"] == pytest.approx(expected, rel=0.05)
