"""Series set against their own recent past: to take out glitches, and to show steps."""

from typing import NamedTuple

import numpy as np

from fieldscan.monitor.strip.features import Series, running_means
from fieldscan.monitor.strip.records import WINDOWS, Spread

# A glitch spoils at most this many values: two columns, and one that is predicted from them.
GLITCH = 3
# It lies this many deviations of a column from the median of the latest values. Gross ones are
# also counted apart, or the mild outliers of a smooth surface would use up their allowance.
_OUTLYING = np.array([[4.0], [12.0]])
# More glitched values than this, in so many columns, are a fault.
_FORGIVEN, _MEMORY = 8, 128
# A step is measured against the mean of _REFERENCE columns that ended _LAG columns ago: soon
# enough to follow a surface's slow variation, and late enough to be clear of the step itself.
_REFERENCE, _LAG = 64, 32


class Deviations(NamedTuple):
    """The columns at which a series is present, less the good images' mean.

    Attributes
    ----------
    columns
        Their numbers along the strip.
    values, raw, recent
        With glitches taken out; as measured; and the median of the last few.
    shortfall
        See `Spread.shortfall`.
    """

    columns: np.ndarray
    values: np.ndarray
    raw: np.ndarray
    recent: np.ndarray
    shortfall: np.ndarray


class Deglitcher:
    """Put the median of the latest values in place of a few that lie far from it.

    A small change passes at once, and a gross one from its fourth column.
    """

    def __init__(self, spread: Spread) -> None:
        self._spread = spread
        # What the first of the running means does not share with single columns.
        self._variance = max(spread.column_variance - spread.variance[0], 0) / (1 - 1 / WINDOWS[0])
        self._past, self._outliers = np.zeros(2 * GLITCH), np.zeros((2, _MEMORY), bool)

    def push(self, series: Series, start: int) -> Deviations:
        """Take the columns from `start` on."""
        spread, present = self._spread, np.flatnonzero(np.isfinite(series.values))
        raw = series.values.ravel()[present] - spread.mean
        shortfall = spread.shortfall(series.pixels.ravel()[present])
        joined = np.append(self._past, raw)
        self._past = joined[len(raw) :]
        recent = np.sort(windows(joined, 2 * GLITCH + 1, len(raw)))[:, GLITCH]
        variance = self._variance + WINDOWS[0] * spread.row_variance[0] * shortfall
        outlying = np.square(raw - recent) > _OUTLYING**2 * variance
        outliers = np.hstack([self._outliers, outlying])
        self._outliers, counts = outliers[:, len(raw) :], np.cumsum(outliers, axis=1)
        glitched = (outlying & (counts[:, _MEMORY:] - counts[:, :-_MEMORY] <= _FORGIVEN)).any(0)
        return Deviations(start + present, np.where(glitched, recent, raw), raw, recent, shortfall)


class Contrast:
    """Turn a series into its departure from its own recent past."""

    def __init__(self, bands: int) -> None:
        self._past = np.empty((bands, 0))

    def push(self, series: Series) -> Series:
        """Take the next columns. The result is missing until enough of them have passed."""
        # After a gap, the first few values may still be the medians of what came before it.
        span = GLITCH + _REFERENCE + _LAG
        present = np.flatnonzero(np.isfinite(series.values).all(axis=0))
        values = np.hstack([self._past, series.values[:, present]])
        self._past = values[:, -span:]
        contrast = np.full(series.values.shape, np.nan)
        if (ready := values.shape[1] - span) > 0:
            (reference,) = running_means(values[:, GLITCH:], [_REFERENCE])
            contrast[:, present[-ready:]] = values[:, span:] - reference[:, :ready]
        return Series(contrast, series.pixels)


def windows(values: np.ndarray, length: int, count: int) -> np.ndarray:
    """The `length` values up to each of the last `count`, with NaN before the first value."""
    padded = np.append(np.full(length - 1, np.nan), values)
    return padded[np.arange(len(values) - count, len(values))[:, None] + np.arange(length)]
