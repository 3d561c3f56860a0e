"""The control chart of a series that has a value for each column of a strip."""

from dataclasses import dataclass

import numpy as np

from fieldscan.monitor.features import Series, running_means
from fieldscan.monitor.spread import WINDOWS, Spread

# After an alarm a chart stays silent until it is back within this share of its limits.
_REARM = 0.6
# A column counts for at most this many times the shortest window's limit, so a seam between two
# frames or one glitched line raises nothing, and a gross change raises an alarm in four columns.
_CLIP = 2.0
# Columns kept for placing the onset, and the weight, in columns, of the good images in that fit.
_HISTORY = 2 * WINDOWS[-1]
_ANCHOR = 8


@dataclass(frozen=True)
class Alarm:
    """A change in a strip. Columns count from 0 at the first one pushed.

    Attributes
    ----------
    column
        Where the alarm was raised.
    onset
        Where the change is estimated to have started.
    method
        The chart that raised it: "level", "texture", "texture-step" or "dead-row".
    detail
        "brighter" or "darker"; "rougher" or "smoother"; or the rows that died.
    """

    column: int
    onset: int
    method: str
    detail: str


class MeanChart:
    """Compare the running means of a series, over each of `WINDOWS`, with the good images'.

    Parameters
    ----------
    method, directions
        For the alarms: the chart's name, and the words for a fall and for a rise.
    rate
        False alarms per column.
    """

    def __init__(
        self, method: str, directions: tuple[str, str], spread: Spread, rate: float
    ) -> None:
        self._method, self._directions, self._spread = method, directions, spread
        self._critical = spread.critical_values(rate / len(WINDOWS))
        self._armed = True
        # Of the latest columns that were present: number, deviation, and shortfall of 1 / rows.
        self._history = np.empty((3, 0))

    def push(self, series: Series, start: int) -> tuple[np.ndarray, list[Alarm]]:
        """Take columns from `start` on; give their statistics (the limits are +-1) and alarms."""
        values, pixels = series.values.ravel(), series.pixels.ravel()
        present = np.flatnonzero(np.isfinite(values))
        # More rows than the good images had earn nothing: what rows share does not average out.
        shortfall = np.maximum(1 / pixels[present] - 1 / self._spread.rows, 0)
        bound = _CLIP * self._limit(0, shortfall)
        deviations = np.clip(values[present] - self._spread.mean, -bound, bound)
        old = self._history.shape[1]
        history = np.hstack([self._history, [start + present, deviations, shortfall]])
        self._history = history[:, -_HISTORY:]

        scores = self._scores(history[1:], len(present))
        alarms = []
        for index in self._excursions(np.abs(scores)):
            columns, recent, _ = history[:, : old + index + 1][:, -_HISTORY:]
            onset, detail = int(columns[_onset(recent)]), self._directions[int(scores[index] > 0)]
            alarms.append(Alarm(int(columns[-1]), onset, self._method, detail))
        statistics = np.full(len(values), np.nan)
        statistics[present] = scores
        return statistics, alarms

    def _limit(self, window: int, shortfall: np.ndarray) -> np.ndarray:
        variance = self._spread.variance[window] + self._spread.row_variance[window] * shortfall
        return self._critical[window] * np.sqrt(variance)

    def _scores(self, history: np.ndarray, count: int) -> np.ndarray:
        """For the last `count` columns, the running mean that is farthest out, over its limit."""
        scores = np.full(count, np.nan)
        for window, means in enumerate(running_means(history, WINDOWS)):
            full = min(count, means.shape[1])
            if full:
                score = means[0, -full:] / self._limit(window, means[1, -full:])
                best = scores[-full:]
                np.copyto(best, score, where=~(np.abs(best) >= np.abs(score)))
        return scores

    def _excursions(self, sizes: np.ndarray) -> list[int]:
        """Where the limit is passed for the first time since the chart was last calm."""
        decisive = np.flatnonzero((sizes >= 1) | (sizes < _REARM))
        calm = np.append(self._armed, sizes[decisive] < _REARM)
        self._armed = bool(calm[-1])
        return decisive[calm[:-1] & ~calm[1:]].tolist()


def _onset(deviations: np.ndarray) -> int:
    """The start of the step or ramp, lasting to the end, that fits best by least squares."""
    total = len(deviations) + _ANCHOR
    centred = deviations[::-1] - deviations.sum() / total
    length = np.arange(1.0, len(deviations) + 1)
    step, heights = np.cumsum(centred), np.cumsum(length)
    step_gain = step**2 / (length - length**2 / total)
    ramp_gain = np.cumsum(step) ** 2 / (np.cumsum(length**2) - heights**2 / total)
    return len(deviations) - 1 - int(np.maximum(step_gain, ramp_gain).argmax())
