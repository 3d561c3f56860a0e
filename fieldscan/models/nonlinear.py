"""Nonlinear state-space models with additive Gaussian noise, and their particle filter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError
from fieldscan.models.kalman import Estimate
from fieldscan.models.statespace import Seed, check_covariance, checked_measurement, square_root

# Imagined measurements from which a predictive entropy is estimated, to about 0.07 nats.
_ENTROPY_DRAWS = 100


@dataclass(frozen=True, eq=False)
class NonlinearModel:
    """The model X[k] = f(X[k - 1], k) + W, Y[k] = h(X[k], k) + V, with white Gaussian W and V.

    Steps k count from 0. Numbers stand for 1 x 1 matrices.

    Attributes
    ----------
    transition, observation : callable
        f and h. Each takes an array of shape (count, states) and k, and returns `count` rows.
    process_covariance : (states, states) array
    noise_covariance : (measurements, measurements) array
        Positive definite.
    initial_mean : (states,) array
    initial_covariance : (states, states) array
        The distribution of X[0], before it is measured.
    """

    transition: Callable[[np.ndarray, int], np.ndarray]
    observation: Callable[[np.ndarray, int], np.ndarray]
    process_covariance: np.ndarray
    noise_covariance: np.ndarray
    initial_mean: np.ndarray
    initial_covariance: np.ndarray

    def __post_init__(self) -> None:
        mean = np.array(self.initial_mean, dtype=float).ravel()
        object.__setattr__(self, "initial_mean", mean)
        for name in ("process_covariance", "noise_covariance", "initial_covariance"):
            value = np.array(getattr(self, name), dtype=float, ndmin=2)
            size = len(value) if name == "noise_covariance" else len(mean)
            if value.shape != (size, size) or not np.isfinite(value).all():
                raise FieldscanError(f"the {name} must be a finite {size} x {size} matrix")
            check_covariance(value, name)
            object.__setattr__(self, name, value)
        if np.linalg.eigvalsh(self.noise_covariance)[0] <= 0:
            raise FieldscanError("the noise_covariance must be positive definite")
        for name, size in [("transition", len(mean)), ("observation", len(self.noise_covariance))]:
            if (shape := np.shape(getattr(self, name)(np.stack([mean, mean]), 1))) != (2, size):
                raise FieldscanError(
                    f"given two states, the {name} must return shape {(2, size)}, not {shape}"
                )

    def simulate(
        self, steps: int, rng: Seed = None, offsets: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw states and measurements, a row a step; row k of `offsets` is added to X[k]."""
        rng = np.random.default_rng(rng)
        states = _draw(square_root(self.process_covariance), steps, rng)
        states[:1] = self.initial_mean + _draw(square_root(self.initial_covariance), 1, rng)
        states += 0.0 if offsets is None else offsets
        measurements = _draw(square_root(self.noise_covariance), steps, rng)
        for step in range(steps):
            if step:
                states[step] += self.transition(states[[step - 1]], step)[0]
            measurements[step] += self.observation(states[[step]], step)[0]
        return states, measurements

    def forecast(self, estimates: Sequence[Estimate], step: int) -> list[Estimate]:
        """Carry Gaussians forward to `step` by the cubature rule, which is exact if f is linear."""
        means = np.array([estimate.mean for estimate in estimates])
        states = means.shape[1]
        arms = square_root(np.array([estimate.covariance for estimate in estimates])).mT
        points = means[:, None] + np.sqrt(states) * np.concatenate([arms, -arms], axis=1)
        moved = self.transition(points.reshape(-1, states), step).reshape(points.shape)
        means = moved.mean(axis=1)
        deviations = moved - means[:, None]
        covariances = deviations.mT @ deviations / (2 * states) + self.process_covariance
        return list(map(Estimate, means, covariances))


@dataclass(frozen=True, eq=False)
class ParticleUpdate:
    """What one measurement did to a particle filter. Missing entries count for nothing.

    Attributes
    ----------
    filtered : Estimate
        The mean and covariance of the state, given this measurement too.
    log_likelihood, entropy : float
        The measurement's log density given the earlier ones, and the mean of its negative.
    squared_error, expected_squared_error : float
        The squared distance of the measurement from its prediction, and its expected value.
    """

    filtered: Estimate
    log_likelihood: float
    entropy: float
    squared_error: float
    expected_squared_error: float


class ParticleFilter:
    """The bootstrap filter, with systematic resampling at every step."""

    def __init__(self, model: NonlinearModel, particles: int, rng: Seed = None) -> None:
        if particles < 2:
            raise FieldscanError(f"a particle filter needs at least 2 particles, not {particles}")
        self._model, self._rng, self._step = model, np.random.default_rng(rng), 0
        self._process_root = square_root(model.process_covariance)
        root = square_root(model.initial_covariance)
        self._particles = model.initial_mean + _draw(root, particles, self._rng)

    def update(self, measurement: ArrayLike) -> ParticleUpdate:
        """Move the particles to the next step, and weigh them by its measurement."""
        model, rng, count = self._model, self._rng, len(self._particles)
        values = checked_measurement(measurement, len(model.noise_covariance))
        particles = self._particles
        if self._step:
            particles = model.transition(particles, self._step)
            particles = particles + _draw(self._process_root, count, rng)
        present = ~np.isnan(values)
        expected = model.observation(particles, self._step)[:, present]
        if not np.isfinite(expected).all():
            raise FieldscanError(f"the model gave values that are not finite at step {self._step}")
        self._step += 1

        noise = model.noise_covariance[present][:, present]
        whitener = np.linalg.inv(np.linalg.cholesky(noise))
        log_peak = np.log(whitener.diagonal() / np.sqrt(2 * np.pi)).sum()
        errors = values[present] - expected
        whitened = errors @ whitener.T
        log_weights = -0.5 * (whitened**2).sum(axis=1)
        log_total = _log_sum(log_weights)
        weights = np.exp(log_weights - log_total)

        mean = weights @ particles
        deviations = particles - mean
        positions = (rng.random() + np.arange(count)) / count
        self._particles = particles[np.searchsorted(np.cumsum(weights[:-1]), positions)]
        error = errors.mean(axis=0)
        return ParticleUpdate(
            filtered=Estimate(mean, (weights * deviations.T) @ deviations),
            log_likelihood=float(log_peak + log_total - np.log(count)),
            entropy=self._entropy(whitened) - float(log_peak),
            squared_error=float(error @ error),
            expected_squared_error=float(((errors - error) ** 2).sum() / count + noise.trace()),
        )

    def _entropy(self, centres: np.ndarray) -> float:
        """The mean of -log(density / peak) for a mixture of unit Gaussians, by simulation."""
        count = len(centres)
        sources = np.arange(_ENTROPY_DRAWS) * count // _ENTROPY_DRAWS
        centres = centres - centres.mean(axis=0)
        draws = centres[sources] + self._rng.standard_normal((_ENTROPY_DRAWS, centres.shape[1]))
        logs = draws @ centres.T - 0.5 * (centres**2).sum(axis=1)
        # A real measurement has no particle of its own, so an imagined one must not either.
        logs[np.arange(_ENTROPY_DRAWS), sources] = -np.inf
        return float(np.log(count - 1) - np.mean(_log_sum(logs) - 0.5 * (draws**2).sum(axis=1)))


def _draw(root: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.standard_normal((count, len(root))) @ root.T


def _log_sum(logs: np.ndarray) -> np.ndarray:
    """Log of the sum of exponentials along the last axis; scipy's has ten times the overhead."""
    largest = logs.max(axis=-1)
    return largest + np.log(np.exp(logs - largest[..., None]).sum(axis=-1))
