"""Quick estimates of centre and spread that a flaw does not move."""

import math
from functools import cache

import numpy as np

from fieldscan.jit import strict_kernel
from fieldscan.models.lanes import (
    LANES,
    higher,
    highest,
    load,
    lower,
    lowest,
    repeated,
    total,
    where_above,
    whole_lanes,
)

MAD_TO_DEVIATION = 1.4826
_SAMPLE = 4096
# Counts up to here are exact in float32.
_COUNTABLE = 2**24


def sample(values: np.ndarray, valid: np.ndarray | None = None) -> np.ndarray:
    """A few thousand of the valid values, evenly spread."""
    values = values.ravel() if valid is None else values[valid]
    # A stride with a factor in common with the row length would visit only some columns.
    stride = max(values.size // _SAMPLE, 1)
    return values[:: stride if stride == 1 else _next_prime(stride)]


@cache
def _next_prime(number: int) -> int:
    while any(number % factor == 0 for factor in range(2, int(number**0.5) + 1)) or number < 3:
        number += 1
    return number


def median(values: np.ndarray) -> float:
    """The upper median; zero if there are no values."""
    return ranked(values, values.size // 2) if values.size else 0.0


def ranked(values: np.ndarray, rank: int) -> float:
    """The value that sorting would put at this place, from zero."""
    if values.dtype == np.float32 and values.size < _COUNTABLE:
        padded = np.empty(whole_lanes(values.size), np.float32)
        padded[: values.size] = values.ravel()
        if not math.isnan(value := _bisect(padded, values.size, rank)):
            return value
    return float(np.partition(values, rank, axis=None)[rank])


@strict_kernel
def _bisect(padded: np.ndarray, size: int, rank: int) -> float:
    """Narrow a range of values down to the ranked one; NaN if any is not finite.

    Counting takes a dozen passes, but unlike partitioning it has no branches to mispredict.
    """
    for place in range(size, len(padded)):
        padded[place] = padded[0]
    least, most, check = repeated(np.inf), repeated(-np.inf), repeated(0)
    for place in range(0, len(padded), LANES):
        values = load(padded, place)
        least, most, check = lower(least, values), higher(most, values), check + values * 0
    if total(check) != 0:
        return np.nan
    low, high = lowest(least), highest(most)
    for place in range(size, len(padded)):
        padded[place] = low
    while low < high:
        cut = np.float32(0.5 * low + 0.5 * high)
        cut = cut if cut < high else low
        count, below, above = repeated(0), repeated(low), repeated(high)
        for place in range(0, len(padded), LANES):
            values = load(padded, place)
            count += where_above(values, cut, 1, 0)
            below = higher(below, where_above(values, cut, low, values))
            above = lower(above, where_above(values, cut, values, high))
        if total(count) >= size - rank:
            low = lowest(above)
        else:
            high = highest(below)
    return low


def spread(values: np.ndarray) -> float:
    """The standard deviation about zero, with outliers drawn in to three deviations."""
    if not values.size:
        return 0.0
    sizes = np.abs(values)
    limited = np.minimum(sizes, 3 * MAD_TO_DEVIATION * median(sizes)).ravel()
    return float(np.sqrt(limited @ limited / limited.size))
