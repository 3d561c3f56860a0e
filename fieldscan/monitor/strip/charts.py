"""The control chart of a series that has a value for each column of a strip."""

from dataclasses import dataclass

import numpy as np

from fieldscan.monitor.strip.features import Series
from fieldscan.monitor.strip.spread import WINDOWS, Spread

# After an alarm a chart stays silent until it is back within this share of its limits.
_REARM = 0.6
# A column counts for at most this many times the shortest window's limit, so a seam between two
# frames or one glitched line raises nothing, and a gross change raises an alarm in four columns.
_CLIP = 2.0
# Columns kept for placing the onset, and the weight, in columns, of the good images in that fit.
_HISTORY = 2 * WINDOWS[-1]
_ANCHOR = 8
_LENGTHS = np.array(WINDOWS)[:, None]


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
        # Each window's squared limit is the first of these plus the shortfall times the second.
        critical = spread.critical_values(rate / len(WINDOWS))
        self._limits = (critical**2 * [spread.variance, spread.row_variance])[..., None]
        self._armed_at: int | None = 0  # the column; None while an alarm stands
        # Of the latest columns that were present: number, deviation, and shortfall of 1 / rows.
        self._history = np.empty((3, 0))

    def push(self, series: Series, start: int) -> tuple[np.ndarray, list[Alarm]]:
        """Take columns from `start` on; give their statistics (the limits are +-1) and alarms."""
        values, pixels = series.values.ravel(), series.pixels.ravel()
        present = np.flatnonzero(np.isfinite(values))
        # More rows than the good images had earn nothing: what rows share does not average out.
        shortfall = np.maximum(1 / pixels[present] - 1 / self._spread.rows, 0)
        bound = _CLIP * np.sqrt(self._limits[0, 0] + self._limits[1, 0] * shortfall)
        deviations = np.clip(values[present] - self._spread.mean, -bound, bound)
        old = self._history.shape[1]
        history = np.hstack([self._history, [start + present, deviations, shortfall]])
        self._history = history[:, -_HISTORY:]

        scores = self._scores(history[1:], len(present))
        alarms = []
        for index in self._crossings(np.abs(scores)):
            column = start + int(present[index])
            if self._armed_at is None:
                self._armed_at = column
                continue
            past = history[:, : old + index + 1][:, -_HISTORY:]
            columns, recent, _ = past[:, past[0] >= self._armed_at]  # clear of the last alarm
            onset, detail = int(columns[_onset(recent)]), self._directions[int(scores[index] > 0)]
            alarms.append(Alarm(column, onset, self._method, detail))
            self._armed_at = None
        statistics = np.full(len(values), np.nan)
        statistics[present] = scores
        return statistics, alarms

    def _scores(self, history: np.ndarray, count: int) -> np.ndarray:
        """For the last `count` columns, the running mean that is farthest out, over its limit."""
        sums = np.zeros((2, history.shape[1] + 1))
        np.cumsum(history, axis=1, out=sums[:, 1:])
        ends = np.arange(sums.shape[1] - count, sums.shape[1])
        starts = ends - _LENGTHS
        means, shortfalls = (sums[:, None, ends] - sums.take(starts, 1, mode="clip")) / _LENGTHS
        scores = means / np.sqrt(self._limits[0] + self._limits[1] * shortfalls)
        scores[starts < 0] = np.nan
        highest, lowest = np.fmax.reduce(scores), np.fmin.reduce(scores)
        return np.copysign(np.maximum(highest, -lowest), highest + lowest)

    def _crossings(self, sizes: np.ndarray) -> list[int]:
        """Where, by turns, the limit is passed and the chart is calm again."""
        decisive = np.flatnonzero((sizes >= 1) | (sizes < _REARM))
        calm = np.append(self._armed_at is not None, sizes[decisive] < _REARM)
        return decisive[calm[:-1] != calm[1:]].tolist()


def _onset(deviations: np.ndarray) -> int:
    """The start of the step or ramp, lasting to the end, that fits best by least squares."""
    total = len(deviations) + _ANCHOR
    centred = deviations[::-1] - deviations.sum() / total
    length = np.arange(1.0, len(deviations) + 1)
    step, heights = np.cumsum(centred), np.cumsum(length)
    step_gain = step**2 / (length - length**2 / total)
    ramp_gain = np.cumsum(step) ** 2 / (np.cumsum(length**2) - heights**2 / total)
    return len(deviations) - 1 - int(np.maximum(step_gain, ramp_gain).argmax())
