"""Robust estimation of causal autoregressions from zero-mean fields."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.jit import strict_kernel
from fieldscan.models.field import FieldModel
from fieldscan.models.lanes import (
    LANES,
    count_above,
    load,
    multiply_add,
    numbered,
    repeated,
    scratch,
    store,
    total,
    where_above,
)
from fieldscan.models.robust import MAD_TO_DEVIATION, median

Offset = tuple[int, int]

# Sites drawn from a field. With p coefficients the innovation variance is p / SITES too high.
SITES = 4096
# A neighbourhood holding a value this many robust deviations from the median may hold a flaw.
OUTLIER = 4.5
# Added to the diagonal, as a share of the variance, so that noise-free patterns can be solved.
RIDGE = 1e-4
# Sites taken at a time. Rows as long as a power of two would evict each other from the cache.
_BATCH = 17 * LANES
# An unstable fit is damped in steps of this factor.
_DAMPING = 0.98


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


@strict_kernel
def _products(
    values: np.ndarray,
    sites: np.ndarray,
    steps: np.ndarray,
    centre: float,
    limit: float,
    means: np.ndarray,
) -> int:
    """Fill in the mean products within the centred neighbourhoods, and count those.

    Every value of a neighbourhood must be within `limit`, which NaN is not.
    """
    size, kept = len(steps), 0
    # [neighbour, site] for a few sites at a time, with spare rows as the products go in fours.
    batch, products = scratch((size + 3) * _BATCH), scratch(size * (size + 3) * LANES)
    for first in range(0, len(sites), _BATCH):
        count = min(len(sites) - first, _BATCH)
        for place in range(0, size, 4):
            one, two = steps[place], steps[min(place + 1, size - 1)]
            three, four = steps[min(place + 2, size - 1)], steps[min(place + 3, size - 1)]
            for site in range(count):
                origin, at = sites[np.uint64(first + site)], place * _BATCH + site
                batch[np.uint64(at)] = values[np.uint64(origin + one)]
                batch[np.uint64(at + _BATCH)] = values[np.uint64(origin + two)]
                batch[np.uint64(at + 2 * _BATCH)] = values[np.uint64(origin + three)]
                batch[np.uint64(at + 3 * _BATCH)] = values[np.uint64(origin + four)]
        for site in range(0, _BATCH, LANES):
            usable = where_above(count - site, numbered(), 1, 0)
            for place in range(size):
                # NaN is above nothing, so it fails the inner test.
                excess = abs(load(batch, place * _BATCH + site) - centre)
                usable = where_above(excess, limit, 0, where_above(excess, -1, usable, 0))
            for place in range(site, size * _BATCH, _BATCH):
                store(batch, place, where_above(usable, 0, load(batch, place) - centre, 0))
            kept += count_above(usable, 0)
        for row in range(size):
            for column in range(0, row + 1, 4):
                a = b = c = d = repeated(0)
                for site in range(0, _BATCH, LANES):
                    own, place = load(batch, row * _BATCH + site), column * _BATCH + site
                    a = multiply_add(own, load(batch, place), a)
                    b = multiply_add(own, load(batch, place + _BATCH), b)
                    c = multiply_add(own, load(batch, place + 2 * _BATCH), c)
                    d = multiply_add(own, load(batch, place + 3 * _BATCH), d)
                place = (row * (size + 3) + column) * LANES
                store(products, place, load(products, place) + a)
                store(products, place + LANES, load(products, place + LANES) + b)
                store(products, place + 2 * LANES, load(products, place + 2 * LANES) + c)
                store(products, place + 3 * LANES, load(products, place + 3 * LANES) + d)
    for row in range(size):
        for column in range(row + 1):
            summed = total(load(products, (row * (size + 3) + column) * LANES))
            means[row, column] = means[column, row] = summed / max(kept, 1)
    return kept


def moments(values: np.ndarray, offsets: Sequence[Offset]) -> tuple[np.ndarray, int]:
    """Covariance of a site (first) and its neighbours, and the number of sites behind it.

    Neighbourhoods that hold NaN or an outlier are left out, so a flaw does not become normal.
    """
    sites, steps = _layout(values.shape, tuple(offsets))
    flat = np.ascontiguousarray(values, np.float32).ravel()
    centres = flat.take(sites)
    centres = centres[np.isfinite(centres)]
    if not centres.size:
        return np.zeros((len(steps), len(steps))), 0
    centre = median(centres)
    spread = MAD_TO_DEVIATION * median(np.abs(centres - centre)) or centres.std()
    covariance = np.empty((len(steps), len(steps)))
    return covariance, _products(flat, sites, steps, centre, float(OUTLIER * spread), covariance)


def solve(covariance: np.ndarray, offsets: Sequence[Offset]) -> FieldModel:
    """The autoregression that predicts best under a covariance from `moments`."""
    covariance = covariance + RIDGE * covariance[0, 0] * np.eye(len(covariance))
    weights = np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    variance = float(covariance[0, 0] - weights @ covariance[1:, 0])
    return FieldModel(dict(zip(offsets, weights.tolist(), strict=True)), variance, 0.0)


def stabilised(field: FieldModel) -> FieldModel:
    """The same field, with its coefficients damped as far as it takes to make it stable."""
    while not field.is_stable:
        damped = {offset: _DAMPING * value for offset, value in field.coefficients.items()}
        field = replace(field, coefficients=damped)
    return field


def estimate_field(arrays: Iterable[np.ndarray], offsets: Sequence[Offset]) -> FieldModel:
    """Fit a causal autoregression to zero-mean fields, in which NaN is missing.

    Measurement noise is absorbed by the coefficients, so the model's `noise_variance` is zero.
    """
    summed, sites = np.zeros((len(offsets) + 1,) * 2), 0
    for values in arrays:
        covariance, count = moments(values, offsets)
        summed, sites = summed + count * covariance, sites + count
    if sites <= len(offsets) or not summed[0, 0] > 0:
        raise FieldscanError("too few varying pixels to estimate a field model")
    return solve(summed / sites, offsets)
