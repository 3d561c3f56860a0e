"""The interface of the sequential detectors, and the Kalman filter that they step."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.checks import check_count
from fieldscan.errors import FieldscanError
from fieldscan.models import kalman
from fieldscan.models.controlled import control_offset
from fieldscan.models.statespace import StateSpace, checked_measurement


@dataclass(frozen=True, eq=False)
class Reading:
    """What a detector makes of the observations so far.

    Attributes
    ----------
    statistic
        NaN while there is too little to judge.
    alarm
        Whether a change is declared at this step. Detectors carry on after an alarm.
    onset
        The first changed step, counted from 0, if the method estimates it.
    """

    statistic: float
    alarm: bool
    onset: int | None


AnyReading = TypeVar("AnyReading", bound=Reading, covariant=True)


class Detector(ABC, Generic[AnyReading]):
    """Give it an observation; get the statistic and any alarm."""

    @abstractmethod
    def update(self, observation: ArrayLike, control: ArrayLike | None = None) -> AnyReading:
        """Take the next observation.

        Parameters
        ----------
        observation : (measurements,) array
            NaN marks an entry as missing.
        control : (controls,) array, optional
            The input that acted on a `ControlledStateSpace` in the step that led here.
        """

    def run(self, observations: ArrayLike, controls: ArrayLike | None = None) -> list[AnyReading]:
        """Call `update` with each row of a record."""
        record = np.atleast_1d(observations)
        inputs = [None] * len(record) if controls is None else list(np.atleast_1d(controls))
        if len(inputs) != len(record):
            raise FieldscanError(f"{len(record)} observations came with {len(inputs)} controls")
        return list(map(self.update, record, inputs))


class Tracker:
    """A Kalman filter in progress. `estimate` is that of the last state measured, if any."""

    def __init__(self, model: StateSpace, estimate: kalman.Estimate | None = None) -> None:
        self.model, self.estimate = model, estimate

    def step(self, observation: ArrayLike, control: ArrayLike | None) -> kalman.Update:
        """Predict the next state, and measure it."""
        model, offset = self.model, control_offset(self.model, control)
        values = checked_measurement(observation, len(model.observation))
        if self.estimate is None:
            predicted = kalman.Estimate(model.initial_mean + offset, model.initial_covariance)
        else:
            predicted = kalman.predict(model, self.estimate, offset)
        update = kalman.update(model, predicted, values)
        self.estimate = update.filtered
        return update


def excess_energy(update: kalman.Update) -> tuple[float, int]:
    """The whitened innovation's squared length less its expected value; and that value."""
    whitened, present = update.whitened, int(np.count_nonzero(update.whitener.diagonal()))
    return float(whitened @ whitened) - present, present


def require_probabilities(**values: float) -> None:
    """Refuse error rates outside (0, 1/2]."""
    for name, value in values.items():
        if not 0 < value <= 0.5:
            raise FieldscanError(f"{name} must be above 0 and at most 0.5, not {value}")


def require_counts(**values: int | None) -> None:
    """Refuse counts of steps that are neither None nor positive whole numbers."""
    for name, value in values.items():
        if value is not None:
            check_count(name, value)


def require_same_measurements(*models: StateSpace) -> None:
    """Refuse rival models that cannot describe the same observations."""
    sizes = [len(model.observation) for model in models]
    if len(set(sizes)) != 1:
        raise FieldscanError(f"rival models must measure equally many values, not {sizes}")
