import math

import numpy as np
import pytest
from scipy import stats

from fieldscan import FieldscanError
from fieldscan.monitor import FilterSelection, SquaredInnovations, forecast_detection, mismatch
from fieldscan.monitor.examples import schuler_loop
from tests.monitor import systems

NOMINAL = np.array([[1, 2, 3], [2, 8, 2], [3, 2, 14]])


def test_example_3_1():
    changed = [[2, 1.8, 2.4], [1.8, 9, 1], [2.4, 1, 13]]
    for correlation, delay in [(0.5, 44.8), (0.95, 556.9)]:
        forecast = forecast_detection(NOMINAL, changed, correlation=correlation)
        assert forecast.mean == pytest.approx(13.656, abs=5e-4)
        assert forecast.variance == pytest.approx(394.36, abs=5e-3)
        assert forecast.delay(0.005, 0.005) == pytest.approx(delay, abs=0.05)
        limit = stats.norm.isf(0.0025)
        far_side = stats.norm(forecast.mean * delay**0.5, forecast.deviation).cdf(-limit)
        assert forecast.probability(delay, limit) - far_side == pytest.approx(0.995, abs=1e-4)


def test_the_blind_example():
    forecast = forecast_detection(NOMINAL, [[1, 2, 3], [2, 8, 1], [3, 1, 16]])
    assert forecast.mean == 0
    assert forecast.delay(0.005, 0.005) == math.inf


def test_the_moments_of_a_biased_term_match_simulation():
    changed, bias = 1.5 * NOMINAL + np.eye(3) / 10, [1.0, 3.0, 2.0]
    draws = np.random.default_rng(0).multivariate_normal(bias, changed, 200_000)
    terms = (np.sum(draws @ np.linalg.inv(NOMINAL) * draws, axis=1) - 3) / math.sqrt(6)
    forecast = forecast_detection(NOMINAL, changed, bias=bias)
    assert (forecast.mean, forecast.variance) == pytest.approx((terms.mean(), terms.var()), 0.02)


def test_the_predicted_chance_of_detection_matches_simulation():
    nominal, changed = systems.scalar(0.3), systems.scalar(0.3, noise=2.2)
    moments = mismatch(nominal, changed)
    predicted = forecast_detection(moments.expected, moments.covariance).probability(60)
    rng = np.random.default_rng(0)
    last = [SquaredInnovations(nominal).run(changed.simulate(60, rng)[1])[-1] for _ in range(100)]
    assert 0.3 < predicted < 0.7
    systems.assert_rate(sum(reading.alarm for reading in last), 100, predicted)


def test_bad_moments_are_refused():
    for nominal, changed in [(NOMINAL, np.eye(2)), (-NOMINAL, NOMINAL)]:
        with pytest.raises(FieldscanError, match="positive definite"):
            forecast_detection(nominal, changed)


def test_the_recursion_equals_the_dense_quadratic_form():
    model = systems.random_model(np.random.default_rng(1))
    record = model.simulate(12, 2)[1]
    mean, covariance = systems.joint([model] * 12)
    gap = record.ravel() - mean
    expected = (gap @ np.linalg.solve(covariance, gap) - 24) / math.sqrt(48)
    assert SquaredInnovations(model).run(record)[-1].statistic == pytest.approx(expected, 1e-9)


def test_false_alarms_of_scheme_a():
    model, rng = schuler_loop(), np.random.default_rng(0)
    runs = [
        SquaredInnovations(model, threshold=1.2).run(model.simulate(10, rng)[1]) for _ in range(300)
    ]
    rate = stats.chi2(20).sf(20 + 1.2 * 40**0.5) + stats.chi2(20).cdf(20 - 1.2 * 40**0.5)
    systems.assert_rate(sum(run[-1].alarm for run in runs), 300, rate)


def test_false_alarms_of_scheme_b():
    model, steps = schuler_loop(), np.arange(1, 16)
    readings = SquaredInnovations(model, block=15).run(model.simulate(15 * 500, 0)[1])
    alarms = np.reshape([reading.alarm for reading in readings], (500, 15))
    sums = np.random.default_rng(1).chisquare(2, (100_000, 15)).cumsum(axis=1)
    rate = (np.abs(sums - 2 * steps) >= 6 * np.sqrt(steps)).any(axis=1).mean()
    assert rate == pytest.approx(0.05, abs=0.005)
    assert not alarms[:, :-1].any()
    systems.assert_rate(alarms.sum(), 500, rate)


@pytest.mark.parametrize("fault", [2, 9])
def test_selection_switches_to_the_true_fault(fault):
    faults = [0, 2, 9]
    record = systems.switching_record(schuler_loop(), schuler_loop(fault), 97, 300, 0)
    readings = FilterSelection([schuler_loop(each) for each in faults], block=15).run(record)
    assert {reading.selected for reading in readings[:97]} == {0}
    assert faults[readings[-1].selected] == fault
    selected = [0, *(reading.selected for reading in readings)]
    assert [reading.alarm for reading in readings] == list(np.diff(selected) != 0)


def test_selection_waits_while_two_models_are_supported():
    record = schuler_loop(2).simulate(60, 0)[1]
    readings = FilterSelection([schuler_loop(each) for each in (0, 2, 2)]).run(record)
    assert readings[-1].statistic > 3
    assert not any(reading.alarm for reading in readings)


def test_selection_rescues_a_regulated_plant_whose_actuator_is_reversed():
    plant = systems.scalar(1.1, initial=1.0)
    selection = FilterSelection([systems.with_control(plant, gain) for gain in (1, -1)], block=10)
    rng, state, control, states = np.random.default_rng(0), 0.0, 0.0, []
    for step in range(200):
        state = 1.1 * state + (1 if step < 55 else -1) * control + rng.normal()
        selected = selection.update(state + rng.normal(), control).selected
        control = -1.1 * selection.estimate.mean[0] * (1, -1)[selected]
        states.append(state)
    assert selected == 1
    assert np.abs(states[120:]).max() < 6
