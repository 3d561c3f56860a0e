from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

from fieldscan.errors import FieldscanError
from fieldscan.models.statespace import StateSpace
from tests.exact.naive import random_system


def test_a_long_record_has_the_stationary_covariance():
    system = random_system(np.random.default_rng(0))
    states, measurements = system.simulate(40_000, rng=1)
    stationary = solve_discrete_lyapunov(system.transition, system.state_noise_covariance)
    assert_allclose(np.cov(states.T), stationary, atol=0.04 * stationary.max())
    noise = measurements - states @ system.observation.T
    assert_allclose(np.cov(noise.T), system.noise_covariance, atol=0.05)


def test_numbers_stand_for_matrices_and_the_record_starts_at_the_initial_state():
    states, measurements = StateSpace(0.5, 1, 2, 0, 0, 8, 0).simulate(3)
    assert_allclose(states, [[8], [4], [2]])
    assert_allclose(measurements, [[16], [8], [4]])


@pytest.mark.parametrize(
    ("name", "value"),
    [("observation", np.ones((2, 4))), ("initial_mean", [0, 0]), ("transition", np.nan)],
)
def test_a_bad_matrix_is_named(name, value):
    with pytest.raises(FieldscanError, match=name):
        replace(random_system(np.random.default_rng(0)), **{name: value})


def test_a_negative_variance_cannot_be_simulated():
    with pytest.raises(FieldscanError, match="semidefinite"):
        StateSpace(0.5, 1, 1, -1, 1, 0, 1).simulate(3)
