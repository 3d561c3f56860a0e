"""What the charts learn from good images, and the sizes on which stored models depend."""

from dataclasses import dataclass

import numpy as np

# Lengths of the running means that are charted: short for sudden changes, long for slow ones.
WINDOWS = (8, 16, 32, 64, 128, 256)
# The neighbours, as (row offset, column offset), from which a pixel is predicted.
NEIGHBOURS = ((-1, -1), (0, -1), (1, -1), (-1, 0))
# The onsets tried for a jump, and the taps of its whitening filter: several periods of a weave.
AGES = 32
# The widths of the bands that are tried at every row. One that is found may take any width.
WIDTHS = (1, 2, 4, 8, 16, 32)
# Student's law has a variance only above two degrees of freedom.
LEAST_FREEDOM = 2.5


@dataclass(frozen=True)
class Spread:
    """The good images' running means of one series. Tuples have an entry for each of `WINDOWS`.

    Attributes
    ----------
    mean, column_variance
        Of single columns.
    rows
        The (harmonic) mean number of pixels in a column.
    variance
        Of a running mean about `mean`, with the variation between images and the error of `mean`.
    freedom
        The degrees of freedom with which `variance` is known.
    row_variance
        What a mean over fewer rows gains in variance, per unit of 1 / rows.
    """

    mean: float
    column_variance: float
    rows: float
    variance: tuple[float, ...]
    freedom: tuple[float, ...]
    row_variance: tuple[float, ...]

    def shortfall(self, pixels: np.ndarray) -> np.ndarray:
        """By how much 1 / rows exceeds the good images'.

        More rows than they had earn nothing: what rows share does not average out.
        """
        return np.maximum(1 / np.maximum(pixels, 1) - 1 / self.rows, 0)

    def column_variance_at(self, shortfall: np.ndarray) -> np.ndarray:
        """Of a single column with fewer rows."""
        return self.column_variance + WINDOWS[0] * self.row_variance[0] * shortfall

    def critical_values(self, rate: float) -> np.ndarray:
        """Standard scores that each running mean crosses at most `rate` times a column.

        A Gaussian sequence with lag-one correlation c leaves the band +-h at a rate below
        arccos(c) / pi * exp(-h^2 / 2) (Rice's formula). Averaged over the error of a variance
        with n degrees of freedom, the exponential becomes (1 + h^2 / n)^(-n / 2).
        """
        freedom = np.array(self.freedom)
        correlation = 1 - self.column_variance / (np.square(WINDOWS) * self.variance)
        crossings = np.arccos(np.clip(correlation, 0, 1)) / np.pi
        surprise = np.log(np.maximum(crossings / rate, np.e))
        return np.sqrt(freedom * np.expm1(2 * surprise / freedom))


@dataclass(frozen=True)
class Activity:
    """How much the rows of the good images vary along a block, relative to the typical row.

    Attributes
    ----------
    log_variance, lowest
        The mean square of the log, and the least value, among rows that were not still.
    longest_still
        The most blocks on end for which a row was still.
    """

    log_variance: float
    lowest: float
    longest_still: int


@dataclass(frozen=True)
class Law:
    """An autoregression, and how its scores for several shapes of fault stray on good images.

    Attributes
    ----------
    covariance
        Of the sequence, from lag 0 on.
    deviation, freedom
        For each shape, the score's root mean square and the degrees of freedom of Student's law
        with the same kurtosis.
    tail
        For each shape, the scale of the exponential law that would give the largest score seen.
    """

    covariance: tuple[float, ...]
    deviation: tuple[float, ...]
    freedom: tuple[float, ...]
    tail: tuple[float, ...]


@dataclass(frozen=True)
class Profiles:
    """How one measure of a row, such as its level, varies from row to row.

    Attributes
    ----------
    law
        For a strip of any height.
    pattern, about_pattern
        What the good images share, row by row, and the law of the rest. Only good images of one
        height give these, and they serve only a strip of that height.
    """

    law: Law
    pattern: tuple[float, ...]
    about_pattern: Law | None
