import numpy as np
import pytest

from fieldscan import FieldscanError
from fieldscan.models.kalman import filter_record
from fieldscan.monitor import FilterBank, WaldTest, mismatch, size_bank
from fieldscan.monitor.detectors.bank import wald_thresholds
from fieldscan.monitor.examples import schuler_loop
from tests.monitor import systems

NEVER = {"false_alarm": 1e-300, "miss": 1e-300}


def test_the_checked_figures_of_fault_0010():
    assert wald_thresholds(1e-5, 1e-5) == pytest.approx((-11.512915, 11.512915), abs=1e-6)
    sized = size_bank(schuler_loop(), schuler_loop(0b0010))
    assert sized.faulty_drift == pytest.approx(4.91, abs=0.005)
    assert sized.nominal_drift == pytest.approx(-21.4, abs=0.05)
    assert sized.mean_size == pytest.approx(2.3, abs=0.05)


def test_the_ratios_equal_dense_densities():
    rng = np.random.default_rng(0)
    nominal, faulty = systems.random_model(rng), systems.random_model(rng)
    record = nominal.simulate(10, rng)[1]
    record[6:], record[3, 0] = faulty.simulate(4, rng)[1], np.nan
    ratios = [
        systems.log_density([nominal] * onset + [faulty] * (10 - onset), record)
        - systems.log_density([nominal] * 10, record)
        for onset in range(10)
    ]
    wald = WaldTest(nominal, faulty, prior_odds=np.e, **NEVER).run(record)[-1]
    assert wald.statistic == pytest.approx(1 + ratios[0], 1e-9)
    for size in (None, 2):
        reading = FilterBank(nominal, faulty, size=size, **NEVER).run(record)[-1]
        first = 10 - (size or 10)
        assert reading.statistic == pytest.approx(max(ratios[first:]), 1e-9)
        assert reading.onset == first + np.argmax(ratios[first:])
        assert reading.filters == 10 - first


@pytest.mark.parametrize("faulty_holds", [False, True])
@pytest.mark.slow
def test_the_error_rates_of_walds_test(faulty_holds):
    models = systems.scalar(0.5), systems.scalar(0.0)
    record = models[faulty_holds].simulate(12_000, 0)[1]
    readings = WaldTest(*models, false_alarm=0.1, miss=0.2).run(record)
    wrong = [reading.alarm != faulty_holds for reading in readings if reading.decided]
    bound = 0.2 / 0.9 if faulty_holds else 0.1 / 0.8
    assert len(wrong) > 150
    assert 0.4 * bound < np.mean(wrong) < bound


def test_false_alarms_of_the_bank():
    nominal, faulty = systems.scalar(), systems.scalar(noise=9.0)
    bank = FilterBank(nominal, faulty, false_alarm=0.05, miss=0.05, size=4)
    alarms = [reading.alarm for reading in bank.run(nominal.simulate(3000, 0)[1])]
    assert 0.05 / 20 < np.mean(alarms) < 0.05


def test_the_mismatched_filter_equations_match_simulation():
    rng = np.random.default_rng(3)
    assumed, true = (
        systems.with_control(systems.random_model(rng), rng.normal(size=(3, 1))) for _ in range(2)
    )
    pushes = np.full((6000, 1), 5.0)
    record = true.simulate(6000, rng)[1] + systems.response(true, pushes @ true.control_input.T)
    updates = filter_record(assumed, record, pushes @ assumed.control_input.T)[100:]
    innovations = np.array([update.innovation for update in updates])
    moments = mismatch(assumed, true, control=5.0)
    scale = np.sqrt(moments.covariance.max())
    assert np.abs(moments.bias).max() > 0.3 * scale
    np.testing.assert_allclose(innovations.mean(axis=0), moments.bias, atol=0.06 * scale)
    np.testing.assert_allclose(np.cov(innovations.T), moments.covariance, atol=0.06 * scale**2)
    np.testing.assert_allclose(updates[-1].innovation_covariance, moments.expected)


def test_a_bank_sized_for_a_miss_rate_keeps_it_and_one_of_the_mean_size_does_not():
    nominal, faulty, rng = schuler_loop(), schuler_loop(2), np.random.default_rng(0)
    sized = size_bank(nominal, faulty, miss=0.05)
    records = [systems.switching_record(nominal, faulty, 5, 5 + sized.size, rng) for _ in range(40)]
    alarms = [
        systems.first_alarm(FilterBank(nominal, faulty, miss=0.05, size=sized.size), record)
        for record in records
    ]
    delays = np.array([np.inf if step is None else step - 5 for step, _ in alarms])
    assert delays.min() >= 0
    assert np.mean(delays == np.inf) <= 0.05
    assert np.mean(delays >= np.ceil(sized.mean_size)) > 0.05
    assert np.median([abs(reading.onset - 5) for _, reading in alarms if reading]) <= 1


def test_the_size_equals_that_from_chernoffs_bound_on_dense_densities():
    nominal = systems.scalar(0.5)
    faulty = systems.scalar(-0.6, process=3.0)
    past, exponents = 30, np.linspace(0.02, 0.98, 49)

    def bound(steps):
        """Before the fault the densities are the same, so the ratio is that of whole records."""
        clean = np.linalg.inv(systems.joint([nominal] * (past + steps))[1])
        changed = np.linalg.inv(systems.joint([nominal] * past + [faulty] * steps)[1])
        logs = [
            s * np.linalg.slogdet(clean)[1]
            + (1 - s) * np.linalg.slogdet(changed)[1]
            - np.linalg.slogdet(s * clean + (1 - s) * changed)[1]
            for s in exponents
        ]
        return np.exp(np.min(np.array(logs) / 2 + exponents * wald_thresholds(1e-5, 1e-5)[1]))

    size = size_bank(nominal, faulty).size
    assert bound(size) <= 1e-5 < bound(size - 1)


def test_hopeless_pairs_are_refused():
    with pytest.raises(FieldscanError, match="too alike"):
        size_bank(systems.scalar(), systems.scalar())
    with pytest.raises(FieldscanError, match="without limit"):
        mismatch(systems.scalar(), systems.scalar(1.05, initial=1.0))
    with pytest.raises(FieldscanError, match="0 to 15"):
        schuler_loop(16)
