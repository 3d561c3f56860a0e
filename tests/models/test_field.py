import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

from fieldscan.errors import FieldscanError
from fieldscan.models.field import FieldModel
from fieldscan.models.kalman import filter_record
from tests.exact.naive import PAPER, field_covariance, random_field


def test_the_paper_field_has_the_printed_matrices():
    system = PAPER.state_space(10)
    assert_allclose(
        system.transition, 0.2 * np.eye(10, k=-1) + 0.4 * np.eye(10) + 0.3 * np.eye(10, k=1)
    )
    assert_array_equal(system.noise_input, np.eye(10))
    assert_array_equal(system.observation, np.eye(10))


@pytest.mark.parametrize("seed", range(20))
def test_state_space_has_the_density_of_the_field_equations(seed):
    rng = np.random.default_rng(seed)
    field, shape = random_field(rng), tuple(rng.integers(1, 7, 2))
    values = rng.normal(size=shape)
    updates = filter_record(field.state_space(shape[0]), values.T)
    dense = multivariate_normal(cov=field_covariance(field, shape)).logpdf(values.ravel())
    assert sum(step.log_likelihood for step in updates) == pytest.approx(dense, abs=1e-9)


@pytest.mark.parametrize(
    "coefficients",
    [
        {},
        PAPER.coefficients,
        {(-1, 0): 0.8, (0, -1): 0.7, (-1, -1): -0.56},
        {(-1, 0): 0.45, (2, 0): -0.2, (1, -2): 0.3},
        {(7, 0): 0.3, (0, -1): 0.6},
    ],
)
def test_simulated_fields_have_the_covariance_of_the_field_equations(coefficients):
    field, rng = FieldModel(coefficients, 2.0, 0.3), np.random.default_rng(0)
    covariance = field_covariance(field, (4, 3))
    samples = np.array([field.simulate((4, 3), rng).ravel() for _ in range(1500)])
    white = np.linalg.solve(np.linalg.cholesky(covariance), samples.T)
    assert_allclose(white @ white.T / len(samples), np.eye(12), atol=0.13)


def test_a_tall_field_is_simulated_without_dense_matrices():
    field = FieldModel({(-1, 0): 0.8}, 1.0, 0.0)
    assert field.simulate((200_000, 2), rng=0).var() == pytest.approx(1 / (1 - 0.8**2), rel=0.02)


def test_the_seed_decides_the_field():
    assert_array_equal(PAPER.simulate((4, 5), rng=3), PAPER.simulate((4, 5), rng=3))
    assert (PAPER.simulate((4, 5), rng=3) != PAPER.simulate((4, 5), rng=4)).all()


@pytest.mark.parametrize(
    ("coefficients", "cause"),
    [
        ({(0, -1): 1.0}, "unstable"),
        ({(0, -1): 0.5, (0, -2): -1.1}, "unstable"),
        ({(-1, -1): 1.2}, "unstable"),
        ({(-1, -1): -0.4, (0, -1): 0.4, (1, -1): -0.4}, "unstable"),
        ({(-1, 0): 1.2}, "unstable"),
        ({(1, 0): 1.2}, "unstable"),
        ({(-1, 0): 0.3, (1, 0): 0.3, (0, -1): 0.5}, "unstable"),
        ({(-1, 0): 0.5, (1, 0): 0.5}, "singular"),
        ({(-1, 0): 1.0, (1, 0): 1.0}, "singular"),
    ],
)
def test_unusable_models_are_refused_when_used(coefficients, cause):
    field = FieldModel(coefficients)
    assert not field.is_stable
    with pytest.raises(FieldscanError, match=cause):
        field.state_space(5)
    with pytest.raises(FieldscanError, match=cause):
        field.simulate((5, 5))


@pytest.mark.parametrize(
    "coefficients",
    [
        {(0, -1): 1.6, (0, -2): -0.8},
        {(1, 0): 1.6, (2, 0): -0.8},
        {(-1, 0): 0.99, (0, -1): 0.99, (-1, -1): -0.9801},
    ],
)
def test_large_coefficients_can_be_stable(coefficients):
    assert FieldModel(coefficients).is_stable


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({(0, 1): 0.1},), "not allowed"),
        (({(0, 0): 0.1},), "not allowed"),
        (({(0.5, -1): 0.1},), "whole"),
        (([0.1],), "must map"),
        (({(0, -1): np.nan},), "finite"),
        (({}, 0.0), "process_variance"),
        (({}, 1.0, -1.0), "noise_variance"),
    ],
)
def test_malformed_models_are_refused_at_once(arguments, message):
    with pytest.raises(FieldscanError, match=message):
        FieldModel(*arguments)


@pytest.mark.parametrize("shape", [(0, 3), (3, -1), (2.5, 3), (3,), 3])
def test_bad_shapes_are_refused(shape):
    with pytest.raises(FieldscanError, match="field's"):
        PAPER.simulate(shape)


def test_a_model_is_a_value():
    copy = pickle.loads(pickle.dumps(PAPER))
    assert copy == PAPER
    assert hash(copy) == hash(PAPER)
