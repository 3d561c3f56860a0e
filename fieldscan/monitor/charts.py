"""Control charts on the columns of a strip: running means of a series, and dead rows."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from fieldscan.monitor import features
from fieldscan.monitor.features import BLOCK, Series
from fieldscan.monitor.spread import WINDOWS, Spread, running_means

# After an alarm a chart stays silent until it is back within this share of its limits.
_REARM = 0.6
# A column counts for at most this many times the shortest window's limit, so a seam between two
# frames or one glitched line raises nothing, and a gross change raises an alarm in four columns.
_CLIP = 2.0
# Columns kept for placing the onset, and the weight, in columns, of the good images in that fit.
_HISTORY = 2 * WINDOWS[-1]
_ANCHOR = 8
# A row is dead only if it is this much less active than any row of the good images.
_ACTIVITY_MARGIN = 0.5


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
        The chart that raised it: "level", "texture" or "dead-row".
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
        for window, means in enumerate(running_means(history, np.array(WINDOWS))):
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


def dead_row_limit(variance: float, lowest: float, rate: float) -> float:
    """The relative activity below which a row is dead, for `rate` false alarms a row and column.

    Activity is taken as gamma-distributed, with `variance` the variance of its log.
    """
    shape = 1 / max(variance, 2 / BLOCK) + 0.5
    return min(float(gammaincinv(shape, rate * BLOCK)) / shape, _ACTIVITY_MARGIN * lowest)


class RowChart:
    """Find rows that have stopped varying, a block of columns at a time, and blank them."""

    def __init__(self, rows: int, limit: float) -> None:
        self._limit = limit
        self._blocks = np.full((rows, 2 * BLOCK), np.nan)  # the last one, and the one being filled
        self._dead = np.zeros(rows, bool)

    def push(self, columns: np.ndarray, start: int) -> tuple[np.ndarray, list[Alarm]]:
        """Take columns from `start` on; give their statistics (the limit is 1) and alarms.

        Rows known to be dead are set to NaN in `columns`, so that the other charts carry on.
        """
        statistics, alarms = np.full(columns.shape[1], np.nan), []
        done = 0
        while done < columns.shape[1]:
            filled = (start + done) % BLOCK
            piece = columns[:, done : done + BLOCK - filled]
            self._blocks[:, BLOCK + filled :][:, : piece.shape[1]] = piece
            piece[self._dead] = np.nan
            done += piece.shape[1]
            if (start + done) % BLOCK == 0:
                statistics[done - 1], alarm = self._judge(start + done - 1)
                alarms += [alarm] if alarm else []
                self._blocks[:, :BLOCK] = self._blocks[:, BLOCK:]
        return statistics, alarms

    def _judge(self, column: int) -> tuple[float, Alarm | None]:
        activity, typical = features.activity(self._blocks[:, BLOCK:])
        dying = np.flatnonzero((activity < self._limit) & ~self._dead)
        self._dead[dying] = True
        self._dead[activity > np.sqrt(self._limit)] = False
        # On a log scale: 0 for the typical row, 1 at the limit, and at most 2.
        statistic = np.log(np.maximum(np.fmin.reduce(activity), self._limit**2)) / np.log(
            self._limit
        )
        if not dying.size:
            return statistic, None
        steps = np.diff(self._blocks[dying[0]]) ** 2
        lively = np.flatnonzero(~(steps <= np.sqrt(self._limit) * typical))
        onset = column - len(steps) + (int(lively[-1]) + 1 if lively.size else 0)
        return statistic, Alarm(column, onset, "dead-row", _name_rows(dying))


def _name_rows(rows: np.ndarray) -> str:
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    names = [f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return ("row " if len(rows) == 1 else "rows ") + " ".join(names)
