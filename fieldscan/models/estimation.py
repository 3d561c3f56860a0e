"""Robust estimation of causal autoregressions from zero-mean fields."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.jit import kernel
from fieldscan.models.field import FieldModel
from fieldscan.models.robust import MAD_TO_DEVIATION, median

Offset = tuple[int, int]

# Sites drawn from a field. With p coefficients the innovation variance is p / SITES too high.
SITES = 4096
# A neighbourhood holding a value this many robust deviations from the median may hold a flaw.
OUTLIER = 4.5
# Added to the diagonal, as a share of the variance, so that noise-free patterns can be solved.
RIDGE = 1e-4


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


@lru_cache(maxsize=32)
def _layout(shape: tuple[int, int], offsets: tuple[Offset, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The flat indices of the sites to use, and the flat steps to each one and its neighbours."""
    support = np.array([(0, 0), *offsets])
    first = -support.min(axis=0)
    extent = np.maximum(shape - support.max(axis=0) - first, 0)
    if extent.prod() <= SITES:
        sites = np.indices(extent).reshape(2, -1).T
    else:
        sites = (_site_fractions() * extent).astype(np.int64)
    return (sites + first) @ (shape[1], 1), support @ (shape[1], 1)


@kernel
def _neighbourhoods(
    values: np.ndarray, sites: np.ndarray, steps: np.ndarray, centre: np.float32, limit: np.float32
) -> np.ndarray:
    """The centred neighbourhoods in which every value is within `limit`, which NaN is not."""
    patches = np.empty((len(sites), len(steps)), np.float32)
    kept = 0
    for site in sites:
        usable = True
        for place in range(len(steps)):
            value = values[np.uint64(site + steps[place])] - centre
            patches[np.uint64(kept), place] = value
            usable &= abs(value) <= limit
        kept += usable
    return patches[:kept]


def moments(values: np.ndarray, offsets: Sequence[Offset]) -> tuple[np.ndarray, int]:
    """Covariance of a site (first) and its neighbours, and the number of sites behind it.

    Neighbourhoods that hold NaN or an outlier are left out, so a flaw does not become normal.
    """
    sites, steps = _layout(values.shape, tuple(offsets))
    flat = values.ravel()
    centres = flat[sites]
    centres = centres[np.isfinite(centres)]
    if not centres.size:
        return np.zeros((len(steps), len(steps))), 0
    centre = median(centres)
    spread = MAD_TO_DEVIATION * median(np.abs(centres - centre)) or centres.std()
    patches = _neighbourhoods(flat, sites, steps, np.float32(centre), np.float32(OUTLIER * spread))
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
