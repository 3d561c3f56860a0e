"""Slow, obvious references for the exact engine: dense Gaussian densities and enumeration."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from fieldscan.exact import Change
from fieldscan.models.field import FieldModel
from fieldscan.models.statespace import StateSpace

PAPER = FieldModel({(-1, -1): 0.2, (0, -1): 0.4, (1, -1): 0.3}, 1.0, 1.0)


def random_field(rng):
    """A stable field with up to three columns of memory and neighbours within the column."""
    offsets = [(r, c) for r in range(-2, 3) for c in range(-3, 1) if (r, c) != (0, 0)]
    chosen = rng.choice(len(offsets), rng.integers(1, 8), replace=False)
    weights = rng.normal(size=len(chosen))
    weights *= rng.uniform(0.5, 0.97) / np.abs(weights).sum()
    coefficients = {offsets[i]: weight for i, weight in zip(chosen, weights, strict=True)}
    return FieldModel(coefficients, rng.uniform(0.3, 2), rng.uniform(0.2, 2))


def random_system(rng, states=3, measurements=2, inputs=2):
    def covariance(size):
        root = rng.normal(size=(size, size))
        return root @ root.T / size + 0.3 * np.eye(size)

    transition = rng.normal(size=(states, states))
    transition *= 0.8 / np.abs(np.linalg.eigvals(transition)).max()
    return StateSpace(
        transition,
        rng.normal(size=(states, inputs)),
        rng.normal(size=(measurements, states)),
        covariance(inputs),
        covariance(measurements),
        rng.normal(size=states),
        covariance(states),
    )


def state_covariance(field, shape):
    """The covariance of x.ravel(), straight from the field's equations."""
    rows, columns = shape
    equations = np.eye(rows * columns)
    for row, column in np.ndindex(shape):
        for (down, right), value in field.coefficients.items():
            if 0 <= row + down < rows and column + right >= 0:
                equations[row * columns + column, (row + down) * columns + column + right] -= value
    response = np.linalg.inv(equations)
    return field.process_variance * response @ response.T


def field_covariance(field, shape):
    return state_covariance(field, shape) + field.noise_variance * np.eye(np.prod(shape))


def log_density(values, mean, covariance):
    """The Gaussian log density of the values that are present."""
    present = ~np.isnan(values)
    residual, covariance = (values - mean)[present], covariance[np.ix_(present, present)]
    log_determinant = np.linalg.slogdet(2 * np.pi * covariance).logabsdet
    return -(log_determinant + residual @ np.linalg.solve(covariance, residual)) / 2


def dense_glr(values, mask, states, noise_variance, effect, intensity=None):
    """(statistic, intensity, standard error), given the covariance of the pixels' states."""
    present = ~np.isnan(values.ravel())
    values, mask = values.ravel()[present], mask.ravel()[present]
    states, noise = states[np.ix_(present, present)], noise_variance * np.eye(len(values))
    flawed = (states * np.outer(~mask, ~mask) if effect == "cover" else states) + noise
    weights = np.linalg.solve(flawed, mask)
    if intensity is None:
        intensity = weights @ values / (weights @ mask)
    ratio = log_density(values, intensity * mask, flawed) - log_density(values, 0, states + noise)
    return 2 * ratio, intensity, (weights @ mask) ** -0.5


def field_glr(values, mask, field, effect, intensity=None):
    states = state_covariance(field, values.shape)
    return dense_glr(values, mask, states, field.noise_variance, effect, intensity)


def random_change(rng, system, columns):
    """A change in everything, different at every column."""

    def moved(matrix):
        return matrix + 0.15 * rng.normal(size=(columns, *matrix.shape))

    return Change(
        moved(system.transition),
        moved(system.noise_input),
        moved(system.observation),
        0.5 * rng.normal(size=(len(system.transition), columns)),
        0.5 * rng.normal(size=(len(system.observation), columns)),
    )


def moments(system, change, columns):
    """The mean and covariance of values.T.ravel(), by unrolling the changed model."""

    def at(name, column):
        matrix = getattr(change, name)
        matrix = getattr(system, name) if matrix is None else np.asarray(matrix)
        return matrix[column] if matrix.ndim == 3 else matrix

    (rows, states), inputs = system.observation.shape, system.noise_input.shape[1]
    drift = np.broadcast_to(change.state_offset, (states, columns))
    shift = np.broadcast_to(change.measurement_offset, (rows, columns))
    sources = block_diag(system.initial_covariance, *[system.process_covariance] * columns)
    mean, loading = system.initial_mean, np.eye(states, len(sources))
    means, loadings = [], []
    for k in range(columns):
        means.append(at("observation", k) @ mean + shift[:, k])
        loadings.append(at("observation", k) @ loading)
        mean = at("transition", k) @ mean + drift[:, k]
        loading = at("transition", k) @ loading
        loading[:, states + k * inputs : states + (k + 1) * inputs] += at("noise_input", k)
    loadings = np.vstack(loadings)
    noise = np.kron(np.eye(columns), system.noise_covariance)
    return np.concatenate(means), loadings @ sources @ loadings.T + noise


def change_log_density(values, system, change):
    return log_density(values.T.ravel(), *moments(system, change, values.shape[1]))


def next_runs(shapes, rows, last):
    """The runs (start, stop) that may begin a shape (last is None) or follow the run `last`."""
    runs = [(start, stop) for start in range(rows) for stop in range(start + 1, rows + 1)]
    if shapes == "orthogonal":
        runs = [(start, stop) for start, stop in runs if stop == start + 1]
    if last is None:
        return runs
    if shapes == "parallel":
        return []
    return [run for run in runs if set(range(*run)) & set(range(*last))]


def all_masks(shapes, shape):
    def grow(mask, column, last):
        for run in next_runs(shapes, shape[0], last) if column < shape[1] else []:
            grown = mask.copy()
            grown[slice(*run), column] = True
            yield grown
            yield from grow(grown, column + 1, run)

    for first in range(shape[1]):
        yield from grow(np.zeros(shape, dtype=bool), first, None)


class Candidate(NamedTuple):
    """A shape with its own Kalman filter, in the notation of the paper's appendix A.6."""

    runs: tuple
    nu: np.ndarray
    xi: np.ndarray
    covariance: np.ndarray
    misfit: float = 0.0
    evidence: float = 0.0
    information: float = 0.0


def extend(candidate, run, column, system, effect):
    """One step of a candidate's filter."""
    flaw = np.zeros(len(column))
    flaw[slice(*run)] = 1
    design = system.observation * (1 - flaw)[:, None] if effect == "cover" else system.observation
    innovation_covariance = design @ candidate.covariance @ design.T + system.noise_covariance
    precision = np.linalg.inv(innovation_covariance)
    gain = candidate.covariance @ design.T @ precision
    g, h = column - design @ candidate.nu, design @ candidate.xi + flaw
    filtered = candidate.covariance - gain @ design @ candidate.covariance
    return Candidate(
        (*candidate.runs, run),
        system.transition @ (candidate.nu + gain @ g),
        system.transition @ (candidate.xi - gain @ h),
        system.transition @ filtered @ system.transition.T + system.state_noise_covariance,
        candidate.misfit + np.linalg.slogdet(innovation_covariance).logabsdet + g @ precision @ g,
        candidate.evidence + h @ precision @ g,
        candidate.information + h @ precision @ h,
    )


def bank_search(values, field, shapes="damage", effect="cover", width=100, intensity=None):
    """The paper's search in plain numpy: (running statistic, intensity, mask)."""
    rows, system, nothing = len(values), field.state_space(len(values)), (0, 0)
    following = cache(partial(next_runs, shapes, rows))
    clean = Candidate((), system.initial_mean, system.initial_mean, system.initial_covariance)

    def level(candidate):
        return candidate.evidence / candidate.information if intensity is None else intensity

    def misfit(candidate):
        c = level(candidate)
        return candidate.misfit - 2 * c * candidate.evidence + c**2 * candidate.information

    beam, running = [], []
    for column in values.T:
        steps = [(clean, run) for run in following(None)]
        steps += [(kept, run) for kept in beam for run in [nothing, *following(kept.runs[-1])]]
        grown = [extend(candidate, run, column, system, effect) for candidate, run in steps]
        beam = sorted(grown, key=misfit)[:width]
        clean = extend(clean, nothing, column, system, effect)
        running.append(clean.misfit - misfit(beam[0]))
    mask = np.array([[start <= row < stop for start, stop in beam[0].runs] for row in range(rows)])
    return np.array(running), level(beam[0]), mask
