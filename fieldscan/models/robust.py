"""Quick estimates of centre and spread that a flaw does not move."""

from functools import cache

import numpy as np

MAD_TO_DEVIATION = 1.4826
_SAMPLE = 4096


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
    return float(np.partition(values, rank, axis=None)[rank])


def spread(values: np.ndarray) -> float:
    """The standard deviation about zero, with outliers drawn in to three deviations."""
    if not values.size:
        return 0.0
    sizes = np.abs(values)
    limited = np.minimum(sizes, 3 * MAD_TO_DEVIATION * median(sizes)).ravel()
    return float(np.sqrt(limited @ limited / limited.size))
