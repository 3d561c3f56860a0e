"""The tables and pictures of a strip, kept up to date while it is watched."""

import time
from bisect import bisect_right
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from fieldscan.api.many import DEFECT_COLUMNS, LATER_COLUMNS
from fieldscan.api.tracks import StripFlaw
from fieldscan.batch.output import DEFECTS_TABLE, IMAGES_TABLE
from fieldscan.io.discovery import OWNED_NAMES
from fieldscan.io.growing_table import GrowingTable
from fieldscan.monitor.strip.alarms import Alarm
from fieldscan.monitor.strip.monitor import StripReading
from fieldscan.report.control_chart import ControlChart
from fieldscan.report.roll import RollMap

ALARMS_TABLE, CHART, ROLL = "alarms.csv", "chart.png", "roll.png"
_ALARM_COLUMNS = ("path", "column", "onset", "method", "detail", "strip_column", "strip_onset")
_FLAW_COLUMNS = ("path", *DEFECT_COLUMNS, "strip_column", "reported_at", "ongoing", *LATER_COLUMNS)
# Drawing takes about a second.
_SECONDS_BETWEEN_PICTURES = 60.0

Row = dict[str, Any]


class StripOutput:
    """What a run has found. Nothing in `out` changes before the first `write`.

    Parameters
    ----------
    out, methods
        The folder, and the monitor's charts.
    flaws
        Whether flaws are sought too.
    announce
        Called with the row of each alarm, and of each flaw when it is first reported.
    """

    def __init__(
        self, out: Path, methods: Sequence[str], flaws: bool, announce: Callable[[Row], None]
    ) -> None:
        self._out, self._announce = out, announce
        self._alarms = GrowingTable(out / ALARMS_TABLE, _ALARM_COLUMNS)
        self._flaws = GrowingTable(out / DEFECTS_TABLE, _FLAW_COLUMNS) if flaws else None
        self._chart, self._roll = ControlChart(methods), RollMap()
        self._names: list[str] = []
        self._starts: list[int] = []
        self._ongoing: dict[int, Row] = {}
        self._drawn_at = time.monotonic()
        self.alarms = self.flaws = 0
        self.started = False

    def begin_frame(self, name: str, column: int) -> None:
        """The columns from this one on come from the frame of this name."""
        self._names.append(name)
        self._starts.append(column)

    def add_reading(self, reading: StripReading) -> None:
        self._chart.add(reading)
        rows = list(map(self._alarm_row, reading.alarms))
        self._alarms.add(rows)
        self.alarms += len(rows)
        for row in rows:
            self._announce(row)

    def add_flaws(self, flaws: Sequence[StripFlaw]) -> None:
        assert self._flaws is not None
        self._roll.add(flaws)
        final = []
        for flaw in flaws:
            self._ongoing[flaw.id] = row = self._flaw_row(flaw)
            if not flaw.ongoing:
                final.append(self._ongoing.pop(flaw.id))
            if flaw.id > self.flaws:
                self.flaws = flaw.id
                self._announce(row)
        self._flaws.add(final, self._ongoing.values())

    def write(self, *, last: bool = False) -> None:
        """Bring the tables up to date."""
        if not self.started:
            self._remove_earlier_run()
        self.started = True
        for table in filter(None, (self._alarms, self._flaws)):
            table.write(last=last)

    @property
    def pictures_are_due(self) -> bool:
        return self.started and time.monotonic() - self._drawn_at > _SECONDS_BETWEEN_PICTURES

    def draw(self, title: str, shape: tuple[int, int], uninspected: Sequence[range]) -> None:
        """Write the pictures of a strip that has this shape so far."""
        self._drawn_at = time.monotonic()
        self._chart.save(self._out / CHART, title)
        if self._flaws:
            self._roll.save(self._out / ROLL, title, shape, uninspected)

    def _remove_earlier_run(self) -> None:
        """Its pictures and flaws must not outlast its alarms."""
        (self._out / CHART).unlink(missing_ok=True)
        if (mark := self._out / OWNED_NAMES / ROLL).exists():
            (self._out / ROLL).unlink(missing_ok=True)
            if not self._flaws and not holds_a_scan(self._out):
                for path in (self._out / DEFECTS_TABLE, mark.with_name(DEFECTS_TABLE), mark):
                    path.unlink(missing_ok=True)

    def _frame(self, column: float) -> tuple[str, int]:
        index = bisect_right(self._starts, column) - 1
        return self._names[index], self._starts[index]

    def _alarm_row(self, alarm: Alarm) -> Row:
        name, first = self._frame(alarm.column)
        within = (alarm.column - first, alarm.onset - first)
        values = (name, *within, alarm.method, alarm.detail, alarm.column, alarm.onset)
        return dict(zip(_ALARM_COLUMNS, values, strict=True))

    def _flaw_row(self, flaw: StripFlaw) -> Row:
        name, first = self._frame(flaw.column)
        along = ("column", "min_column", "max_column", "point_column")
        within = {key: getattr(flaw, key) - first for key in along}
        return (
            vars(flaw)
            | within
            | {"path": name, "strip_column": flaw.column, "ongoing": int(flaw.ongoing)}
        )


def holds_a_scan(out: Path) -> bool:
    """Whether the table of flaws in this folder belongs to a scan's table of images."""
    return (out / OWNED_NAMES / IMAGES_TABLE).exists() and (out / IMAGES_TABLE).exists()
