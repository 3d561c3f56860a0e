"""Dead rows: how little the rows of good images vary, and a chart for rows that vary less."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincinv

from fieldscan.monitor.strip.alarms import Alarm, name_rows
from fieldscan.monitor.strip.features import BLOCK, MIN_PIXELS, RowMeasures
from fieldscan.monitor.strip.records import Activity

# Below this share of the typical row's activity, a row of a good image lies in glare or shadow.
_STILL = 0.01
# A dead row is this many times less active, and still for this many times as long, as a good one.
_MARGIN = 2


def _limit(good: Activity, rate: float) -> float:
    """The activity, under a gamma law, for `rate` false alarms a row and column."""
    shape = 1 / max(good.log_variance, 2 / BLOCK) + 0.5
    return min(float(gammaincinv(shape, rate * BLOCK)) / shape, good.lowest / _MARGIN)


def _activity(measures: RowMeasures, most: float = np.inf) -> tuple[np.ndarray, float]:
    """Each row's mean squared step along a block, relative to the typical row's; and the latter.

    A row is NaN if it has missing pixels, and all are if the typical row is constant. The typical
    row counts for at `most`.
    """
    energy = measures.energy
    known = np.sort(energy[np.isfinite(energy)])
    typical = float(known[len(known) // 2]) if len(known) >= MIN_PIXELS else 0.0
    return energy / (min(typical, most) or np.nan), typical


class ActivityTally:
    """Sums from which an `Activity` follows, gathered an image at a time."""

    def __init__(self) -> None:
        self._log_squares, self._count, self._lowest, self._longest_still = 0.0, 0, 1.0, 0
        self._images = self._images_with_still_rows = 0

    def add(self, blocks: Sequence[RowMeasures]) -> None:
        """Take the blocks of an image."""
        if not blocks:
            return
        still = np.zeros(len(blocks[0].energy), int)
        for block in blocks:
            activity = _activity(block)[0]
            still = (still + 1) * (activity < _STILL)
            self._longest_still = max(self._longest_still, int(still.max()))
            lively = activity[(activity >= _STILL) & (activity < np.inf)]
            self._lowest = float(lively.min(initial=self._lowest))
            self._log_squares += float(np.square(np.log(lively)).sum())
            self._count += lively.size
        self._images += 1
        self._images_with_still_rows += int(still.max() == len(blocks))

    def activity(self) -> Activity | None:
        """The result, or None if rows that never vary are the rule, as with a plain backdrop."""
        if not self._count or 2 * self._images_with_still_rows > self._images:
            return None
        return Activity(self._log_squares / self._count, self._lowest, self._longest_still)


class DeadRowChart:
    """Name the rows that have stopped varying, a block of columns at a time.

    Parameters
    ----------
    rows, good
        The height of the strip, and what the good images showed.
    rate
        False alarms per column.
    """

    def __init__(self, rows: int, good: Activity, rate: float) -> None:
        self._limit = _limit(good, rate / rows)
        self._patience = _MARGIN * good.longest_still + 1
        self._typical = (0.0, 0.0)  # of the last two blocks
        self._before = np.full((rows, BLOCK), np.nan)
        # For each row: the blocks on end below the limit, and the column at which they began.
        self._low, self._onsets = np.zeros((2, rows), int)
        self.named = np.zeros(rows, bool)

    def judge(
        self, block: np.ndarray, measures: RowMeasures, column: int
    ) -> tuple[float, list[Alarm]]:
        """Take the block that ends at `column`; give the statistic (the limit is 1) and alarms."""
        # A glitch, which may lie in two blocks, makes the rows that it spares look still.
        most = min((each for each in self._typical if each), default=np.inf)
        activity, typical = _activity(measures, most)
        self._typical = (self._typical[1], typical)
        low, revival = activity < self._limit, np.sqrt(self._limit)
        if (fresh := low & (self._low == 0)).any():
            steps = np.diff(np.hstack([self._before[fresh], block[fresh]]))
            calm = steps**2 <= revival * min(typical, most)
            self._onsets[fresh] = column - calm[:, ::-1].cumprod(axis=1).sum(axis=1)
        self._before[:] = block
        self._low = np.where(np.isnan(activity), self._low, (self._low + 1) * low)
        dying = np.flatnonzero(low & (self._low >= self._patience) & ~self.named)
        self.named[dying] = True
        self.named[activity > revival] = False

        # On a log scale: 0 for the typical row, 1 at the limit, and at most 2. A row that has not
        # been low for long enough stays below 1.
        depths = np.log(np.maximum(activity, self._limit**2)) / np.log(self._limit)
        statistic = np.fmax.reduce(np.where(low & ~self.named, self._low / self._patience, depths))
        if not dying.size:
            return statistic, []
        onset = int(self._onsets[dying].min())
        return statistic, [Alarm(column, onset, "dead-row", name_rows(dying))]
