"""Dead rows: how little the rows of good images vary, and a chart for rows that vary less."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from fieldscan.monitor.strip.charts import Alarm
from fieldscan.monitor.strip.features import BLOCK, MIN_PIXELS

# Below this share of the typical row's activity, a row of a good image lies in glare or shadow.
_STILL = 0.01
# A dead row is this many times less active, and still for this many times as long, as a good one.
_MARGIN = 2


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

    def limit(self, rate: float) -> float:
        """The value, under a gamma law, for `rate` false alarms a row and column."""
        shape = 1 / max(self.log_variance, 2 / BLOCK) + 0.5
        return min(float(gammaincinv(shape, rate * BLOCK)) / shape, self.lowest / _MARGIN)


def _activity(block: np.ndarray) -> tuple[np.ndarray, float]:
    """Each row's mean squared step along a block, relative to the typical row's; and the latter.

    A row is NaN if it has missing pixels, and all are if the typical row is constant.
    """
    steps = np.diff(block, axis=1)
    energy = np.einsum("ij,ij->i", steps, steps) / steps.shape[1]
    known = np.sort(energy[np.isfinite(energy)])
    typical = float(known[len(known) // 2]) if len(known) >= MIN_PIXELS else 0.0
    return energy / (typical or np.nan), typical


class ActivityTally:
    """Sums from which an `Activity` follows, gathered an image at a time."""

    def __init__(self) -> None:
        self._log_squares, self._count, self._lowest, self._longest_still = 0.0, 0, 1.0, 0
        self._images = self._images_with_still_rows = 0

    def add(self, image: np.ndarray) -> None:
        """Take an image. One that is narrower than a block counts as a block."""
        rows, columns = image.shape
        if columns < 2:
            return
        still, starts = np.zeros(rows, int), range(0, max(columns - BLOCK, 0) + 1, BLOCK)
        for start in starts:
            with np.errstate(invalid="ignore"):  # infinite pixels are missing
                activity = _activity(image[:, start : start + BLOCK].astype(float))[0]
            still = (still + 1) * (activity < _STILL)
            self._longest_still = max(self._longest_still, int(still.max()))
            lively = activity[(activity >= _STILL) & (activity < np.inf)]
            self._lowest = float(lively.min(initial=self._lowest))
            self._log_squares += float(np.square(np.log(lively)).sum())
            self._count += lively.size
        self._images += 1
        self._images_with_still_rows += int(still.max() == len(starts))

    def activity(self) -> Activity | None:
        """The result, or None if rows that never vary are the rule, as with a plain backdrop."""
        if not self._count or 2 * self._images_with_still_rows > self._images:
            return None
        return Activity(self._log_squares / self._count, self._lowest, self._longest_still)


class RowChart:
    """Find rows that have stopped varying, a block of columns at a time, and blank them.

    Parameters
    ----------
    rows, good
        The height of the strip, and what the good images showed.
    rate
        False alarms per column.
    """

    def __init__(self, rows: int, good: Activity, rate: float) -> None:
        self._limit = good.limit(rate / rows)
        self._patience = _MARGIN * good.longest_still + 1
        self._blocks = np.full((rows, 2 * BLOCK), np.nan)  # the last one, and the one being filled
        # For each row: the blocks on end below the limit, and the column at which they began.
        self._low, self._onsets = np.zeros((2, rows), int)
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
        activity, typical = _activity(self._blocks[:, BLOCK:])
        low, revival = activity < self._limit, np.sqrt(self._limit)
        if (fresh := low & (self._low == 0)).any():
            calm = np.diff(self._blocks[fresh]) ** 2 <= revival * typical
            self._onsets[fresh] = column - calm[:, ::-1].cumprod(axis=1).sum(axis=1)
        self._low = np.where(np.isnan(activity), self._low, (self._low + 1) * low)
        dying = np.flatnonzero(low & (self._low >= self._patience) & ~self._dead)
        self._dead[dying] = True
        self._dead[activity > revival] = False

        # On a log scale: 0 for the typical row, 1 at the limit, and at most 2. A row that has not
        # been low for long enough stays below 1.
        depths = np.log(np.maximum(activity, self._limit**2)) / np.log(self._limit)
        statistic = np.fmax.reduce(np.where(low & ~self._dead, self._low / self._patience, depths))
        if not dying.size:
            return statistic, None
        return statistic, Alarm(column, int(self._onsets[dying].min()), "dead-row", _name(dying))


def _name(rows: np.ndarray) -> str:
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    names = [f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return ("row " if len(rows) == 1 else "rows ") + " ".join(names)
