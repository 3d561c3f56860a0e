from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from fieldscan.errors import FieldscanError
from fieldscan.models.kalman import filter_record, smooth, steady_state
from fieldscan.models.statespace import StateSpace
from tests.exact.naive import random_field, random_system


def statsmodels_smoother(systems, measurements, state_offsets, measurement_offsets):
    first = systems[0]
    peer = KalmanSmoother(len(first.observation), *first.noise_input.shape, tolerance=0)
    peer.bind(np.ascontiguousarray(measurements))
    for theirs, ours in {
        "transition": "transition",
        "selection": "noise_input",
        "design": "observation",
        "state_cov": "process_covariance",
        "obs_cov": "noise_covariance",
    }.items():
        peer[theirs] = np.stack([getattr(system, ours) for system in systems], axis=-1)
    peer["state_intercept"] = state_offsets.T
    peer["obs_intercept"] = measurement_offsets.T
    peer.initialize_known(first.initial_mean, first.initial_covariance)
    return peer.smooth()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["varying", "field"])
def test_filter_and_smoother_match_statsmodels(kind, seed):
    rng = np.random.default_rng(seed)
    if kind == "varying":
        model = systems = [random_system(rng, 4, 3) for _ in range(12)]
    else:
        model = random_field(rng).state_space(3)
        systems = [model] * 12
    measurements = rng.normal(size=(12, 3))
    measurements[rng.random((12, 3)) < 0.2] = np.nan
    measurements[5] = np.nan
    offsets = rng.normal(size=(12, len(systems[0].transition))), rng.normal(size=(12, 3))

    updates = filter_record(model, measurements, *offsets)
    smoothed = smooth(model, updates)
    peer = statsmodels_smoother(systems, measurements, *offsets)

    for ours, theirs in [
        ([step.log_likelihood for step in updates], peer.llf_obs),
        ([step.innovation for step in updates], peer.forecasts_error),
        ([step.filtered.mean for step in updates], peer.filtered_state),
        ([step.filtered.covariance for step in updates], peer.filtered_state_cov),
        ([state.mean for state in smoothed], peer.smoothed_state),
        ([state.covariance for state in smoothed], peer.smoothed_state_cov),
    ]:
        assert_allclose(ours, np.moveaxis(theirs, -1, 0), rtol=0, atol=1e-9)


def test_the_steady_state_is_the_limit_of_the_filter():
    system = random_system(np.random.default_rng(0))
    last, steady = filter_record(system, np.zeros((200, 2)))[-1], steady_state(system)
    assert_allclose(steady.gain, last.gain)
    assert_allclose(steady.innovation_covariance, last.innovation_covariance)
    assert_allclose(steady.predicted_covariance, last.predicted.covariance)
    assert_allclose(steady.filtered_covariance, last.filtered.covariance)


def test_a_random_walk_has_the_golden_gain():
    assert steady_state(StateSpace(1, 1, 1, 1, 1, 0, 1)).gain == pytest.approx((5**0.5 - 1) / 2)


def test_hopeless_models_and_measurements_are_refused():
    system = StateSpace(2, 1, 0, 1, 1, 0, 1)
    with pytest.raises(FieldscanError, match="no steady state"):
        steady_state(system)
    with pytest.raises(FieldscanError, match="singular"):
        filter_record(replace(system, noise_covariance=0), [1.0])
    with pytest.raises(FieldscanError, match="measures 1"):
        filter_record(system, np.zeros((3, 2)))
