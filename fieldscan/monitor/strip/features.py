"""What the strip monitor measures on a column: its level and its texture."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import digamma

# The neighbours, as (row offset, column offset), from which a pixel is predicted.
NEIGHBOURS = ((-1, -1), (0, -1), (1, -1), (-1, 0))
# A column with fewer usable pixels is missing: the variance of so few has too long a tail.
MIN_PIXELS = 4
# Rows are compared over this many columns.
BLOCK = 32
# A step is measured against the mean of _REFERENCE columns that ended _LAG columns ago: soon
# enough to follow a surface's slow variation, and late enough to be clear of the step itself.
_REFERENCE, _LAG = 64, 32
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
        if bands == 1:
            return cls(*_moments(values)[:, None])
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


class Contrast:
    """Turn a series into its departure from its own recent past."""

    def __init__(self, bands: int) -> None:
        self._past = np.empty((bands, 0))

    def push(self, series: Series) -> Series:
        """Take the next columns. The result is missing until enough of them have passed."""
        span = _REFERENCE + _LAG
        present = np.flatnonzero(np.isfinite(series.values).all(axis=0))
        values = np.hstack([self._past, series.values[:, present]])
        self._past = values[:, -span:]
        contrast = np.full(series.values.shape, np.nan)
        if (ready := values.shape[1] - span) > 0:
            (reference,) = running_means(values, [_REFERENCE])
            contrast[:, present[-ready:]] = values[:, span:] - reference[:, :ready]
        return Series(contrast, series.pixels)


def running_means(values: np.ndarray, lengths: Iterable[int]) -> list[np.ndarray]:
    """Means along the last axis over every full window, for each length."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return [(sums[..., length:] - sums[..., :-length]) / length for length in lengths]
