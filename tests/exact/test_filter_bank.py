from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fieldscan.errors import FieldscanError
from fieldscan.exact import (
    Change,
    StateSpace,
    expected_statistic,
    filter_bank,
    glr,
    kullback_information,
)
from fieldscan.models.kalman import filter_record
from tests.exact.naive import PAPER, change_log_density, moments, random_change, random_system

SHAPE = ROWS, COLUMNS = 2, 5


def random_case(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng)
    changes = [random_change(rng, system, COLUMNS) for _ in range(3)]
    return system, changes, changes[1].simulate(system, SHAPE, rng)


def until(values, column):
    return np.where(np.arange(values.shape[1]) <= column, values, np.nan)


def scale_design(system, change):
    """The mean without offsets, what unit (c_X, c_Y) add to it, and the covariance."""
    base, covariance = moments(
        system, replace(change, state_offset=0, measurement_offset=0), COLUMNS
    )
    parts = replace(change, measurement_offset=0), replace(change, state_offset=0)
    design = np.column_stack([moments(system, part, COLUMNS)[0] - base for part in parts])
    return base, design, covariance


@pytest.mark.parametrize("seed", range(6))
def test_every_running_statistic_matches_dense_gaussian_densities(seed):
    system, changes, values = random_case(seed)
    values[seed % ROWS, seed % COLUMNS] = np.nan
    densities = np.array(
        [
            [change_log_density(until(values, k), system, change) for k in range(COLUMNS)]
            for change in [Change(), *changes]
        ]
    )
    dense = 2 * (densities[1:] - densities[0])
    result = filter_bank(values, system, iter(changes))
    assert_allclose(result.statistics, dense, rtol=0, atol=1e-8)
    assert_allclose(result.running, dense.max(axis=0))
    assert result.best == dense[:, -1].argmax()
    assert result.statistic == pytest.approx(dense[:, -1].max())
    assert_array_equal(result.scales, 1)


def test_the_nominal_model_may_vary_by_column():
    rng = np.random.default_rng(0)
    steps, values = [random_system(rng) for _ in range(COLUMNS)], rng.normal(size=SHAPE)
    transition = 0.3 * np.eye(3)
    null, changed = (
        sum(update.log_likelihood for update in filter_record(model, values.T))
        for model in (steps, [replace(step, transition=transition) for step in steps])
    )
    result = filter_bank(values, steps, [Change(transition=transition)])
    assert result.statistic == pytest.approx(2 * (changed - null))


@pytest.mark.parametrize("seed", range(6))
def test_the_scales_are_those_of_generalised_least_squares(seed):
    system, (change, *_), values = random_case(seed)
    base, design, covariance = scale_design(system, change)
    weighted = np.linalg.solve(covariance, design).T
    scale_covariance = np.linalg.inv(weighted @ design)
    scales = scale_covariance @ weighted @ (values.T.ravel() - base)
    best = replace(
        change,
        state_offset=scales[0] * change.state_offset,
        measurement_offset=scales[1] * change.measurement_offset,
    )
    ratio = change_log_density(values, system, best) - change_log_density(values, system, Change())

    result = filter_bank(values, system, [change], estimate_scales=True)
    assert_allclose(result.scales, scales)
    assert_allclose(result.scale_covariance, scale_covariance)
    assert result.statistic == pytest.approx(2 * ratio, abs=1e-8)
    assert result.information() == pytest.approx(kullback_information(system, best, SHAPE)[-1])


@pytest.mark.parametrize(("absent", "kept"), [("state_offset", 1), ("measurement_offset", 0)])
def test_one_scale_is_estimated_when_the_other_is_not_identifiable(absent, kept):
    system, (change, *_), values = random_case(0)
    base, design, covariance = scale_design(system, change)
    weights = np.linalg.solve(covariance, design[:, kept])
    variance = 1 / (weights @ design[:, kept])
    result = filter_bank(values, system, [replace(change, **{absent: 0})], estimate_scales=True)
    assert result.scales[kept] == pytest.approx(variance * weights @ (values.T.ravel() - base))
    assert result.scale_covariance[kept, kept] == pytest.approx(variance)
    assert np.isnan(result.scales[1 - kept])
    assert np.isnan(result.scale_covariance[1 - kept]).all()


def test_scales_with_the_same_effect_give_a_statistic_but_no_estimates():
    white, values = StateSpace(0, 1, 1, 0.5, 0.5, 0, 0.5), [[0.3, 4.0, -1.0]]
    change = Change(state_offset=[1, 0, 0], measurement_offset=[0, 2, 0])
    result = filter_bank(values, white, [change], estimate_scales=True)
    assert_allclose(result.running, [0, 16, 16], atol=1e-12)
    assert np.isnan(result.scales).all()


def test_offsets_in_very_different_units_are_both_identified():
    system, (change, *_), values = random_case(0)
    tiny = replace(change, state_offset=1e-9 * change.state_offset)
    plain, result = (filter_bank(values, system, [c], estimate_scales=True) for c in (change, tiny))
    assert_allclose(result.scales, plain.scales * [1e9, 1])


def test_simulated_changes_have_the_moments_of_the_changed_model():
    (system, (change, *_), _), rng = random_case(0), np.random.default_rng(1)
    mean, covariance = moments(system, change, COLUMNS)
    samples = np.array([change.simulate(system, SHAPE, rng).T.ravel() for _ in range(600)])
    white = np.linalg.solve(np.linalg.cholesky(covariance), (samples - mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=0.15)
    assert_allclose(np.cov(white), np.eye(ROWS * COLUMNS), atol=0.2)


@pytest.mark.parametrize("estimate_scales", [False, True])
@pytest.mark.parametrize("present", ["null", "true", "mismatched"])
@pytest.mark.slow
def test_expected_statistics_match_simulation(present, estimate_scales):
    system, (tested, other, _), _ = random_case(2)
    truth = {"null": Change(), "true": tested, "mismatched": other}[present]
    options = {"estimate_scales": estimate_scales}
    expected = expected_statistic(system, tested, SHAPE, truth=truth, **options)

    def mean_and_error(draws):
        runs = [
            filter_bank(draw.reshape(COLUMNS, ROWS).T, system, [tested], **options).running
            for draw in draws
        ]
        return np.mean(runs, axis=0), np.std(runs, axis=0) / np.sqrt(len(runs))

    mean, covariance = moments(system, truth, COLUMNS)
    simulated, error = mean_and_error(
        np.random.default_rng(0).multivariate_normal(mean, covariance, 250)
    )
    assert (np.abs(simulated - expected) < 4 * error).all()
    # The statistic is quadratic, so points with the right two moments give its mean exactly.
    steps = np.sqrt(len(mean)) * np.linalg.cholesky(covariance).T
    assert_allclose(mean_and_error([*(mean + steps), *(mean - steps)])[0], expected, atol=1e-8)


def test_the_information_is_the_divergence_of_two_gaussians():
    mask = np.zeros((4, 5), dtype=bool)
    mask[1:3, 1:4] = True
    system, change = PAPER.state_space(4), Change.from_mask(mask, PAPER, intensity=1.5)
    (mean, changed), (_, clean) = moments(system, change, 5), moments(system, Change(), 5)

    def divergence(pixels):
        block = np.ix_(pixels, pixels)
        ratio = np.linalg.solve(clean[block], changed[block])
        distance = mean[pixels] @ np.linalg.solve(clean[block], mean[pixels])
        return (ratio.trace() - len(pixels) - np.linalg.slogdet(ratio).logabsdet + distance) / 2

    dense = [divergence(np.arange(4 * stop)) for stop in range(1, 6)]
    assert_allclose(kullback_information(PAPER, change, mask.shape), dense, atol=1e-9)

    values = np.zeros(mask.shape)
    values[1, 1] = values[3, 2] = np.nan
    result = glr(values, mask, PAPER, intensity=1.5)
    assert result.information() == pytest.approx(divergence(np.flatnonzero(values.T == 0)))


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (PAPER, [], "at least one"),
        (PAPER, Change(), "list of Change"),
        (PAPER, [np.eye(2)], "must be a Change"),
        (PAPER, [Change(transition=np.eye(3))], "transition must have shape"),
        (PAPER, [Change(observation=np.full((2, 2), np.nan))], "observation"),
        (PAPER, [Change(state_offset=np.ones(4))], "state_offset"),
        (PAPER, [Change(measurement_offset=np.inf)], "finite"),
        ("paper", [Change()], "model must be"),
        (PAPER.state_space(3), [Change()], "3 rows, not 2"),
        ([PAPER.state_space(2)] * 2, [Change()], "2 steps for 5 columns"),
        ([PAPER.state_space(2)] * 4 + [PAPER.state_space(3)], [Change()], "same shapes"),
        (
            replace(PAPER.state_space(2), noise_covariance=-0.1 * np.eye(2)),
            [Change()],
            "noise_covariance.*semidefinite",
        ),
        (
            replace(PAPER.state_space(2), noise_covariance=np.zeros((2, 2))),
            [Change(observation=np.zeros((2, 2)))],
            "singular",
        ),
    ],
)
def test_bad_models_and_changes_are_named(model, changes, message):
    with pytest.raises(FieldscanError, match=message):
        filter_bank(np.zeros(SHAPE), model, changes)
