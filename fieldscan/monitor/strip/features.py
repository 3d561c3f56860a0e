"""What the strip monitor measures on a column, and on the rows of a block of columns."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from fieldscan.monitor.strip.sums import column_sums, row_sums

# A column with fewer usable pixels is missing: the variance of so few has too long a tail.
MIN_PIXELS = 4
# Rows are compared over this many columns.
BLOCK = 32
# At most so many pixels and columns are handled at a time, to stay in the processor's cache.
_CHUNK_PIXELS, _CHUNK_COLUMNS = 1 << 18, 1024


class Series(NamedTuple):
    """One value for each column (NaN if missing), and the number of pixels behind it."""

    values: np.ndarray
    pixels: np.ndarray


class Moments(NamedTuple):
    """Count, mean and sum of squared deviations; each has shape (bands of rows, columns)."""

    pixels: np.ndarray
    mean: np.ndarray
    scatter: np.ndarray

    def pooled(self) -> "Moments":
        """The moments of all bands taken as one."""
        pixels = self.pixels.sum(axis=0, keepdims=True)
        mean = (self.pixels * self.mean).sum(axis=0, keepdims=True) / np.maximum(pixels, 1)
        scatter = self.scatter + self.pixels * (self.mean - mean) ** 2
        return Moments(pixels, mean, scatter.sum(axis=0, keepdims=True))


class Columns(NamedTuple):
    """The moments of a column's pixels, innovations and finest detail, and of its pixels' places.

    A place runs from 0 to 1 down the column; `joint` sums its deviation times the pixel's.
    """

    grey: Moments
    errors: Moments
    detail: Moments
    places: Moments
    joint: np.ndarray

    def pooled(self) -> "Columns":
        """The measures of all bands taken as one."""
        grey, errors, detail, places = map(Moments.pooled, self[:4])
        apart = (self.grey.mean - grey.mean) * (self.places.mean - places.mean)
        joint = (self.joint + self.grey.pixels * apart).sum(axis=0, keepdims=True)
        return Columns(grey, errors, detail, places, joint)


def chunks(values: np.ndarray) -> Iterator[np.ndarray]:
    """Copies of successive whole blocks of columns, as float64 with NaN for infinities."""
    width = BLOCK * max(min(_CHUNK_PIXELS // len(values), _CHUNK_COLUMNS) // BLOCK, 1)
    for start in range(0, values.shape[1], width):
        chunk = np.array(values[:, start : start + width], dtype=float, order="C")
        chunk[np.isinf(chunk)] = np.nan
        yield chunk


def measure(
    columns: np.ndarray, previous: np.ndarray, coefficients: Sequence[float], bands: int = 1
) -> Columns:
    """Measure each column within each band of rows, passing over NaN.

    `previous` holds the two columns before the first, and is NaN if there are none.
    """
    # Sums are taken about a value of the column's own, so that an offset costs no precision.
    origin = np.nan_to_num(np.fmax.reduce(columns[:: max(len(columns) // BLOCK, 1)]))
    sums = column_sums(np.hstack([previous, columns]), origin, np.array(coefficients), bands)
    counts, totals, squares = sums[:, :4], sums[:, 4:8], sums[:, 8:12]
    means = totals / np.maximum(counts, 1)
    scatters, joint = (
        np.maximum(squares - totals * means, 0),
        sums[:, 12] - totals[:, 0] * means[:, 3],
    )
    means[:, 0] += origin
    grey, errors, detail, places = (
        Moments(counts[:, k], means[:, k], scatters[:, k]) for k in range(4)
    )
    return Columns(grey, errors, detail, places, joint)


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


def tilt(columns: Columns) -> Series:
    """The rise of a column's best straight line, from the first row of a band to the last.

    Its `pixels` are those of a whole column that would give as precise a line.
    """
    bands, scatter = len(columns.joint), columns.places.scatter
    slopes = columns.joint / np.where(columns.grey.pixels >= MIN_PIXELS, scatter, np.nan)
    return Series(slopes / bands, 12 * bands**2 * scatter)


class RowMeasures(NamedTuple):
    """Each row's mean, variance and mean squared step along a block.

    The first two are NaN if over half of its pixels are missing, and the last if any is.
    """

    mean: np.ndarray
    variance: np.ndarray
    energy: np.ndarray

    def level(self) -> np.ndarray:
        return _centred(self.mean)

    def texture(self, floor: float) -> np.ndarray:
        return _centred(np.log(self.variance + floor))


def row_measures(block: np.ndarray) -> RowMeasures:
    """Measure the rows of a block."""
    return RowMeasures(*row_sums(np.ascontiguousarray(block)))


def _centred(profile: np.ndarray) -> np.ndarray:
    known = profile[np.isfinite(profile)]
    return profile - (np.partition(known, len(known) // 2)[len(known) // 2] if known.size else 0)


def running_means(values: np.ndarray, lengths: Iterable[int]) -> list[np.ndarray]:
    """Means along the last axis over every full window, for each length."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return [(sums[..., length:] - sums[..., :-length]) / length for length in lengths]
