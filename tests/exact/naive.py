"""Slow, obvious references for the exact engine: dense Gaussian densities and enumeration."""

import numpy as np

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
