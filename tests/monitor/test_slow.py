from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fieldscan import FieldscanError
from fieldscan.models.kalman import filter_record, steady_state
from fieldscan.models.nonlinear import ParticleFilter
from fieldscan.monitor import SlowChangeDetector, delay_curve, examples
from tests.monitor import systems

PLAIN = ("ell", "gell", "ol", "te")


def paths(model, record, names, **options):
    detector = SlowChangeDetector(model, dict.fromkeys(names, np.inf), **options)
    readings = detector.run(record)
    return {name: np.array([reading.statistics[name] for reading in readings]) for name in names}


def cubic_record(rate, steps, rng):
    """Example 1: a bias of `rate` deviations at t = 5 to 15, which are steps 4 to 14."""
    offsets = np.zeros((steps, 1))
    offsets[4:15] = 0.2 * rate
    return examples.cubic_sensor().simulate(steps, rng, offsets)[1]


@pytest.mark.parametrize(("noise", "gain"), [(5, 0.3583), (0.2, 0.8541)])
def test_the_gains_of_example_2(noise, gain):
    steady = steady_state(systems.scalar(1.0, noise=noise, initial=1.0))
    assert steady.gain[0, 0] == pytest.approx(gain, abs=5e-5)
    assert steady.predicted_covariance[0, 0] == pytest.approx((1 + np.sqrt(1 + 4 * noise)) / 2)


@pytest.mark.slow
def test_the_detection_rates_of_example_1():
    rng, model = np.random.default_rng(0), examples.cubic_sensor()
    ell = [paths(model, cubic_record(2, 10, rng), ["ell"], rng=rng)["ell"] for _ in range(300)]
    found = np.maximum.accumulate(np.array(ell)[:, 4:] > 2.12, axis=1).mean(axis=0)
    assert found[4:] == pytest.approx([0.78, 0.89], abs=0.06)


def test_the_statistics_equal_their_definitions():
    model = systems.random_model(np.random.default_rng(1))
    record = model.simulate(8, 2)[1]
    record[5:] += 3
    last = filter_record(model, record)[-1]

    def inaccuracy(known):
        """Against the forecast from the first `known` observations."""
        hidden = np.where(np.arange(8)[:, None] < known, record, np.nan)
        forecast = filter_record(model, hidden)[-1].filtered
        density = stats.multivariate_normal(forecast.mean, forecast.covariance)
        spread = np.linalg.solve(forecast.covariance, last.filtered.covariance).trace() / 2
        return spread - density.logpdf(last.filtered.mean) - density.entropy()

    surprise = systems.log_density([model] * 7, record[:7]) - systems.log_density(
        [model] * 8, record
    )
    entropy = stats.multivariate_normal(cov=last.innovation_covariance).entropy()
    expected = {
        "ell": inaccuracy(0),
        "gell": max(map(inaccuracy, [0, 5, 6, 7])),
        "ol": surprise - entropy,
        "te": last.innovation @ last.innovation - last.innovation_covariance.trace(),
    }
    found = paths(model, record, [*PLAIN, *(f"cusum-{name}" for name in PLAIN)], window=3)
    for name in PLAIN:
        assert found[name][-1] == pytest.approx(expected[name], 1e-8)
        sums = [found[name][-length:].sum() for length in (1, 2, 3)]
        assert found[f"cusum-{name}"][-1] == pytest.approx(max(sums))


def test_a_given_prior_replaces_the_forecast():
    model, record = systems.scalar(), [0.5, 2.0, -1.0]
    last = filter_record(model, record)[-1].filtered
    found = paths(model, record, ["ell"], prior=lambda step: (step, 4.0))["ell"][-1]
    assert found == pytest.approx(((last.mean[0] - 2) ** 2 + last.covariance[0, 0]) / 8 - 0.5)
    with pytest.raises(FieldscanError, match="prior"):
        paths(model, record, ["ell"], prior=lambda step: ([0, 0], 1.0))


def test_the_particle_filter_agrees_with_the_kalman_filter():
    model = systems.louder(systems.random_model(np.random.default_rng(1)), 10)
    record = model.simulate(12, 2)[1]
    record[3, 0], record[6] = np.nan, np.nan
    particles = ParticleFilter(systems.as_nonlinear(model), 20_000, rng=0)
    for observation, exact in zip(record, filter_record(model, record), strict=True):
        found, scale = particles.update(observation), exact.filtered.covariance.max()
        np.testing.assert_allclose(found.filtered.mean, exact.filtered.mean, atol=0.05 * scale**0.5)
        np.testing.assert_allclose(
            found.filtered.covariance, exact.filtered.covariance, atol=0.08 * scale
        )
        assert found.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.06)

    exact = paths(model, record, PLAIN)
    found = paths(systems.as_nonlinear(model), record, PLAIN, particles=10_000, rng=0)
    for name, tolerance in zip(PLAIN, (0.15, 0.15, 0.35, 0.05 * np.ptp(exact["te"])), strict=True):
        np.testing.assert_allclose(found[name], exact[name], atol=tolerance)


def test_false_alarms_of_the_combined_rule_with_the_kalman_filter():
    model = systems.scalar(0.2)
    readings = SlowChangeDetector(model).run(model.simulate(5000, 0)[1])
    ell, ol = (np.array([r.statistics[name] for r in readings]) for name in ("ell", "ol"))
    limit, known = 3 * 0.5**0.5, steady_state(model).filtered_covariance[0, 0] * (1 - 0.2**2)
    systems.assert_rate(np.sum(ol > limit), 5000, stats.chi2(1).sf(2 * limit + 1))
    systems.assert_rate(np.sum(ell > limit), 5000, stats.chi2(1).sf(2 * limit / (1 - known) + 1))
    assert [reading.alarm for reading in readings] == list((ell > limit) | (ol > limit))


@pytest.mark.slow
def test_ell_leads_on_slow_changes_and_ol_on_sudden_ones_at_a_verified_mean_run():
    rng, model = np.random.default_rng(0), examples.cubic_sensor()

    def simulate(rate, runs, steps):
        found = [
            paths(model, cubic_record(rate, steps, rng), ["ell", "ol"], rng=rng)
            for _ in range(runs)
        ]
        return {name: np.array([run[name] for run in found]) for name in ("ell", "ol")}

    clean, fresh = simulate(0, 60, 30), simulate(0, 60, 30)
    slow, sudden = simulate(1, 40, 30), simulate(10, 40, 15)
    delays = {}
    for name in ("ell", "ol"):
        threshold, delays["slow", name] = delay_curve(clean[name], slow[name], 4).at(100)
        delays["sudden", name] = delay_curve(clean[name], sudden[name], 4).at(100)[1]
        quiet = np.maximum.accumulate(fresh[name], axis=1) < threshold
        assert 50 < quiet.sum() / np.sum(~quiet[:, -1]) < 200
    assert delays["slow", "ell"] < delays["slow", "ol"]
    assert delays["sudden", "ol"] < delays["sudden", "ell"]


@pytest.mark.parametrize("name", ["gell", "cusum-ol"])
def test_the_onset_is_estimated(name):
    model = systems.scalar(1.0, noise=0.1, initial=1.0)
    record = model.simulate(45, 0)[1] + systems.jump_response(model, 40, 45, [5.0])
    last = SlowChangeDetector(model, {name: 10}).run(record)[-1]
    assert last.alarm
    assert last.onset == pytest.approx(40, abs=1)


def test_the_delay_curve_of_records_counted_by_hand():
    curve = delay_curve([[0, 1, 0, 0], [np.nan, 0, 3, 0]], [[9, 0, 2, 4], [0, 1, 0, 0]], onset=1)
    assert curve.threshold.tolist() == [1, 3]
    assert curve.mean_run.tolist() == [2.5, 7]
    assert curve.delay.tolist() == [0.5, 2.5]
    assert curve.at(5) == (3, 2.5)
    with pytest.raises(FieldscanError, match="simulate more"):
        curve.at(8)


@pytest.mark.parametrize(
    "model", [examples.cubic_sensor(), examples.growth_model(), examples.bearings_only()]
)
def test_the_examples_are_tracked(model):
    rng = np.random.default_rng(0)
    records = [model.simulate(20, rng)[1] for _ in range(10)]
    ol = [paths(model, record, ["ol"], particles=500, rng=rng)["ol"] for record in records]
    assert abs(np.median(ol)) < 0.4


@pytest.mark.parametrize(
    "change",
    [
        {"noise_covariance": 0.0},
        {"process_covariance": -1.0},
        {"initial_covariance": np.eye(2)},
        {"observation": lambda states, step: states[:, 0]},
    ],
)
def test_bad_nonlinear_models_are_refused(change):
    with pytest.raises(FieldscanError, match=next(iter(change))):
        replace(examples.cubic_sensor(), **change)


def test_ell_leads_ol_on_the_change_of_example_3():
    rng, walk = np.random.default_rng(0), examples.leaky_state(1.0, range(50))

    def records(system):
        options = {"prior": lambda step: (0.0, 0.2 / 0.75), "rng": rng}
        return [
            paths(walk, system.simulate(50, rng)[1], ["ell", "ol"], **options) for _ in range(30)
        ]

    clean, changed = (
        records(examples.leaky_state()),
        records(examples.leaky_state(1.0, range(10, 50))),
    )
    ell, ol = (
        delay_curve([r[name] for r in clean], [r[name] for r in changed], 10).at(200)[1]
        for name in ("ell", "ol")
    )
    assert ell < 0.8 * ol
