"""The detected shapes compete with the search's own on the difference."""

import numpy as np
import pytest

from fieldscan.inspection.flaws import Flaw
from fieldscan.inspection.outlining.winners import winners
from tests.inspection.scenes import SHAPE, disc, line

SPOT, SCRATCH = disc((96, 128), 6), line((50, 60), (150, 210))


def seeds_that_stand(flaw, seed_mask, sign, noise_seed):
    difference = (np.random.default_rng(noise_seed).normal(size=SHAPE) + flaw).astype(np.float32)
    seed = Flaw(*np.nonzero(seed_mask), "brightness", sign, 9.0, channel="detected")
    ones = np.ones(SHAPE, np.float32)
    found = winners(difference, ones, ones * disc((96, 128), 95), [seed])
    assert any(not each.channel and each.share_in(SPOT) > 0.7 for each in found)
    return [each for each in found if each.channel]


@pytest.mark.parametrize("seed", range(3))
def test_a_line_that_borrows_from_a_spot_drops_out(seed):
    assert not seeds_that_stand(-12 * SPOT, SCRATCH, -1, seed)


@pytest.mark.parametrize("seed", range(3))
def test_a_line_that_shows_beyond_the_spot_stays(seed):
    assert seeds_that_stand(-12 * SPOT - 3 * SCRATCH, SCRATCH, -1, seed)


@pytest.mark.parametrize("seed", range(3))
def test_a_line_too_faint_for_the_search_stands_on_its_detection(seed):
    faint = line((30, 100), (60, 170))
    assert seeds_that_stand(-12 * SPOT + 0.5 * faint, faint, 1, seed)
