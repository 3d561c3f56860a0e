"""Small systems, and dense Gaussian computations that use no Kalman filter."""

from dataclasses import replace

import numpy as np
from scipy import stats

from fieldscan.monitor import ControlledStateSpace, NonlinearModel, StateSpace


def scalar(transition=0.8, process=1.0, noise=1.0, initial=None):
    initial = process / (1 - transition**2) if initial is None else initial
    return StateSpace(transition, 1.0, 1.0, process, noise, 0.0, initial)


def random_model(rng, states=3, measurements=2):
    def covariance(size):
        root = rng.normal(size=(size, size))
        return root @ root.T / size + 0.3 * np.eye(size)

    transition = rng.normal(size=(states, states))
    return StateSpace(
        0.8 * transition / np.abs(np.linalg.eigvals(transition)).max(),
        rng.normal(size=(states, 2)),
        rng.normal(size=(measurements, states)),
        covariance(2),
        covariance(measurements),
        rng.normal(size=states),
        covariance(states),
    )


def with_control(model, control_input):
    return ControlledStateSpace(**vars(model), control_input=control_input)


def as_nonlinear(model):
    return NonlinearModel(
        lambda states, step: states @ model.transition.T,
        lambda states, step: states @ model.observation.T,
        model.state_noise_covariance,
        model.noise_covariance,
        model.initial_mean,
        model.initial_covariance,
    )


def response(model, offsets):
    """What row k of `offsets`, added to state k, adds to the measurements."""
    state, added = np.zeros(len(model.transition)), []
    for offset in offsets:
        state = model.transition @ state + offset
        added.append(model.observation @ state)
    return np.array(added)


def jump_response(model, onset, steps, jump):
    return response(model, np.outer(np.arange(steps) >= onset, jump))


def joint(models):
    """The mean and covariance of a whole record, of which model k leads to and measures state k."""
    mean, covariance = models[0].initial_mean, models[0].initial_covariance
    size = len(models[0].observation)
    means, result = [], np.zeros((len(models) * size,) * 2)
    cross = np.zeros((len(mean), 0))  # of the state with the measurements so far
    for step, model in enumerate(models):
        a, c = model.transition, model.observation
        if step:
            mean, cross = a @ mean, a @ cross
            covariance = a @ covariance @ a.T + model.state_noise_covariance
        cross = np.hstack([cross, covariance @ c.T])
        now = slice(step * size, (step + 1) * size)
        result[now, : now.stop] = c @ cross
        result[now, now] += model.noise_covariance
        means.append(c @ mean)
    return np.concatenate(means), np.tril(result) + np.tril(result, -1).T


def log_density(models, record):
    mean, covariance = joint(models)
    values = record.ravel()
    seen = ~np.isnan(values)
    return stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(values[seen])


def switching_record(nominal, faulty, onset, steps, rng):
    """A record of a system whose sensors change at `onset`."""
    states, record = nominal.simulate(steps, rng)
    record[onset:] += states[onset:] @ (faulty.observation - nominal.observation).T
    return record


def louder(model, factor):
    return replace(model, noise_covariance=factor * model.noise_covariance)


def first_alarm(detector, record):
    """The step of the first alarm and its reading, or None twice."""
    for step, observation in enumerate(record):
        if (reading := detector.update(observation)).alarm:
            return step, reading
    return None, None


def assert_rate(count, trials, rate):
    assert stats.binomtest(int(count), trials, rate).pvalue > 0.002, (count, trials * rate)
