"""Squared innovations and ELL, in forms that cost next to nothing a column.

`fieldscan.monitor.detectors` has the general forms, whose cost grows with the cube of the rows.
"""

import numpy as np

from fieldscan.monitor.strip.charts import HISTORY, Chart
from fieldscan.monitor.strip.features import BLOCK
from fieldscan.monitor.strip.history import windows
from fieldscan.monitor.strip.records import WINDOWS, Spread

# The times, in columns, among which that of the state's decay is chosen.
_TIMES = 2.0 ** np.arange(1, 15)
# Neither the state nor the noise gets less than this share of a column's variance.
_LEAST_SHARE = 1e-3


class SquaredChart(Chart):
    """Semoushin's scheme B on the texture: the sum of the field's squared innovations over a block.

    The paper's limit takes them for independent and of known variance. On a real surface they are
    neither, so the log of the sum is compared with the good images' instead.
    """

    def _prepare(self, rate: float) -> np.ndarray:
        spread, self._seen = self._spread, 0
        self._limits = self._squared_limits(rate, np.array([BLOCK]))
        # The log of a mean exceeds the mean of the logs by about half their variance.
        self._bias = (spread.column_variance - spread.variance[WINDOWS.index(BLOCK)]) / 2
        return np.array([BLOCK])

    def _scores(self, history: np.ndarray, count: int) -> np.ndarray:
        logs, shortfall = (windows(series, BLOCK, count) for series in history)
        shortfall = shortfall.mean(axis=1)
        bias = self._bias + WINDOWS[0] * self._spread.row_variance[0] * shortfall / 2
        excess = np.log(np.exp(logs).mean(axis=1)) - bias
        scores = excess / np.sqrt(self._limits[0] + self._limits[1] * shortfall)
        scores[:, (self._seen + 1 + np.arange(count)) % BLOCK != 0] = np.nan
        self._seen += count
        return scores


class EllChart(Chart):
    """Vaswani's ELL for a scalar state, of which the series is a noisy measurement.

    In the steady state ELL is (m^2 + P - S) / 2S, for the filtered mean m, its error variance P
    and the state's variance S. A limit on it is a limit on m, which is charted with its sign.
    """

    def _prepare(self, rate: float) -> np.ndarray:
        decay, state, noise = scalar_model(self._spread)
        taps = filter_taps(decay, state, noise)
        self._taps = taps / taps.sum()
        # A running mean of this length is as noisy, and lends its limit.
        length = np.array([1 / (self._taps @ self._taps)])
        self._limits = self._squared_limits(rate, length)
        return length

    def _scores(self, history: np.ndarray, count: int) -> np.ndarray:
        padded = np.pad(history, ((0, 0), (HISTORY - 1, 0)))[:, history.shape[1] - count :]
        mean, shortfall = (np.convolve(series, self._taps, "valid") for series in padded)
        return mean / np.sqrt(self._limits[0] + self._limits[1] * shortfall)


def scalar_model(spread: Spread) -> tuple[float, float, float]:
    """The decay, and the variances of state and noise, whose running means best match `spread`."""
    lengths, fits = np.array([1.0, *WINDOWS]), []
    measured = np.array([spread.column_variance, *spread.variance])
    for decay in np.exp(-1 / _TIMES):
        gap = 1 - decay
        kept = ((1 + decay) * lengths - 2 * decay * (1 - decay**lengths) / gap) / gap / lengths**2
        design = np.column_stack([kept, 1 / lengths]) / measured[:, None]
        variances = np.linalg.lstsq(design, np.ones(len(lengths)))[0]
        variances = np.maximum(variances, _LEAST_SHARE * measured[0])
        fits.append((np.square(np.log(design @ variances)).sum(), decay, *variances))
    _, decay, state, noise = min(fits)
    return decay, state, noise


def filter_taps(decay: float, state: float, noise: float) -> np.ndarray:
    """The weight of each measurement, the latest first, in the steady filter's mean."""
    drive = state * (1 - decay**2)
    half = (drive - noise * (1 - decay**2)) / 2
    predicted = half + np.sqrt(half**2 + drive * noise)  # the root of the Riccati equation
    gain = predicted / (predicted + noise)
    return gain * (decay * (1 - gain)) ** np.arange(HISTORY)
