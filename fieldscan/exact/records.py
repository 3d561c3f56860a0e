"""Run a linear recursion on measured values, or on their whole distribution.

Every statistic here is a sum of squares of the outputs of a recursion that is linear in the
measurements. The recursion works on matrices. For data they have a single column. For a
distribution, a matrix M stands for the random vector M u, where u has the identity as its second
moment; the sum of the squares of M is then an expectation. So the code that computes a statistic
also computes its mean, and one joint linear system replaces the paper's recursions A.2 to A.4.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fieldscan.exact.changes import System
from fieldscan.models.kalman import Update, filter_record
from fieldscan.models.statespace import inverse_root, square_root

# (column, state, measurement, the constant 1) -> (next state, output)
Recursion = Callable[[int, np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Measured:
    """One (rows, columns) array of values."""

    values: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values)

    def drive(self, initial: np.ndarray, recursion: Recursion) -> Iterator[np.ndarray]:
        """Yield the recursion's output at each column."""
        state, one = initial[:, None], np.ones(1)
        for column, measurement in enumerate(np.nan_to_num(self.values.T)):
            state, output = recursion(column, state, measurement[:, None], one)
            yield output


@dataclass(frozen=True, eq=False)
class Distributed:
    """All the values that `truth` may produce, with the (rows, columns) pixels that are missing."""

    truth: System
    missing: np.ndarray

    def drive(self, initial: np.ndarray, recursion: Recursion) -> Iterator[np.ndarray]:
        """Yield a root of the second moment of the recursion's output at each column."""
        first = self.truth.steps[0]
        states = len(first.transition)
        # Rows: the true state, the recursion's state, and the constant 1.
        joint = np.concatenate([first.initial_mean, initial, [1.0]])[:, None]
        fresh = square_root(first.initial_covariance)
        for column, step in enumerate(self.truth.steps):
            noise = square_root(step.noise_covariance)
            known, new = joint.shape[1], fresh.shape[1]
            joint = np.hstack([joint, np.zeros((len(joint), new + len(noise)))])
            true_state, state, one = joint[:states], joint[states:-1], joint[-1]
            true_state[:, known : known + new] = fresh
            measurement = step.observation @ true_state
            measurement += np.outer(self.truth.measurement_offsets[column], one)
            measurement[:, known + new :] += noise

            state, output = recursion(column, state, measurement, one)
            yield output

            drift = np.outer(self.truth.state_offsets[column], one)
            joint = np.vstack([step.transition @ true_state + drift, state, one])
            # The same moments from fewer columns.
            joint = np.transpose(np.linalg.qr(joint.T, mode="r"))
            fresh = step.noise_input @ square_root(step.process_covariance)


Record = Measured | Distributed


def filter_gains(system: System, missing: np.ndarray) -> list[Update]:
    """A system's filter, for its gains and covariances, which do not depend on the values."""
    return filter_record(system.steps, np.where(missing.T, np.nan, 0.0))


def estimate_covariance(information: np.ndarray) -> np.ndarray:
    """The inverse of an information matrix, with NaN for parameters that it does not identify."""
    root = inverse_root(information)
    covariance = root.T @ root
    identified = np.isclose((covariance @ information).diagonal(), 1.0)
    return np.where(np.outer(identified, identified), covariance, np.nan)
