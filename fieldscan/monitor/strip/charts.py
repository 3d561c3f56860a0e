"""Control charts of a series that has a value for each column of a strip."""

from abc import ABC, abstractmethod

import numpy as np

from fieldscan.monitor.strip.alarms import Alarm, Latch, farthest, onset
from fieldscan.monitor.strip.history import Deviations
from fieldscan.monitor.strip.records import WINDOWS, Spread

# A column counts for at most this many times the shortest window's limit, so the long means soon
# forget a gross change, and it still raises an alarm within four columns.
# No whole number of such columns sums to the limit exactly, where rounding would decide.
_CLIP = 2.1
# Columns kept for the scores and for placing the onset.
HISTORY = 2 * WINDOWS[-1]

Words = tuple[str, str]  # for a fall and for a rise; a direction without a word is not watched
Found = tuple[np.ndarray, list[Alarm]]  # a statistic for each column present, and the alarms


class Chart(ABC):
    """Compare some scores of a series with the good images'. Their limits are -1 and 1.

    Parameters
    ----------
    method, words
        For the alarms.
    rate
        False alarms per column.
    """

    def __init__(self, method: str, words: Words, spread: Spread, rate: float) -> None:
        self._method, self._words, self._spread = method, words, spread
        lengths = self._prepare(rate)
        self._latch = Latch(lengths)
        self._sudden = self._squared_limits(rate / len(WINDOWS), np.array(WINDOWS[:1]))[:, 0, 0]
        self._since = 0  # the column of the last alarm, or at which it ended
        # Of the latest columns present: number, unclipped deviation, deviation, and shortfall.
        self._history = np.empty((4, 0))

    @abstractmethod
    def _prepare(self, rate: float) -> np.ndarray:
        """Set the limits, and give the columns that each score spans, shortest first."""

    @abstractmethod
    def _scores(self, history: np.ndarray, count: int) -> np.ndarray:
        """From deviations and shortfalls, each score over its limit in the last `count` columns."""

    def _squared_limits(self, rate: float, lengths: np.ndarray) -> np.ndarray:
        """For means of these lengths: the first of these, plus the shortfall times the second."""
        spread, places, knots = self._spread, np.log(lengths), np.log([1, *WINDOWS])
        critical = np.interp(places, knots[1:], spread.critical_values(rate))
        parts = [
            [spread.column_variance, *spread.variance],
            [WINDOWS[0] * spread.row_variance[0], *spread.row_variance],
        ]
        variances = np.exp([np.interp(places, knots, np.log(part)) for part in parts])
        return (critical**2 * variances)[..., None]

    def push(self, series: Deviations) -> Found:
        """Take the next columns, of which there is at least one."""
        sudden = np.sqrt(self._sudden[0] + self._sudden[1] * series.shortfall)
        clipped = np.clip(series.values, -_CLIP * sudden, _CLIP * sudden)
        old = self._history.shape[1]
        history = np.hstack(
            [self._history, [series.columns, series.raw, clipped, series.shortfall]]
        )
        self._history = history[:, -HISTORY:]
        scores = self._scores(history[2:], len(clipped))
        if not self._words[0]:
            scores = np.maximum(scores, 0)
        statistics = farthest(scores)
        alarms: list[Alarm] = []
        if not self._latch.sign and not (np.abs(statistics) >= 1).any():
            return statistics, alarms
        sizes = (series.recent / sudden).tolist()
        for index, (column, worst) in enumerate(zip(series.columns, statistics, strict=True)):
            standing = self._latch.sign
            if self._latch.step(scores[:, index], worst, sizes[index]):
                past = history[:2, : old + index + 1][:, -HISTORY:]
                reach = max(_CLIP, abs(sizes[index])) * sudden[index]
                alarms.append(self._alarm(past[:, past[0] >= self._since], reach, standing))
                self._since = int(column)
            elif standing and not self._latch.sign:
                self._since = int(column)
        return statistics, alarms

    def _alarm(self, past: np.ndarray, reach: float, standing: int) -> Alarm:
        columns, raw = past
        # A change that follows another starts from where that one had led.
        start = onset(np.clip(raw - (np.median(raw) if standing else 0), -reach, reach))
        detail = self._words[self._latch.sign > 0]
        return Alarm(int(columns[-1]), int(columns[start]), self._method, detail)


class MeanChart(Chart):
    """The running means over each of `WINDOWS`."""

    def _prepare(self, rate: float) -> np.ndarray:
        self._limits = self._squared_limits(rate / len(WINDOWS), np.array(WINDOWS))
        return np.array(WINDOWS)

    def _scores(self, history: np.ndarray, count: int) -> np.ndarray:
        sums, lengths = np.zeros((2, history.shape[1] + 1)), np.array(WINDOWS)[:, None]
        np.cumsum(history, axis=1, out=sums[:, 1:])
        ends = np.arange(sums.shape[1] - count, sums.shape[1])
        starts = ends - lengths
        means, shortfalls = (sums[:, None, ends] - sums.take(starts, 1, mode="clip")) / lengths
        scores = means / np.sqrt(self._limits[0] + self._limits[1] * shortfalls)
        scores[starts < 0] = np.nan
        return scores
