"""The general model of section 2: a state-space model, and a change to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError
from fieldscan.exact.checks import as_mask, as_shape, check_flaw
from fieldscan.models.field import FieldModel
from fieldscan.models.statespace import Seed, StateSpace, check_covariance, draw_gaussian

Nominal = FieldModel | StateSpace | Sequence[StateSpace]

_CHANGING_MATRICES = ("transition", "noise_input", "observation")


@dataclass(frozen=True, eq=False)
class Change:
    """A change to a nominal model. ``Change()`` changes nothing.

    With k the column, the changed model is ::

        X[k + 1] = A[k] X[k] + F[k] W[k] + state_offset[:, k]
        Y[k]     = C[k] X[k] + V[k] + measurement_offset[:, k]

    The first column's state keeps its nominal distribution.

    Attributes
    ----------
    transition, noise_input, observation : array, optional
        A, F and C in place of the nominal ones: one matrix, or a stack with one for each column.
    state_offset : array that broadcasts to (states, columns)
        The paper's E^X.
    measurement_offset : array that broadcasts to (rows, columns)
        The paper's E^Y.
    """

    transition: ArrayLike | None = None
    noise_input: ArrayLike | None = None
    observation: ArrayLike | None = None
    state_offset: ArrayLike = 0.0
    measurement_offset: ArrayLike = 0.0

    @classmethod
    def from_mask(
        cls, mask: ArrayLike, field: FieldModel, effect: str = "cover", intensity: float = 1.0
    ) -> "Change":
        """The flaw that `glr` tests: it covers the masked pixels, or adds to them."""
        mask = as_mask(mask)
        check_flaw(field, effect, intensity)
        if effect == "add":
            return cls(measurement_offset=intensity * mask)
        observation = field.state_space(len(mask)).observation * ~mask.T[:, :, None]
        return cls(observation=observation, measurement_offset=intensity * mask)

    def simulate(self, model: Nominal, shape: tuple[int, int], rng: Seed = None) -> np.ndarray:
        """Draw the (rows, columns) measurements of `model` under this change."""
        system, rng = changed_system(model, self, shape), np.random.default_rng(rng)
        first = system.steps[0]
        state = first.initial_mean + draw_gaussian(first.initial_covariance, 1, rng)[0]
        values = system.measurement_offsets.copy()
        for column, step in enumerate(system.steps):
            noise = draw_gaussian(step.noise_covariance, 1, rng)[0]
            values[column] += step.observation @ state + noise
            disturbance = step.noise_input @ draw_gaussian(step.process_covariance, 1, rng)[0]
            state = step.transition @ state + disturbance + system.state_offsets[column]
        return values.T


@dataclass(frozen=True, eq=False)
class System:
    """A model with a change written out. Everything is indexed by column first."""

    steps: list[StateSpace]
    state_offsets: np.ndarray
    measurement_offsets: np.ndarray

    def arrays(self) -> list[np.ndarray]:
        """All that a change can alter: the stacks of A, F and C, then the two offsets."""
        matrices = [[getattr(step, name) for step in self.steps] for name in _CHANGING_MATRICES]
        return [*map(np.array, matrices), self.state_offsets, self.measurement_offsets]

    def until(self, column: int) -> "System":
        """The system that ends with `column`."""
        kept = slice(column + 1)
        return System(self.steps[kept], self.state_offsets[kept], self.measurement_offsets[kept])

    def scaled(self, state_scale: float, measurement_scale: float) -> "System":
        """The system whose offsets are multiplied by (c_X, c_Y)."""
        return System(
            self.steps,
            state_scale * self.state_offsets,
            measurement_scale * self.measurement_offsets,
        )


def changed_system(model: Nominal, change: Change, shape: tuple[int, int]) -> System:
    """Apply a change to the nominal model of a (rows, columns) field."""
    if not isinstance(change, Change):
        raise FieldscanError(f"A change must be a Change, not {type(change).__name__}.")
    rows, columns = as_shape(shape)
    steps = _nominal_steps(model, rows, columns)
    stacks = {
        name: _stack(value, name, columns, getattr(steps[0], name).shape)
        for name in _CHANGING_MATRICES
        if (value := getattr(change, name)) is not None
    }
    if stacks:
        steps = [
            replace(step, **{name: stack[column] for name, stack in stacks.items()})
            for column, step in enumerate(steps)
        ]
    return System(
        steps,
        _offsets(change.state_offset, "state_offset", (len(steps[0].transition), columns)),
        _offsets(change.measurement_offset, "measurement_offset", (rows, columns)),
    )


def _nominal_steps(model: Nominal, rows: int, columns: int) -> list[StateSpace]:
    if isinstance(model, FieldModel):
        model = model.state_space(rows)
    if isinstance(model, StateSpace):
        model = [model] * columns
    if not isinstance(model, Sequence) or not all(isinstance(step, StateSpace) for step in model):
        raise FieldscanError("model must be a FieldModel, a StateSpace or a list of StateSpace.")
    if len(model) != columns:
        raise FieldscanError(f"The model has {len(model)} steps for {columns} columns.")
    if len({(step.observation.shape, step.noise_input.shape) for step in model}) > 1:
        raise FieldscanError("The model's matrices must have the same shapes in every column.")
    if len(model[0].observation) != rows:
        raise FieldscanError(f"The model measures {len(model[0].observation)} rows, not {rows}.")
    for step in set(model):
        for name in "process_covariance", "noise_covariance", "initial_covariance":
            check_covariance(getattr(step, name), name)
    return list(model)


def _stack(value: ArrayLike, name: str, columns: int, shape: tuple[int, ...]) -> np.ndarray:
    matrices = np.array(value, dtype=float, ndmin=2)
    if matrices.shape not in (shape, (columns, *shape)):
        raise FieldscanError(
            f"The change's {name} must have shape {shape} or {(columns, *shape)}, "
            f"not {matrices.shape}."
        )
    return np.broadcast_to(matrices, (columns, *shape))


def _offsets(value: ArrayLike, name: str, shape: tuple[int, int]) -> np.ndarray:
    try:
        offsets = np.broadcast_to(np.asarray(value, dtype=float), shape)
    except ValueError as error:
        raise FieldscanError(f"The change's {name} must broadcast to shape {shape}.") from error
    if not np.isfinite(offsets).all():
        raise FieldscanError(f"The change's {name} must be finite.")
    return offsets.T
