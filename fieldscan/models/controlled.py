"""State-space models with a known input, and the exact sampling of continuous-time ones."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError
from fieldscan.models.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class ControlledStateSpace(StateSpace):
    """The model X' = A X + B u + F W, Y = C X + V, where u is known.

    Attributes
    ----------
    control_input : (states, controls) array
        B. The other attributes are those of `StateSpace`, whose `simulate` takes u as zero.
    """

    control_input: np.ndarray

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.control_input.shape[:-1] != (len(self.transition),):
            raise FieldscanError(
                f"the control_input must have shape ({len(self.transition)}, controls), "
                f"not {self.control_input.shape}"
            )


def control_offset(model: object, control: ArrayLike | None) -> np.ndarray | float:
    """B u, what a control adds to the state."""
    if control is None:
        return 0.0
    if not isinstance(model, ControlledStateSpace):
        raise FieldscanError("a control was given, but the model has no control_input")
    values, count = np.array(control, dtype=float, ndmin=1), model.control_input.shape[1]
    if values.shape != (count,) or not np.isfinite(values).all():
        raise FieldscanError(f"a control must be {count} finite values, not {values}")
    return model.control_input @ values


def discretise(
    drift: ArrayLike,
    diffusion: ArrayLike,
    observation: ArrayLike,
    interval: float,
    initial_state: ArrayLike | None = None,
) -> ControlledStateSpace:
    """Sample dX = (A X + u) dt + B dW, dY = C X dt + dV, with no error of approximation.

    Parameters
    ----------
    drift, diffusion, observation
        A, B and C. W and V are standard Wiener processes.
    interval
        The time between samples, over which u is constant.
    initial_state
        X at time zero, one interval before the first sample; zero by default.

    Returns
    -------
    ControlledStateSpace
        Its measurement is the increment of Y over an interval, and its control is u. Its state is
        X followed by the integral of C X over that interval.
    """
    a, b, c = (np.array(matrix, dtype=float, ndmin=2) for matrix in (drift, diffusion, observation))
    states, measurements = len(a), len(c)
    start = np.zeros(states) if initial_state is None else np.array(initial_state, float, ndmin=1)
    if {*a.shape, len(b), c.shape[1], start.size} != {states}:
        raise FieldscanError(
            f"the shapes of drift {a.shape}, diffusion {b.shape}, observation {c.shape} and "
            f"initial state {start.shape} do not agree"
        )
    if not 0 < interval < np.inf or not all(np.isfinite(matrix).all() for matrix in (a, b, c)):
        raise FieldscanError("the matrices must be finite, and the interval finite and positive")

    # The integral of C X and the constant u join the state.
    size = states + measurements
    generator, intensity = np.zeros((2, size + states, size + states))
    generator[:size, :states] = np.vstack([a, c])
    generator[:states, size:] = np.eye(states)
    intensity[:states, :states] = b @ b.T
    flow, covariance = _integrate(generator, intensity, interval)
    return ControlledStateSpace(
        transition=np.pad(flow[:size, :states], ((0, 0), (0, measurements))),
        noise_input=np.eye(size),
        observation=np.eye(size)[states:],
        process_covariance=covariance[:size, :size],
        noise_covariance=interval * np.eye(measurements),
        initial_mean=flow[:size, :states] @ start,
        initial_covariance=covariance[:size, :size],
        control_input=flow[:size, size:],
    )


def _integrate(
    generator: np.ndarray, intensity: np.ndarray, interval: float
) -> tuple[np.ndarray, np.ndarray]:
    """The flow of a linear stochastic equation and the noise it gathers, by Van Loan's method."""
    from scipy.linalg import expm  # slow to import, and seldom needed

    # The method runs the equation backwards too, which overflows unless the interval is short.
    halvings = int(np.ceil(np.log2(max(np.linalg.norm(generator, 1) * interval, 1))))
    size = len(generator)
    blocks = np.block([[-generator, intensity], [np.zeros_like(generator), generator.T]])
    exponential = expm(blocks * interval / 2**halvings)
    flow = exponential[size:, size:].T
    covariance = flow @ exponential[:size, size:]
    for _ in range(halvings):
        flow, covariance = flow @ flow, flow @ covariance @ flow.T + covariance
    return flow, (covariance + covariance.T) / 2
