"""What holds for every detector."""

import pickle

import numpy as np
import pytest

from fieldscan import FieldModel, FieldscanError, monitor
from tests.monitor.systems import louder, random_model, response, with_control

DETECTORS = {
    "scheme A": monitor.SquaredInnovations,
    "scheme B": lambda model: monitor.SquaredInnovations(model, block=5),
    "selection": lambda model: monitor.FilterSelection([model, louder(model, 400)], block=5),
    "Wald": lambda model: monitor.WaldTest(model, louder(model, 9)),
    "bank": lambda model: monitor.FilterBank(model, louder(model, 9), size=4),
    "jump": lambda model: monitor.JumpDetector(model, window=6, guard=3),
    "local": lambda model: monitor.LocalJumpTest(model, 3, 1.0, directions=model.transition[:, 0]),
    "slow": lambda model: monitor.SlowChangeDetector(
        model, {"ell": 9, "gell": 9, "cusum-ol": 9, "te": 99}, window=4
    ),
}
MODEL = random_model(np.random.default_rng(0))


@pytest.fixture(params=DETECTORS)
def make(request):
    return DETECTORS[request.param]


def statistics(readings):
    return np.array([reading.statistic for reading in readings])


def test_a_missing_sensor_is_as_if_the_model_lacked_it(make):
    record = MODEL.simulate(15, 1)[1]
    record[:, 1] = np.nan
    record[4, 1], record[7] = np.inf, np.nan
    parts = {"observation": MODEL.observation[:1], "noise_covariance": MODEL.noise_covariance[0, 0]}
    smaller = monitor.StateSpace(**vars(MODEL) | parts)
    found = statistics(make(MODEL).run(record))
    assert np.isfinite(found[8:]).all()
    np.testing.assert_allclose(found, statistics(make(smaller).run(record[:, 0])), atol=1e-9)


def test_no_data_raise_no_alarm(make):
    assert not any(reading.alarm for reading in make(MODEL).run(np.full((12, 2), np.nan)))


@pytest.mark.parametrize("bad", [1.0, np.zeros(3), np.zeros((2, 2)), ["a", "b"], [[1], [2, 3]]])
def test_a_bad_observation_is_refused_and_changes_nothing(make, bad):
    record, detector = MODEL.simulate(10, 1)[1], make(MODEL)
    detector.run(record[:5])
    with pytest.raises(FieldscanError, match="an observation must"):
        detector.update(bad)
    expected = statistics(make(MODEL).run(record))[5:]
    np.testing.assert_array_equal(statistics(detector.run(record[5:])), expected)


def test_a_known_control_is_no_change(make):
    model = with_control(MODEL, np.eye(3))
    record, controls = MODEL.simulate(15, 1)[1], np.random.default_rng(2).normal(0, 30, (15, 3))
    driven = make(model).run(record + response(MODEL, controls), controls)
    np.testing.assert_allclose(statistics(driven), statistics(make(model).run(record)), atol=1e-6)


def test_bad_controls_are_refused(make):
    with pytest.raises(FieldscanError, match="no control_input"):
        make(MODEL).update([0, 0], [1])
    with pytest.raises(FieldscanError, match="3 finite values"):
        make(with_control(MODEL, np.eye(3))).update([0, 0], [1])
    with pytest.raises(FieldscanError, match="2 observations came with 1 controls"):
        make(MODEL).run(np.zeros((2, 2)), [[1]])


def test_memory_is_bounded(make):
    record, detector = MODEL.simulate(300, 1)[1], make(MODEL)
    detector.run(record[:30])
    early = len(pickle.dumps(detector))
    detector.run(record[30:])
    assert len(pickle.dumps(detector)) < 1.5 * early


@pytest.mark.parametrize("name", sorted(set(DETECTORS) - {"local"}))
def test_a_gross_change_in_a_scanned_field_is_found(name):
    field = FieldModel({(-1, -1): 0.2, (0, -1): 0.4, (1, -2): 0.3})  # its state noise is singular
    record = field.simulate((4, 30), rng=3).T
    record[20:] *= 15
    alarms = [reading.alarm for reading in DETECTORS[name](field.state_space(4)).run(record)]
    assert not any(alarms[:20])
    assert any(alarms[20:])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda m: monitor.SquaredInnovations(m, threshold=0), "threshold"),
        (lambda m: monitor.SquaredInnovations(m, block=2.5), "block"),
        (lambda m: monitor.FilterSelection([m]), "two models"),
        (lambda m: monitor.WaldTest(m, m, miss=0), "miss"),
        (lambda m: monitor.WaldTest(m, m, prior_odds=-1), "prior_odds"),
        (lambda m: monitor.WaldTest(m, random_model(np.random.default_rng(0), 3, 1)), "values"),
        (lambda m: monitor.FilterBank(m, random_model(np.random.default_rng(0), 2)), "states"),
        (lambda m: monitor.JumpDetector(m, window=3), "guard"),
        (lambda m: monitor.JumpDetector(m, directions=[1, 0]), "directions"),
        (lambda m: monitor.LocalJumpTest(m, 5, [0, 0, 0]), "size"),
        (lambda m: monitor.SlowChangeDetector(m, {"elk": 1}), "thresholds"),
    ],
)
def test_bad_settings_are_named(build, message):
    with pytest.raises(FieldscanError, match=message):
        build(MODEL)
