"""What the strip monitor measures on a column: its level, its texture, each row's activity."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import digamma

# The neighbours, as (row offset, column offset), from which a pixel is predicted.
NEIGHBOURS = ((-1, -1), (0, -1), (1, -1), (-1, 0))
# A column with fewer usable pixels is missing: the variance of so few has too long a tail.
MIN_PIXELS = 4
# Rows are compared over this many columns.
BLOCK = 32
# Pixels handled at a time, so that the temporary arrays stay in the processor's cache.
_CHUNK_PIXELS = 1 << 16


class Series(NamedTuple):
    """One value for each column (NaN if missing), and the number of pixels behind it."""

    values: np.ndarray
    pixels: np.ndarray


class Moments(NamedTuple):
    """Count, mean and sum of squared deviations; each has shape (bands of rows, columns)."""

    pixels: np.ndarray
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, bands: int) -> "Moments":
        """Measure each column within each band of rows, passing over NaN."""
        parts = [_moments(band) for band in np.array_split(values, bands)]
        return cls(*np.stack(parts, axis=1))

    def pooled(self) -> "Moments":
        """The moments of all bands taken as one."""
        pixels = self.pixels.sum(axis=0, keepdims=True)
        mean = (self.pixels * self.mean).sum(axis=0, keepdims=True) / np.maximum(pixels, 1)
        scatter = self.scatter + self.pixels * (self.mean - mean) ** 2
        return Moments(pixels, mean, scatter.sum(axis=0, keepdims=True))


def _moments(values: np.ndarray) -> np.ndarray:
    total = values.sum(axis=0)
    if np.isfinite(total).all():
        pixels = np.full(values.shape[1], len(values))
        mean = total / max(len(values), 1)
        deviations = values - mean
    else:
        usable = np.isfinite(values)
        pixels = usable.sum(axis=0)
        mean = np.where(usable, values, 0).sum(axis=0) / np.maximum(pixels, 1)
        deviations = np.where(usable, values - mean, 0)
    return np.array([pixels, mean, np.einsum("ij,ij->j", deviations, deviations)])


def chunks(values: np.ndarray) -> Iterator[np.ndarray]:
    """Copies of successive whole blocks of columns, as float64 with NaN for infinities."""
    width = BLOCK * max(_CHUNK_PIXELS // (BLOCK * len(values)), 1)
    for start in range(0, values.shape[1], width):
        chunk = np.array(values[:, start : start + width], dtype=float, order="C")
        chunk[np.isinf(chunk)] = np.nan
        yield chunk


def innovations(
    columns: np.ndarray, previous: np.ndarray, coefficients: Sequence[float]
) -> np.ndarray:
    """Errors in predicting each pixel, bar the first and last row, from its `NEIGHBOURS`.

    The field has no measurement noise, so these are its Kalman filter's whitened innovations, up
    to a common scale. `previous` is the column before the first, NaN if there is none.
    """
    joined = np.column_stack([previous, columns])
    rows, width = joined.shape
    errors = columns[1:-1].copy()
    for (row, column), weight in zip(NEIGHBOURS, coefficients, strict=True):
        errors -= weight * joined[1 + row : rows - 1 + row, 1 + column : width + column]
    return errors


def level(pixels: Moments) -> Series:
    """The mean grey level."""
    return Series(np.where(pixels.pixels >= MIN_PIXELS, pixels.mean, np.nan), pixels.pixels)


def texture(errors: Moments, floor: float) -> Series:
    """The log variance of the innovations, which is kept above `floor`.

    It is taken about the column's own mean, so a change of level leaves it alone. The bias of the
    logarithm is removed, so strips of any height can be compared.
    """
    half = np.maximum(errors.pixels - 1, 1) / 2
    values = np.log(errors.scatter / (2 * half) + floor) - digamma(half) + np.log(half)
    return Series(np.where(errors.pixels >= MIN_PIXELS, values, np.nan), errors.pixels)


def activity(block: np.ndarray) -> tuple[np.ndarray, float]:
    """Each row's mean squared step along a block, relative to the typical row's; and the latter.

    A row is NaN if it has missing pixels, and all are if the typical row is constant.
    """
    steps = np.diff(block, axis=1)
    energy = np.einsum("ij,ij->i", steps, steps) / steps.shape[1]
    known = np.sort(energy[np.isfinite(energy)])
    typical = float(known[len(known) // 2]) if len(known) >= MIN_PIXELS else 0.0
    return energy / (typical or np.nan), typical
