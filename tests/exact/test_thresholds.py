import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fieldscan.errors import FieldscanError
from fieldscan.exact import (
    Change,
    beam_search,
    constant_threshold,
    filter_bank,
    glr,
    monte_carlo,
    rising_boundary,
    wald_threshold,
)
from fieldscan.models.field import FieldModel
from tests.exact.naive import PAPER

WHITE = FieldModel({}, 0.5, 0.5)


def drifting_walks(rng, count):
    """A cheap stand-in for the running statistic of a search, which grows with the columns."""
    return rng.chisquare(3, (count, 10)).cumsum(axis=1)


def test_monte_carlo_depends_on_the_seed_but_not_on_the_scheduler():
    def trial(rng):
        return beam_search(PAPER.simulate((3, 4), rng), PAPER).running

    expected = [trial(rng) for rng in np.random.default_rng(7).spawn(30)]
    for scheduler in "synchronous", "threads", "processes":
        with dask.config.set(scheduler=scheduler, num_workers=2):
            assert_array_equal(monte_carlo(trial, 30, rng=7), expected)
    assert len(np.unique(expected, axis=0)) == 30


def test_monte_carlo_runs_on_the_current_scheduler():
    graphs = []

    def scheduler(graph, keys, **options):
        graphs.append(keys)
        return dask.get(graph, keys)

    with dask.config.set(scheduler=scheduler):
        assert monte_carlo(lambda rng: rng.random(), 100).shape == (100,)
    assert len(graphs[0]) > 1


@pytest.mark.parametrize(("calibrate", "fields"), [(constant_threshold, 19), (rising_boundary, 99)])
@pytest.mark.parametrize("rate", [0.05, 0.3])
def test_new_clean_fields_cross_at_the_asked_rate(calibrate, fields, rate):
    rng = np.random.default_rng(0)
    crossed = [
        (drifting_walks(rng, 100) > calibrate(drifting_walks(rng, fields), rate)).any(axis=1).mean()
        for _ in range(1000)
    ]
    assert np.mean(crossed) == pytest.approx(rate, abs=3.5 * np.std(crossed) / np.sqrt(1000))


def test_the_constant_threshold_is_an_order_statistic_of_the_peaks():
    peaks = np.arange(1.0, 100.0)
    assert constant_threshold(peaks, 0.29) == 71
    assert constant_threshold(np.c_[peaks - 50, peaks, 0 * peaks], 0.01) == 99


def test_the_rising_boundary_finds_an_early_flaw_sooner():
    def trial(rng, level=0.0):
        values = PAPER.simulate((6, 10), rng)
        values[1:5, :3] += level
        return beam_search(values, PAPER, effect="add", width=10).running

    with dask.config.set(scheduler="synchronous"):
        clean, flawed = monte_carlo(trial, 200, 0), monte_carlo(lambda rng: trial(rng, 3), 80, 1)
    constant, rising = constant_threshold(clean, 0.1), rising_boundary(clean, 0.1)
    assert (np.diff(rising) > 0).all()
    assert rising[0] < constant < rising[-1]

    def mean_delay(threshold):
        return (~np.logical_or.accumulate(flawed > threshold, axis=1)).sum(axis=1).mean()

    assert mean_delay(rising) < mean_delay(constant) - 1


def test_a_rising_boundary_is_not_crossed_where_the_statistic_is_still_zero():
    clean = drifting_walks(np.random.default_rng(0), 99)
    clean[:, :4] = 0
    for rate in 0.1, 0.9:
        boundary = rising_boundary(clean, rate)
        assert (boundary[:4] >= 0).all()
        assert rate / 2 < (clean > boundary).any(axis=1).mean() <= rate


def test_walds_threshold_bounds_the_false_alarms_of_known_changes():
    assert_allclose([wald_threshold(0.1), wald_threshold(0.1, 50)], 2 * np.log([10, 500]))
    rng, mask = np.random.default_rng(0), np.ones((1, 12))
    peaks = [
        glr(WHITE.simulate((1, 12), rng), mask, WHITE, "add", intensity=0.7).peak()
        for _ in range(400)
    ]
    assert 0.08 < np.mean(np.array(peaks) > wald_threshold(0.2)) < 0.2


def test_the_first_alarm_is_the_first_crossing():
    change = Change(measurement_offset=1.0)
    result = filter_bank([[0.5, 2.5, -1.0, 3.5]], WHITE, [change])
    assert_allclose(result.running, [0, 4, 1, 7], atol=1e-12)
    assert [result.first_alarm(level) for level in (-1, 3, 5, 8)] == [0, 1, 3, None]
    assert result.first_alarm([9, 9, 0.5, 9]) == 2
    assert result.peak() == pytest.approx(7)


def test_a_change_raises_no_alarm_until_it_is_detectable():
    # Each pixel brings 0.3^2 / 2 = 0.045 nats.
    result = glr([[50.0, -10.0, -10.0, -10.0]], np.ones((1, 4)), WHITE, "add", intensity=0.3)
    assert_allclose([result.information(k) for k in range(4)], 0.045 * np.arange(1, 5))
    assert [result.first_alarm(5, epsilon) for epsilon in (0, 0.1, 0.2)] == [0, 2, None]
    peaks = [result.peak(epsilon) for epsilon in (0, 0.1, 0.2)]
    assert peaks == [result.running[0], result.running[2], -np.inf]


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (wald_threshold, (0,), "between 0 and 1"),
        (wald_threshold, (0.1, 0), "changes"),
        (constant_threshold, (np.ones(50), 5), "between 0 and 1"),
        (constant_threshold, (np.ones(50), 0.01), "at least 99 clean fields"),
        (constant_threshold, ([1.0, np.nan], 0.5), "clean must hold"),
        (rising_boundary, (np.ones(50), 0.1), "every column"),
        (monte_carlo, (print, 0), "count"),
    ],
)
def test_bad_arguments_are_named(function, arguments, message):
    with pytest.raises(FieldscanError, match=message):
        function(*arguments)


def test_thresholds_and_columns_must_fit_the_field():
    result = glr(np.ones((2, 3)), np.ones((2, 3)), PAPER)
    with pytest.raises(FieldscanError, match="each of 3 columns"):
        result.first_alarm([1, 2])
    with pytest.raises(FieldscanError, match="no column 3"):
        result.mask_after(3)
