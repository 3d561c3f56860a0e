"""Gather the columns into blocks, for the charts that compare the rows."""

import numpy as np

from fieldscan.monitor.strip import features
from fieldscan.monitor.strip.alarms import Alarm
from fieldscan.monitor.strip.dead_rows import DeadRowChart
from fieldscan.monitor.strip.features import BLOCK
from fieldscan.monitor.strip.profiles import ProfileChart


class RowWatch:
    """Run the charts of the rows, and hide the rows that they name from all later charts.

    Parameters
    ----------
    charts
        By method, in the order in which they may name a row.
    floor
        The least variance that a row is credited with.
    """

    def __init__(
        self, rows: int, charts: dict[str, DeadRowChart | ProfileChart], floor: float
    ) -> None:
        self._charts, self._floor = charts, floor
        self._block, self._named = np.empty((rows, BLOCK)), np.zeros(rows, bool)

    def push(
        self, columns: np.ndarray, start: int
    ) -> tuple[dict[str, np.ndarray], list[Alarm], list[int]]:
        """Take the columns from `start` on, and set their faulty rows to NaN.

        Returns
        -------
        The statistics, the alarms, and the places in `columns` from which other rows are hidden.
        """
        statistics = {method: np.full(columns.shape[1], np.nan) for method in self._charts}
        alarms, changes, done = [], [], 0
        while self._charts and done < columns.shape[1]:
            filled = (start + done) % BLOCK
            piece = columns[:, done : done + BLOCK - filled]
            self._block[:, filled : filled + piece.shape[1]] = piece
            piece[self._named] = np.nan
            done += piece.shape[1]
            if (start + done) % BLOCK:
                break
            named, measures = np.zeros_like(self._named), features.row_measures(self._block)
            for method, chart in self._charts.items():
                if isinstance(chart, DeadRowChart):
                    judged = chart.judge(self._block, measures, start + done - 1)
                else:
                    level = method == "row-level"
                    profile = measures.level() if level else measures.texture(self._floor)
                    judged = chart.judge(profile, named, start + done - 1)
                statistics[method][done - 1] = judged[0]
                alarms += judged[1]
                named |= chart.named
            if (named != self._named).any():
                changes.append(done)
            self._named = named
        return statistics, alarms, changes
