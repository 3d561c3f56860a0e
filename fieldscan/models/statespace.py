"""The linear Gaussian state-space model, and what is done to its covariances."""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError

Seed = int | np.random.SeedSequence | np.random.Generator | None

# Asymmetry and negative eigenvalues below this share of the largest entry are rounding errors.
_COVARIANCE_TOLERANCE = 1e-8
# Directions with less than this share of the largest information count as unidentifiable.
RANK_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The model X' = A X + F W, Y = C X + V, with white Gaussian W and V.

    Numbers stand for 1 x 1 matrices. Every attribute is stored as a float array.

    Attributes
    ----------
    transition : (states, states) array
        A.
    noise_input : (states, inputs) array
        F.
    observation : (measurements, states) array
        C.
    process_covariance : (inputs, inputs) array
        The covariance of W.
    noise_covariance : (measurements, measurements) array
        The covariance of V.
    initial_mean : (states,) array
    initial_covariance : (states, states) array
        The distribution of the first state that is measured, before that measurement.
    """

    transition: np.ndarray
    noise_input: np.ndarray
    observation: np.ndarray
    process_covariance: np.ndarray
    noise_covariance: np.ndarray
    initial_mean: np.ndarray
    initial_covariance: np.ndarray

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            dimensions = 1 if name == "initial_mean" else 2
            value = np.array(getattr(self, name), dtype=float, ndmin=dimensions)
            if not np.isfinite(value).all():
                raise FieldscanError(f"The {name} of a state-space model must be finite.")
            object.__setattr__(self, name, value)

        states, measurements = len(self.transition), len(self.observation)
        inputs = self.noise_input.shape[1]
        for name, shape in {
            "transition": (states, states),
            "noise_input": (states, inputs),
            "observation": (measurements, states),
            "process_covariance": (inputs, inputs),
            "noise_covariance": (measurements, measurements),
            "initial_mean": (states,),
            "initial_covariance": (states, states),
        }.items():
            if (found := getattr(self, name).shape) != shape:
                raise FieldscanError(
                    f"The {name} of this state-space model must have shape {shape}, not {found}."
                )

    @property
    def state_noise_covariance(self) -> np.ndarray:
        """The covariance of F W."""
        return self.noise_input @ self.process_covariance @ self.noise_input.T

    def simulate(self, steps: int, rng: Seed = None) -> tuple[np.ndarray, np.ndarray]:
        """Draw one record.

        Returns
        -------
        states : (steps, states) array
        measurements : (steps, measurements) array
        """
        rng = np.random.default_rng(rng)
        state = self.initial_mean + draw_gaussian(self.initial_covariance, 1, rng)[0]
        disturbances = draw_gaussian(self.process_covariance, steps, rng) @ self.noise_input.T
        states = np.empty((steps, len(state)))
        for step, disturbance in enumerate(disturbances):
            states[step] = state
            state = self.transition @ state + disturbance
        noise = draw_gaussian(self.noise_covariance, steps, rng)
        return states, states @ self.observation.T + noise


def checked_measurement(measurement: ArrayLike, size: int) -> np.ndarray:
    """One step's values as floats, with NaN for whatever is not finite."""
    try:
        values = np.array(measurement, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise FieldscanError(f"an observation must hold numbers: {error}") from error
    if values.shape != (size,):
        raise FieldscanError(f"an observation must have shape ({size},), not {values.shape}")
    values[np.isinf(values)] = np.nan
    return values


def check_covariance(matrix: np.ndarray, name: str) -> None:
    """Refuse a square matrix that is no covariance."""
    rounding = _COVARIANCE_TOLERANCE * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > rounding or np.linalg.eigvalsh(matrix)[0] < -rounding:
        raise FieldscanError(f"The model's {name} must be symmetric and positive semidefinite.")


def square_root(covariance: np.ndarray) -> np.ndarray:
    """L with L L' equal to the covariance, or to each of a stack, singular or not."""
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(np.maximum(variances, 0))[..., None, :]


def inverse_root(information: np.ndarray) -> np.ndarray:
    """M such that M'M is a generalised inverse of an information matrix, or of each of a stack.

    M has a row of zeros for each direction that the information does not identify.
    """
    # Rescaled to a unit diagonal, so that the rank does not depend on the parameters' units.
    sizes = np.sqrt(information.diagonal(axis1=-2, axis2=-1))[..., None]
    scales = np.divide(1, sizes, out=np.zeros_like(sizes), where=sizes > 0)
    strengths, directions = np.linalg.eigh(scales * information * scales.mT)
    kept = strengths > RANK_TOLERANCE * strengths[..., -1:]
    return (scales * directions).mT / np.sqrt(np.where(kept, strengths, np.inf))[..., None]


def draw_gaussian(covariance: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw `count` rows with mean zero and the given, possibly singular, covariance."""
    try:
        return rng.multivariate_normal(
            np.zeros(len(covariance)), covariance, count, check_valid="raise"
        )
    except ValueError as error:
        raise FieldscanError("A covariance must be symmetric and positive semidefinite.") from error
