import numpy as np
import pytest
from scipy import integrate, linalg, stats

from fieldscan import FieldscanError
from fieldscan.models.kalman import filter_record, steady_state
from fieldscan.monitor import JumpDetector, LocalJumpTest, discretise, failure_signature
from tests.monitor import systems

MODEL = systems.random_model(np.random.default_rng(0))


def test_the_signature_is_what_a_jump_adds_to_the_innovations():
    record, jump = MODEL.simulate(12, 1)[1], np.array([1.0, -2.0, 0.5])
    clean, jumped = (
        np.array([update.innovation for update in filter_record(MODEL, values)])
        for values in (record, record + systems.jump_response(MODEL, 4, 12, jump))
    )
    np.testing.assert_allclose(failure_signature(MODEL, 4, 12) @ jump, jumped - clean, atol=1e-10)


@pytest.mark.parametrize(("window", "guard"), [(None, 2), (7, 2), (None, 9)])
def test_the_test_equals_dense_least_squares(window, guard):
    steps, directions = 16, np.eye(3)[:, :2]
    record = MODEL.simulate(steps, 1)[1] + systems.jump_response(MODEL, 8, steps, [3, -2, 0])
    mean, covariance = systems.joint([MODEL] * steps)
    precision, fits = np.linalg.inv(covariance), {}

    def design(onset):
        return np.transpose(
            [systems.jump_response(MODEL, onset, steps, each).ravel() for each in directions.T]
        )

    for onset in range(steps - (window or steps), steps - guard + 1):
        score = design(onset).T @ precision @ (record.ravel() - mean)
        size = np.linalg.solve(design(onset).T @ precision @ design(onset), score)
        fits[onset] = score @ size, size
    best = max(fits, key=lambda onset: fits[onset][0])
    statistic, size = fits[best]
    slopes = np.column_stack([(design(best + 1) - design(best)) @ size, design(best)])

    readings = JumpDetector(MODEL, directions=directions, window=window, guard=guard).run(record)
    assert all(np.isnan(reading.statistic) for reading in readings[: guard - 1])
    assert readings[-1].onset == best
    assert readings[-1].statistic == pytest.approx(statistic, 1e-8)
    np.testing.assert_allclose(readings[-1].size, size, 1e-8)
    expected = np.linalg.inv(slopes.T @ precision @ slopes)
    np.testing.assert_allclose(readings[-1].covariance, expected, 1e-7)


def test_the_stated_covariance_matches_the_scatter_of_the_estimates():
    model, rng = discretise(-0.5, 1.0, 1.0, 0.1), np.random.default_rng(0)
    added = systems.jump_response(model, 12, 40, 20 * model.control_input[:, 0])
    last = [JumpDetector(model).run(model.simulate(40, rng)[1] + added)[-1] for _ in range(60)]
    estimates = np.array([[reading.onset, *reading.size] for reading in last])
    stated = np.mean([reading.covariance for reading in last], axis=0)
    np.testing.assert_allclose(estimates.mean(axis=0), [12, 20], atol=0.7)
    np.testing.assert_allclose(np.cov(estimates.T), stated, rtol=0.4)


@pytest.mark.parametrize(("window", "least"), [(3, 0.8), (20, 0.1)])
def test_false_alarms(window, least):
    """With one onset to try, the bound is exact."""
    model = systems.scalar()
    detector = JumpDetector(model, false_alarm=0.1, window=window, guard=3)
    rate = np.mean([reading.alarm for reading in detector.run(model.simulate(3000, 0)[1])])
    assert least * 0.1 < rate < 1.2 * 0.1


def test_a_direction_that_is_never_seen_is_not_estimated():
    model = discretise(-np.eye(2), np.eye(2), [[1.0, 0.0]], 0.5)
    added = systems.jump_response(model, 10, 40, model.control_input @ [20, 20])
    last = JumpDetector(model).run(model.simulate(40, 0)[1] + added)[-1]
    assert last.alarm
    np.testing.assert_allclose(last.size, [20, 0], atol=1.5)
    assert np.isnan(last.covariance).all()


def test_the_local_test_keeps_its_level_whatever_the_size_and_rejects_earlier_jumps():
    model, rng = systems.scalar(), np.random.default_rng(0)

    def last(record):
        return LocalJumpTest(model, 6, 2.0, false_alarm=0.2).run(record)[-1]

    records = [model.simulate(12, rng)[1] for _ in range(200)]
    clean = [last(record) for record in records]
    assert stats.kstest([reading.statistic for reading in clean], "norm").pvalue > 0.01
    systems.assert_rate(sum(reading.alarm for reading in clean), 200, 0.2)
    on_time = last(records[0] + systems.jump_response(model, 6, 12, [-50.0]))
    assert on_time.statistic == pytest.approx(clean[0].statistic)
    early, late = (
        np.mean([last(r + systems.jump_response(model, at, 12, [3.0])).alarm for r in records[:30]])
        for at in (5, 7)
    )
    assert late < 0.2 < 0.7 < early


DRIFT, DIFFUSION, SENSOR = np.array([[0, 1], [-2, -0.5]]), np.array([[0.0], [1.5]]), [[1.0, 0.3]]


def test_discretisation_equals_the_solved_moment_equations():
    model = discretise(DRIFT, DIFFUSION, SENSOR, 0.7, initial_state=[1, -1])
    a = np.pad(np.vstack([DRIFT, SENSOR]), ((0, 0), (0, 1)))
    b, control = np.vstack([DIFFUSION, [0]]), np.array([0.4, 2.0])

    def slopes(time, values):
        covariance = values[3:].reshape(3, 3)
        change = a @ covariance + covariance @ a.T + b @ b.T
        return [*(a @ values[:3] + [*control, 0]), *change.ravel()]

    end = integrate.solve_ivp(slopes, (0, 0.7), [1, -1, *[0] * 10], rtol=1e-11, atol=1e-12).y[:, -1]
    np.testing.assert_allclose(model.initial_mean + model.control_input @ control, end[:3], 1e-8)
    np.testing.assert_allclose(model.transition @ [1, -1, 99], model.initial_mean)
    np.testing.assert_allclose(model.state_noise_covariance, end[3:].reshape(3, 3), 1e-8)
    assert model.noise_covariance == 0.7


def test_a_short_interval_gives_the_continuous_filter():
    filtered = steady_state(discretise(DRIFT, DIFFUSION, SENSOR, 0.002)).filtered_covariance
    limit = linalg.solve_continuous_are(DRIFT.T, np.transpose(SENSOR), DIFFUSION @ DIFFUSION.T, 1)
    np.testing.assert_allclose(filtered[:2, :2], limit, atol=1e-5)


def test_a_stiff_system_does_not_overflow():
    assert discretise(-1e4, 1.0, 1.0, 1.0).process_covariance[0, 0] == pytest.approx(0.5e-4)


def test_bad_continuous_models_are_refused():
    with pytest.raises(FieldscanError, match="do not agree"):
        discretise(DRIFT, 1.0, SENSOR, 0.1)
    with pytest.raises(FieldscanError, match="interval"):
        discretise(DRIFT, DIFFUSION, SENSOR, 0)
    with pytest.raises(FieldscanError, match="control_input"):
        systems.with_control(MODEL, np.ones((2, 1)))
