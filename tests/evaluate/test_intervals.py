"""The confidence intervals, against a library and against how often they hold the truth."""

import numpy as np
import pytest
from scipy import stats

from fieldscan.evaluate.figures import auroc
from fieldscan.evaluate.intervals import auroc_interval, resampled_intervals, share_interval
from fieldscan.evaluate.ranking import PixelRanking
from fieldscan.evaluate.thresholds import threshold_table


@pytest.mark.parametrize(("count", "total"), [(0, 20), (3, 20), (20, 20), (1, 1), (51, 87)])
def test_a_share_has_the_exact_binomial_interval(count, total):
    expected = stats.binomtest(count, total).proportion_ci(0.95, "exact")
    assert share_interval(count, total) == pytest.approx(expected)


@pytest.mark.parametrize("true", [0.5, 0.8, 0.97, 0.995])
def test_the_aurocs_interval_holds_the_truth_95_times_in_100(true):
    rng, shift, held = np.random.default_rng(0), np.sqrt(2) * stats.norm.ppf(true), []
    for _ in range(400):
        measured = auroc(rng.normal(size=20), rng.normal(shift, size=35))
        low, high = auroc_interval(measured, 20, 35)
        assert low <= measured + 1e-9 and measured - 1e-9 <= high and high - low < 0.35
        held.append(low <= true <= high)
    assert np.mean(held) > 0.92


def test_a_resampled_mean_has_the_interval_of_its_standard_error():
    values = np.random.default_rng(0).normal(5, 2, 300)
    found = resampled_intervals(lambda times: {"mean": times @ values / 300}, [True] * 300)
    expected = stats.norm.interval(0.95, values.mean(), stats.sem(values))
    assert found["mean"] == pytest.approx(expected, abs=0.03)


def test_resampled_pixel_figures_are_those_of_the_images_drawn():
    rng, true = np.random.default_rng(0), np.zeros((40, 40), bool)
    true[5:20, 5:20] = True
    maps = [rng.normal(size=true.shape) + strength * true for strength in (0.5, 1, 3)]
    all_once, drawn = PixelRanking(), PixelRanking()
    for ranking, picks in ((all_once, (0, 1, 2)), (drawn, (0, 2, 2))):
        for pick in picks:
            ranking.add(maps[pick], true)
    expected = {"pixel_auroc": drawn.auroc(), "aupro": drawn.aupro()}
    assert all_once.resampler()(np.array([1, 0, 2])) == pytest.approx(expected, abs=0.002)
    assert drawn.auroc() > all_once.auroc() + 0.05


def test_the_table_of_thresholds():
    table = threshold_table([1.0, 2.0, 4.0], [1.503, 4.0, 9.0], 3.0, {0.05: 3.0, 0.01: 9.5})
    assert [tuple(row.values()) for row in table] == [
        (1.5, "no escape", False, 2, 0),
        (3.0, "rate 5%", True, 1, 1),
        (4.01, "no false alarm", False, 0, 2),
        (9.5, "rate 1%", False, 0, 3),
    ]
