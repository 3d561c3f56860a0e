"""The strip monitor's arithmetic, against slow and obvious twins and the general detectors."""

import numpy as np
import pytest
from scipy import linalg, signal

from fieldscan import FieldModel
from fieldscan.models.kalman import filter_record
from fieldscan.monitor import JumpDetector, SlowChangeDetector, StateSpace
from fieldscan.monitor.strip import autoregression, features, jumps, steady
from fieldscan.monitor.strip.bands import Bands
from fieldscan.monitor.strip.records import AGES, NEIGHBOURS, WINDOWS, Spread

WEIGHTS = (0.2, 0.3, 0.1, 0.25)


def holed(shape, seed=0):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(shape) < 0.02, np.nan, rng.normal(1e6, 3, shape))


@pytest.mark.parametrize("bands", [1, 3])
def test_the_column_sums_match_their_definitions(bands):
    joined = holed((60, 11))
    found = features.measure(joined[:, 2:], joined[:, :2], WEIGHTS, bands).pooled()
    values = joined[:, 2:]
    errors = values[1:-1].copy()
    for (row, column), weight in zip(NEIGHBOURS, WEIGHTS, strict=True):
        errors -= weight * joined[1 + row : 59 + row, 2 + column : 11 + column]
    stencil = np.outer([1, -4, 6, -4, 1], [1, -2, 1])
    detail = signal.convolve2d(joined, stencil / np.linalg.norm(stencil), "valid")
    for moments, expected in [(found.grey, values), (found.errors, errors), (found.detail, detail)]:
        np.testing.assert_array_equal(moments.pixels[0], np.isfinite(expected).sum(axis=0))
        np.testing.assert_allclose((moments.scatter / moments.pixels)[0], np.nanvar(expected, 0))
    np.testing.assert_allclose(found.grey.mean[0], np.nanmean(values, axis=0), rtol=1e-12)
    slopes = [np.polyfit(np.flatnonzero(c > 0) / 60, c[c > 0], 1)[0] for c in values.T]
    np.testing.assert_allclose(features.tilt(found).values[0], slopes, atol=1e-7)


def test_the_row_sums_match_their_definitions():
    block = holed((20, 32))
    block[3, :17] = np.nan
    mean, variance = np.nanmean(block - np.nanmean(block, axis=0), 1), np.nanvar(block, 1)
    mean[3] = variance[3] = np.nan
    expected = [mean, variance, np.mean(np.diff(block) ** 2, axis=1)]
    np.testing.assert_allclose(features.row_measures(block), expected, atol=1e-7)


def test_the_innovations_are_those_of_the_kalman_filter():
    field = FieldModel(dict(zip(NEIGHBOURS, WEIGHTS, strict=True)), 4.0, 0.0)
    values = field.simulate((7, 9), rng=0)
    whitened = np.array([step.whitened for step in filter_record(field.state_space(7), values.T)])
    errors = features.measure(values, np.zeros((7, 2)), WEIGHTS).errors
    np.testing.assert_allclose(errors.scatter[0], 5 * np.var(2 * whitened[:, 1:-1], axis=1))


@pytest.mark.parametrize("missing", [[], [0, 17, 18, 20]])
def test_a_bands_score_is_that_of_generalised_least_squares(missing):
    rows, covariance = 40, 0.7 ** np.arange(40.0) * (-1) ** np.arange(40)
    profile = np.random.default_rng(0).normal(0, 0.1, rows) + np.linspace(5, 9, rows)
    profile[30:34] += 3
    profile[missing], present = np.nan, np.delete(np.arange(rows), missing)
    root = np.linalg.cholesky(linalg.toeplitz(covariance)[np.ix_(present, present)])
    bands = Bands(covariance[:5], rows)
    evidence = bands.evidence(profile)
    for start in (5, 27, 30, 36):
        band = (start <= present) & (present < start + 4)
        design = np.linalg.solve(root, np.column_stack([band, present, 0 * present + 1]))
        size = np.linalg.lstsq(design, np.linalg.solve(root, profile[present]))[0][0]
        expected = size / np.sqrt(np.linalg.inv(design.T @ design)[0, 0])
        assert bands.scores(evidence)[bands.widths.index(4)][start] == pytest.approx(expected)
    assert bands.refine(evidence, 31, 32) == (30, 34, 1)


def test_the_steady_jump_score_is_that_of_the_general_detector():
    decay, rng = -0.6, np.random.default_rng(0)
    # The states are the level, its last difference, and a sensor's offset, in which the jump is.
    model = StateSpace(
        transition=[[1, decay, 0], [0, decay, 0], [0, 0, 0]],
        noise_input=[[1], [1], [0]],
        observation=[[1, 0, 1]],
        process_covariance=[[1.0]],
        noise_covariance=[[1e-9]],
        initial_mean=np.zeros(3),
        initial_covariance=np.diag([1.0, 1.0, 0.0]),
    )
    record = model.simulate(100, rng)[1][:, 0] + 6 * (np.arange(100) >= 85)
    general = JumpDetector(model, directions=[0, 0, 1], window=AGES, guard=1).run(record)[-1]
    covariance = decay ** np.arange(AGES) / (1 - decay**2)
    scores = np.diff(record)[1 - 2 * AGES :] @ jumps.weights(covariance)
    assert np.max(scores**2) == pytest.approx(general.statistic, rel=1e-4)
    assert 99 - np.argmax(scores**2) == general.onset == 85


def test_the_steady_filter_gives_the_ell_of_the_general_detector():
    decay, state, noise = np.exp(-1 / 16), 2.0, 5.0
    lags = [np.abs(np.subtract.outer(range(n), range(n))) for n in (1, *WINDOWS)]
    column, *variances = (np.mean(state * decay**lag + noise * (lag == 0)) for lag in lags)
    spread = Spread(0, column, 64, tuple(variances), (99,) * 6, (1,) * 6)
    assert steady.scalar_model(spread) == pytest.approx((decay, state, noise))

    model = StateSpace(
        [[decay]], [[1]], [[1]], [[state * (1 - decay**2)]], [[noise]], [0], [[state]]
    )
    record = model.simulate(300, 0)[1][:, 0]
    ell = SlowChangeDetector(model, {"ell": 1}).run(record)[-1].statistic
    taps = steady.filter_taps(decay, state, noise)
    mean, error = taps[:300] @ record[::-1], taps[0] * noise
    assert (mean**2 + error - state) / (2 * state) == pytest.approx(ell)


@pytest.mark.parametrize("freedom", [6, 1000])
def test_a_limit_is_passed_about_as_often_as_asked(freedom):
    good, fresh = np.random.default_rng(0).standard_t(freedom, (2, 200_000))
    (limit,) = autoregression.limits(autoregression.measured_law((1,), [good], [len(good)]), 1e-3)
    assert np.mean(np.abs(fresh) > limit) == pytest.approx(1e-3, rel=0.35)
