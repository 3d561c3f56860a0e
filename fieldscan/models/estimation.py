"""Robust estimation of causal autoregressions from zero-mean fields."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.jit import kernel
from fieldscan.models.field import FieldModel

Offset = tuple[int, int]

# Sites drawn from a field. With p coefficients the innovation variance is p / SITES too high.
SITES = 4096
# A neighbourhood holding a value this many robust deviations from the median may hold a flaw.
OUTLIER = 4.5
# Added to the diagonal, as a share of the variance, so that noise-free patterns can be solved.
RIDGE = 1e-4
MAD_TO_DEVIATION = 1.4826


def half_plane(reach: int) -> tuple[Offset, ...]:
    """The sites within `reach` that a column scan meets before the site (0, 0)."""
    span = range(-reach, reach + 1)
    return tuple((row, column) for column in span for row in span if (column, row) < (0, 0))


@lru_cache(maxsize=1)
def _site_fractions() -> np.ndarray:
    """Evenly spread points of the unit square that fall in step with no weave (Roberts' R2)."""
    plastic = 1.324717957244746
    points = np.outer(np.arange(SITES), [1 / plastic, 1 / plastic**2]) % 1
    return points[np.argsort(points[:, 0])]


@kernel
def _neighbourhoods(values: np.ndarray, offsets: np.ndarray, sites: np.ndarray) -> np.ndarray:
    patches = np.empty((len(sites), len(offsets)), np.float32)
    for i in range(len(sites)):
        for j in range(len(offsets)):
            patches[i, j] = values[sites[i, 0] + offsets[j, 0], sites[i, 1] + offsets[j, 1]]
    return patches


def moments(values: np.ndarray, offsets: Sequence[Offset]) -> tuple[np.ndarray, int]:
    """Covariance of a site (first) and its neighbours, and the number of sites behind it.

    Neighbourhoods that hold NaN or an outlier are left out, so a flaw does not become normal.
    """
    support = np.array([(0, 0), *offsets])
    first = -support.min(axis=0)
    extent = np.maximum(values.shape - support.max(axis=0) - first, 0)
    if extent.prod() <= SITES:
        sites = np.indices(extent).reshape(2, -1).T
    else:
        sites = (_site_fractions() * extent).astype(np.int64)
    patches = _neighbourhoods(values, support, np.ascontiguousarray(sites + first))
    centres = patches[np.isfinite(patches[:, 0]), 0]
    if not centres.size:
        return np.zeros((len(support), len(support))), 0
    patches -= np.median(centres)
    sizes = np.abs(patches)
    spread = MAD_TO_DEVIATION * np.median(np.abs(centres - np.median(centres))) or centres.std()
    patches = patches[sizes.max(axis=1) <= OUTLIER * spread]
    return (patches.T @ patches).astype(float) / max(len(patches), 1), len(patches)


def solve(covariance: np.ndarray, offsets: Sequence[Offset]) -> FieldModel:
    """The autoregression that predicts best under a covariance from `moments`."""
    covariance = covariance + RIDGE * covariance[0, 0] * np.eye(len(covariance))
    weights = np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    variance = float(covariance[0, 0] - weights @ covariance[1:, 0])
    return FieldModel(dict(zip(offsets, weights.tolist(), strict=True)), variance, 0.0)


def estimate_field(arrays: Iterable[np.ndarray], offsets: Sequence[Offset]) -> FieldModel:
    """Fit a causal autoregression to zero-mean fields, in which NaN is missing.

    Measurement noise is absorbed by the coefficients, so the model's `noise_variance` is zero.
    """
    total, sites = np.zeros((len(offsets) + 1,) * 2), 0
    for values in arrays:
        covariance, count = moments(np.ascontiguousarray(values, np.float32), offsets)
        total, sites = total + count * covariance, sites + count
    if sites <= len(offsets) or not total[0, 0] > 0:
        raise FieldscanError("too few varying pixels to estimate a field model")
    return solve(total / sites, offsets)
