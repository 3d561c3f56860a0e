"""The systems on which the papers try their detectors."""

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.models.nonlinear import NonlinearModel
from fieldscan.models.statespace import StateSpace

__all__ = ["bearings_only", "cubic_sensor", "growth_model", "leaky_state", "schuler_loop"]


def schuler_loop(fault: int = 0) -> StateSpace:
    """Semoushin's damped Schuler loop of an inertial navigator, started in equilibrium.

    Each of the four bits of `fault` cuts one state out of a sensor, and 0 is the sound system. The
    states are the same under every fault, so one simulation serves them all.
    """
    from scipy.linalg import solve_discrete_lyapunov  # slow to import, and seldom needed

    if fault not in range(16):
        raise FieldscanError(f"the Schuler loop has faults 0 to 15, not {fault}")
    e, f, g, h = (1 - int(bit) for bit in f"{fault:04b}")
    transition = np.diag([0.75, 0.91, 0.95, 0.55, 0.905])
    transition[0, 1:] = -1.74, -0.3, 0, -0.15
    transition[1, [0, 2, 4]] = 0.09, -0.0005, -0.008
    noise_input = np.vstack([np.zeros((2, 3)), np.diag([24.64, 0.835, 1.83])])
    return StateSpace(
        transition=transition,
        noise_input=noise_input,
        observation=np.array([[e, 0, 0, 0, f], [0, g, 0, h, 0]]),
        process_covariance=np.eye(3),
        noise_covariance=np.eye(2),
        initial_mean=np.zeros(5),
        initial_covariance=solve_discrete_lyapunov(transition, noise_input @ noise_input.T),
    )


def cubic_sensor() -> NonlinearModel:
    """Vaswani's example 1: a random walk from zero, seen through its cube. Step 0 is t = 1."""
    return NonlinearModel(
        transition=lambda states, step: states,
        observation=lambda states, step: states**3,
        process_covariance=np.array([[0.04]]),
        noise_covariance=np.array([[0.2]]),
        initial_mean=np.zeros(1),
        initial_covariance=np.array([[0.04]]),
    )


def leaky_state(changed: float = 0.5, during: range = range(0)) -> NonlinearModel:
    """Vaswani's example 3: a state that halves at each step, seen through its cube.

    The change is not additive: at the steps `during`, the factor is `changed` instead of 0.5. Step
    0 is t = 1.
    """
    return NonlinearModel(
        transition=lambda states, step: (changed if step in during else 0.5) * states,
        observation=lambda states, step: states**3,
        process_covariance=np.array([[0.2]]),
        noise_covariance=np.array([[1.0]]),
        initial_mean=np.zeros(1),
        initial_covariance=np.array([[0.2]]),
    )


def growth_model() -> NonlinearModel:
    """Vaswani's growth model, started from zero and seen through its square. Step 0 is t = 1."""
    return NonlinearModel(
        transition=lambda x, step: x + 25 * x / (1 + x**2) + 8 * np.cos(1.2 * step),
        observation=lambda x, step: x**2 / 20,
        process_covariance=np.array([[10.0]]),
        noise_covariance=np.array([[1.0]]),
        initial_mean=np.array([8.0]),
        initial_covariance=np.array([[10.0]]),
    )


def bearings_only() -> NonlinearModel:
    """A target of nearly constant velocity, of which only the bearing is seen.

    The state is x, its velocity, y, and its velocity. Vaswani gives no numbers; with these the
    target starts at (0, 1) and passes the observer at a safe distance.
    """
    flow = np.kron(np.eye(2), [[1.0, 1.0], [0.0, 1.0]])
    kick = 0.001 * np.kron(np.eye(2), [[0.5], [1.0]])
    return NonlinearModel(
        transition=lambda states, step: states @ flow.T,
        observation=lambda states, step: np.arctan2(states[:, [2]], states[:, [0]]),
        process_covariance=kick @ kick.T,
        noise_covariance=np.array([[0.005**2]]),
        initial_mean=np.array([0.0, 0.01, 1.0, 0.0]),
        initial_covariance=np.diag([0.01, 0.001, 0.01, 0.001]) ** 2,
    )
