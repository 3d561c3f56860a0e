"""Checks of the arguments that the exact engine's functions share."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.checks import EFFECTS, check_choice, check_count
from fieldscan.errors import FieldscanError
from fieldscan.models.field import FieldModel


def as_values(values: ArrayLike) -> np.ndarray:
    """A (rows, columns) float array, with NaN for missing and masked pixels."""
    array = _as_grid(values, "values").astype(float)
    if isinstance(values, np.ma.MaskedArray):
        array[np.ma.getmaskarray(values)] = np.nan
    if np.isinf(array).any():
        raise FieldscanError("values must not be infinite; use NaN for a missing pixel.")
    if np.isnan(array).all():
        raise FieldscanError("values are all missing.")
    return array


def as_mask(mask: ArrayLike, name: str = "mask") -> np.ndarray:
    """A (rows, columns) boolean array that marks at least one pixel."""
    array = _as_grid(mask, name)
    if np.isnan(array).any():
        raise FieldscanError(f"{name} must not hold NaN.")
    if not array.any():
        raise FieldscanError(f"{name} is empty: it must mark at least one pixel.")
    return array != 0


def check_flaw(field: FieldModel, effect: str, intensity: float | None) -> None:
    """Refuse a kind of flaw that has no likelihood."""
    if not isinstance(field, FieldModel):
        raise FieldscanError(f"field must be a FieldModel, not {type(field).__name__}.")
    check_choice("effect", effect, EFFECTS)
    if effect == "cover" and field.noise_variance == 0:
        raise FieldscanError(
            "A covering flaw is its intensity plus measurement noise, so the model is singular "
            "unless noise_variance is positive."
        )
    if intensity is not None and not (isinstance(intensity, Real) and math.isfinite(intensity)):
        raise FieldscanError(f"intensity must be a finite number or None, not {intensity!r}.")


def as_shape(shape: tuple[int, int]) -> tuple[int, int]:
    """A pair of positive sizes."""
    if np.shape(shape) != (2,):
        raise FieldscanError(f"shape must be (rows, columns), not {shape!r}.")
    check_count("The number of rows", shape[0])
    check_count("The number of columns", shape[1])
    return shape[0], shape[1]


def _as_grid(values: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise FieldscanError(f"{name} must have rows of equal length.") from error
    if array.dtype.kind not in "biuf":
        raise FieldscanError(f"{name} must hold real numbers, not {array.dtype}.")
    if array.ndim != 2 or array.size == 0:
        raise FieldscanError(f"{name} must have rows and columns, not the shape {array.shape}.")
    return array
