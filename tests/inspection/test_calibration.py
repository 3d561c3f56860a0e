"""The false-alarm rate that is asked for is the one that good images get."""

import numpy as np
import pytest
from scipy import stats

import fieldscan
from fieldscan.inspection.calibration.p_values import calibrate, images_needed
from fieldscan.inspection.calibration.tails import Tail, fit_tails
from fieldscan.inspection.search.channels import channels_for
from tests.inspection.scenes import fit, surface

CHANNELS = channels_for("both", "add")[:4]


def assert_rate(alarms, asked):
    """`alarms` has a row for each model. Their thresholds vary, so rows are the sampling unit."""
    rates = np.mean(alarms, axis=1)
    binomial = np.sqrt(asked * (1 - asked) / np.size(alarms))
    assert abs(rates.mean() - asked) < 3 * max(stats.sem(rates), binomial)


def test_good_fields_get_the_asked_rate_also_when_larger_than_the_fitted_ones():
    seeds, p_values = iter(range(10**6)), {96: [], 256: []}
    for _ in range(8):
        model = fit(lambda _: surface(next(seeds), (96, 96)), count=30, false_alarm=0.2)
        for side, found in p_values.items():
            results = [fieldscan.scan(surface(next(seeds), (side, side)), model) for _ in range(25)]
            found.append([result.attrs["p_value"] for result in results])
            assert [r.sizes["defect"] > 0 for r in results] == [p <= 0.2 for p in found[-1]]
    for found in p_values.values():
        assert_rate(np.less_equal(found, 0.05), 0.05)
        assert_rate(np.less_equal(found, 0.2), 0.2)


@pytest.mark.parametrize("shape", [0, 0.3])
@pytest.mark.parametrize("count", [20, 50])
def test_the_rate_holds_for_light_and_heavy_tails(shape, count):
    rng, alarms = np.random.default_rng(0), []

    def draw(images):
        scores = stats.genextreme(-shape, 12, 2.5).rvs((images, len(CHANNELS)), rng)
        return [dict(zip(CHANNELS, image, strict=True)) for image in scores]

    for _ in range(30):
        calibration = calibrate(draw(count), [0.1] * count, {})
        scores = [max(calibration.tails[c].surprise(s[c], 0.1) for c in s) for s in draw(200)]
        alarms.append(np.greater_equal(scores, calibration.threshold(0.05)))
    assert_rate(alarms, 0.05)


def test_a_tail_is_recovered_from_images_of_different_areas():
    rng, true = np.random.default_rng(0), Tail(level=15, scale=3, shape=0.2, rate=5)
    areas = rng.uniform(0.05, 0.5, 2000)
    scores = [{"a": true.score(rng.gumbel(), area)} for area in areas]
    found = fit_tails(scores, areas, doubted=1)["a"]
    for surprise in (0, 2, 4):
        assert found.surprise(true.score(surprise, 1), 1) == pytest.approx(surprise, abs=0.3)


@pytest.mark.parametrize("rate", [0.5, 0.05, 1e-3, 1e-8])
def test_threshold_and_p_value_are_inverse(rate):
    scores = np.random.default_rng(0).gumbel(12, 2, 25)
    calibration = calibrate([{CHANNELS[0]: score} for score in scores], [0.1] * 25, {})
    assert calibration.p_value(calibration.threshold(rate)) == pytest.approx(rate, rel=1e-6)


def test_images_needed():
    assert [images_needed(rate) for rate in (0.5, 0.05, 0.03, 0.01)] == [1, 19, 33, 99]
