import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import binomtest, chi2

from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.exact import Change, glr, maximum_likelihood, score_test
from fieldscan.models.field import FieldModel
from tests.exact.naive import PAPER, change_log_density, moments, random_system

COLUMNS = 6


def random_family(rng, system):
    """Three parameters, each of which moves everything, differently at every column."""
    matrices = system.transition, system.noise_input, system.observation
    slopes = [0.3 * rng.normal(size=(COLUMNS, *matrix.shape, 3)) for matrix in matrices]
    drift, shift = rng.normal(size=(3, COLUMNS, 3)), rng.normal(size=(2, COLUMNS, 3))

    def family(theta):
        moved = [m + slope @ np.sin(theta) for m, slope in zip(matrices, slopes, strict=True)]
        return Change(*moved, drift @ theta, shift @ np.expm1(theta))

    return family


def slopes_at(function, point):
    steps = 1e-5 * np.eye(len(point))
    return np.array([(function(point + step) - function(point - step)) / 2e-5 for step in steps])


def dense_fisher_information(system, family, point, present):
    block = np.ix_(present, present)
    precision = np.linalg.inv(moments(system, family(point), COLUMNS)[1][block])
    d_mean = slopes_at(lambda theta: moments(system, family(theta), COLUMNS)[0][present], point)
    d_covariance = slopes_at(lambda theta: moments(system, family(theta), COLUMNS)[1][block], point)
    spread = precision @ d_covariance
    return d_mean @ precision @ d_mean.T + np.einsum("iab,jba->ij", spread, spread) / 2


@pytest.mark.parametrize("seed", range(6))
def test_score_and_information_match_finite_differences_of_dense_densities(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng)
    family, values = random_family(rng, system), rng.normal(size=(2, COLUMNS))
    values[rng.random(values.shape) < 0.15] = np.nan
    score = slopes_at(lambda theta: change_log_density(values, system, family(theta)), np.zeros(3))
    information = dense_fisher_information(system, family, np.zeros(3), ~np.isnan(values.T.ravel()))

    result = score_test(values, system, family, 3)
    assert_allclose(result.score, score, atol=1e-6)
    assert_allclose(result.fisher_information, information, atol=1e-6)
    assert result.statistic == pytest.approx(score @ np.linalg.solve(information, score))
    assert result.p_value == pytest.approx(chi2.sf(result.statistic, 3))
    values[:, 4:] = np.nan
    assert result.running[3] == pytest.approx(score_test(values, system, family, 3).statistic)


def test_for_an_adding_flaw_the_score_test_and_the_climb_are_the_glr():
    mask, values = np.eye(5, 7), PAPER.simulate((5, 7), 0)
    known = glr(values, mask, PAPER, "add")

    def family(theta):
        return Change(measurement_offset=theta.sum() * mask)

    assert_allclose(score_test(values, PAPER, family, 1).running, known.running)
    redundant = score_test(values, PAPER, family, 2)
    assert redundant.degrees_of_freedom == 1
    assert redundant.statistic == pytest.approx(known.statistic)

    fit = maximum_likelihood(values, PAPER, family, 0.0)
    assert fit.statistic == pytest.approx(known.statistic)
    assert fit.parameters[0] == pytest.approx(known.intensity)
    assert fit.covariance[0, 0] == pytest.approx(known.intensity_se**2)
    bounded = maximum_likelihood(values, PAPER, family, 6.0, bounds=[(5, None)])
    assert bounded.parameters[0] == 5
    assert bounded.statistic == pytest.approx(
        glr(values, mask, PAPER, "add", intensity=5).statistic
    )


def clean_score_tests(field, shape, count):
    system, rng = field.state_space(shape[0]), np.random.default_rng(0)

    def family(theta):
        return Change(transition=(1 + theta[0]) * system.transition, measurement_offset=theta[1])

    return [score_test(field.simulate(shape, rng), system, family, 2) for _ in range(count)]


@pytest.mark.slow
def test_the_score_test_has_the_asked_false_alarm_rate():
    # The chi-squared law needs many nearly independent patches, hence the short memory.
    results = clean_score_tests(FieldModel({(0, -1): 0.3}, 1.0, 0.5), (20, 6), 500)
    for rate in 0.01, 0.05, 0.3:
        alarms = sum(result.p_value < rate for result in results)
        assert binomtest(alarms, len(results), rate).pvalue > 0.01


@pytest.mark.slow
def test_clean_scores_have_the_fisher_information_as_covariance_even_on_a_tiny_field():
    results = clean_score_tests(PAPER, (4, 3), 600)
    root = np.linalg.cholesky(results[0].fisher_information)
    white = np.linalg.solve(root, np.transpose([result.score for result in results]))
    assert_allclose(white.mean(axis=1), 0, atol=0.13)
    assert_allclose(np.cov(white), np.eye(2), atol=0.25)


def test_the_derivatives_stay_accurate_on_a_long_record():
    system, values = PAPER.state_space(3), PAPER.simulate((3, 200), 0)

    def family(theta):
        return Change(transition=system.transition + theta[0] * np.eye(3, k=1))

    score = slopes_at(lambda theta: change_log_density(values, system, family(theta)), np.zeros(1))
    assert_allclose(score_test(values, system, family, 1).score, score, rtol=1e-6)


def test_the_climb_finds_the_maximum_of_the_dense_likelihood():
    rng = np.random.default_rng(1)
    system = random_system(rng)
    family = random_family(rng, system)
    values = family(np.array([0.3, -0.2, 0.1])).simulate(system, (2, COLUMNS), rng)
    dense = minimize(lambda theta: -change_log_density(values, system, family(theta)), np.zeros(3))
    null = change_log_density(values, system, Change())

    fit = maximum_likelihood(values, system, family, np.zeros(3))
    assert_allclose(fit.parameters, dense.x, atol=1e-4)
    assert fit.statistic == pytest.approx(-2 * (dense.fun + null), abs=1e-7)
    information = dense_fisher_information(system, family, fit.parameters, np.arange(values.size))
    assert_allclose(fit.covariance, np.linalg.inv(information), rtol=1e-5)


def test_a_climb_that_is_cut_short_warns(monkeypatch):
    def one_step(*arguments, options, **others):
        return minimize(*arguments, options={**options, "maxiter": 1}, **others)

    monkeypatch.setattr("scipy.optimize.minimize", one_step)
    with pytest.warns(FieldscanWarning, match="did not converge"):
        maximum_likelihood(np.full((2, 3), 5.0), PAPER, lambda c: Change(state_offset=c), 0.0)


def test_useless_families_and_starts_are_refused():
    values = np.ones((2, 3))
    with pytest.raises(FieldscanError, match="do not change the model"):
        score_test(values, PAPER, lambda theta: Change(), 1)
    with pytest.raises(FieldscanError, match="parameters"):
        score_test(values, PAPER, lambda theta: Change(), 0)
    with pytest.raises(FieldscanError, match="nominal model at zero"):
        score_test(values, PAPER, lambda theta: Change(transition=theta[0] * np.eye(2)), 1)
    with pytest.raises(FieldscanError, match="start"):
        maximum_likelihood(values, PAPER, lambda theta: Change(), [np.nan])
