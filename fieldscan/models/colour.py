"""Colour fields: independent fields, mixed into red, green and blue."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError
from fieldscan.models.estimation import Offset, estimate_field, stabilised
from fieldscan.models.field import FieldModel
from fieldscan.models.statespace import Seed

_BANDS = 3
# An eigenvalue below this share of the largest variance is zero, apart from rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class ColourField:
    """Three bands, each a weighted sum of the same independent fields.

    Parameters
    ----------
    fields : sequence of FieldModel
    mixing : (3, fields) array
        The weight of each field in red, green and blue.
    mean : number or (3,) array

    Examples
    --------
    >>> field = ColourField.correlated(FieldModel({(0, -1): 0.5}), 0.8, mean=(150, 120, 90))
    >>> field.simulate((10, 20), rng=0).shape
    (10, 20, 3)
    """

    fields: Sequence[FieldModel]
    mixing: ArrayLike
    mean: ArrayLike = 0.0

    def __post_init__(self) -> None:
        fields = tuple(self.fields) if isinstance(self.fields, Sequence) else ()
        if not fields or not all(isinstance(field, FieldModel) for field in fields):
            raise FieldscanError("A colour field's fields must be a list of FieldModels.")
        mean = _numbers("mean", self.mean, (), (_BANDS,))
        object.__setattr__(self, "fields", fields)
        object.__setattr__(self, "mixing", _numbers("mixing", self.mixing, (_BANDS, len(fields))))
        object.__setattr__(self, "mean", mean * np.ones(_BANDS))

    @classmethod
    def correlated(
        cls, field: FieldModel, correlation: ArrayLike, mean: ArrayLike = 0.0
    ) -> "ColourField":
        """Bands that each have the law of `field`.

        `correlation` is one number for every pair of bands, from -0.5 to 1, or a 3 x 3 matrix. A
        diagonal other than 1 multiplies that band's variance.
        """
        matrix = _numbers("correlation", correlation, (), (_BANDS, _BANDS))
        if not matrix.ndim:
            matrix = np.where(np.eye(_BANDS), 1.0, matrix)
        variances, axes = np.linalg.eigh(matrix)
        if not np.allclose(matrix, matrix.T) or variances[0] < -_ROUNDING * variances[-1]:
            raise FieldscanError(
                "No three bands have this correlation: give a number from -0.5 to 1, or a "
                "symmetric matrix without negative eigenvalues."
            )
        # The symmetric root, as it alone does not depend on which eigenvectors LAPACK picks.
        return cls([field] * _BANDS, axes * np.sqrt(variances.clip(0)) @ axes.T, mean)

    def simulate(self, shape: tuple[int, int], rng: Seed = None) -> np.ndarray:
        """Draw a (rows, columns, 3) image. As in a `FieldModel`, the fields are zero outside it."""
        rng = np.random.default_rng(rng)
        drawn = np.stack([field.simulate(shape, rng) for field in self.fields], axis=-1)
        return drawn @ np.transpose(self.mixing) + np.asarray(self.mean)


def estimate_colour_field(
    images: Sequence[np.ndarray],
    mean: np.ndarray,
    luma: np.ndarray,
    grey_field: FieldModel,
    offsets: Sequence[Offset],
) -> ColourField:
    """Add colour to the field of the grey levels ``image @ luma``.

    The images are (rows, columns, 3), with a mean of zero and NaN where they are missing. What the
    grey does not explain has two principal components, and each gets a field of its own.
    """
    pixels = np.concatenate([image[~np.isnan(image).any(axis=2)] for image in images])
    covariance = pixels.T.astype(float) @ pixels / len(pixels)
    slopes = covariance @ luma / (luma @ covariance @ luma)
    rest = np.eye(_BANDS) - np.outer(slopes, luma)
    variances, axes = np.linalg.eigh(rest @ covariance @ rest.T)
    axes = axes[:, variances > _ROUNDING * covariance.trace()]
    fields = [
        stabilised(estimate_field([image @ weights for image in images], offsets))
        for weights in axes.T @ rest
    ]
    return ColourField([grey_field, *fields], np.column_stack([slopes, axes]), mean)


def _numbers(name: str, value: ArrayLike, *shapes: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.array(value, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape not in shapes or not np.isfinite(array).all():
        wanted = " or ".join(f"finite numbers of shape {s}" if s else "a number" for s in shapes)
        raise FieldscanError(f"A colour field's {name} must be {wanted}, not {value!r}.")
    return array
