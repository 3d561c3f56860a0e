"""Follow flaws from one window of a strip to the next, and say when each is to be reported."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fieldscan.api.many import DEFECT_COLUMNS, LATER_COLUMNS, defect_rows
from fieldscan.inspection import Detector, Flaw, Limits, Verdict, join, to_dataset

# A flaw that has not ended is reported once it spans so many columns.
_LASTING = 512
# Beyond this span its pixels give way to a summary, so that memory stays bounded.
_LONGEST_KEPT = 1024


@dataclass(frozen=True)
class StripFlaw:
    """A flaw of a strip, with the fields of a scan's table. Columns count along the whole strip.

    Attributes
    ----------
    id
        From 1, in the order first reported. A later report with this id replaces the earlier one.
    reported_at
        The number of columns that had arrived when the flaw was first reported.
    ongoing
        Whether it has not ended yet, and will be reported again.
    """

    id: int
    kind: str
    row: float
    column: float
    min_row: int
    min_column: int
    max_row: int
    max_column: int
    area: int
    length: float
    width: float
    angle: float
    intensity: float
    intensity_se: float
    statistic: float
    p_value: float
    reported_at: int = 0
    ongoing: bool = False
    contrast: float = math.nan
    label: str = ""
    evidence: str = ""
    point_row: int = 0
    point_column: int = 0


@dataclass
class _Track:
    """The pixels still held of a flaw, a summary of its earlier ones, and its last report."""

    flaw: Flaw
    past: StripFlaw | None = None
    report: StripFlaw | None = None


class Tracks:
    """The flaws that later windows may still add to."""

    def __init__(self, detector: Detector, limits: Limits) -> None:
        self._detector, self._limits = detector, limits
        self._open: list[_Track] = []
        self._count = 0

    def advance(self, found: Sequence[Flaw], horizon: int, arrived: int) -> list[StripFlaw]:
        """Take a window's flaws, and give the reports that are due.

        No later window sees the columns before `horizon`.
        """
        reports = self._absorb(found) if found else []
        tracks, self._open = self._open, []
        for track in sorted(tracks, key=lambda track: track.flaw.columns.min()):
            first, last = track.flaw.columns.min(), track.flaw.columns.max()
            if ongoing := bool(last >= horizon):
                self._open.append(track)
                if not (track.report or track.past or last - first >= _LASTING):
                    continue
            whole = _combined(track.past, self._measured(track.flaw))
            if earlier := track.report:
                track.report = replace(
                    whole, id=earlier.id, reported_at=earlier.reported_at, ongoing=ongoing
                )
            elif not self._limits.tolerate(
                whole.length, whole.area, whole.contrast, track.flaw.gross
            ):
                self._count += 1
                track.report = replace(whole, id=self._count, reported_at=arrived, ongoing=ongoing)
            reports += [track.report] if track.report else []
            if ongoing and last - first > _LONGEST_KEPT:
                done = track.flaw.columns < horizon
                track.past = _combined(track.past, self._measured(track.flaw.only(done)))
                track.flaw = track.flaw.only(~done)
        return reports

    def _absorb(self, found: Sequence[Flaw]) -> list[StripFlaw]:
        """Join new flaws to the open ones. Two that were reported apart stay two."""
        found = [self._as_seen_before(flaw) for flaw in found]
        merged = join([*(track.flaw for track in self._open), *found])
        members: list[list[_Track]] = [[] for _ in merged]
        for track in self._open:
            row, column, sign = track.flaw.rows[0], track.flaw.columns[0], track.flaw.sign
            holds = [
                (((f.rows == row) & (f.columns == column)).any(), f.sign == sign) for f in merged
            ]
            members[holds.index(max(holds))].append(track)
        self._open, ended = [], []
        for flaw, tracks in zip(merged, members, strict=True):
            tracks.sort(key=lambda track: track.report.id if track.report else np.inf)
            heir = _Track(flaw, report=tracks[0].report if tracks else None)
            for track in tracks:
                if track.report and track.report is not heir.report:
                    ended.append(replace(track.report, ongoing=False))
                    own = np.isin(_codes(heir.flaw), _codes(track.flaw))
                    heir.flaw = heir.flaw.only(~own)
                elif track.past:
                    heir.past = _combined(heir.past, track.past)
            heir.flaw = heir.flaw if heir.flaw.rows.size else flaw
            self._open.append(heir)
        return ended

    def _as_seen_before(self, flaw: Flaw) -> Flaw:
        """Two windows may take one flaw for a dark one and for one of texture."""
        for other in (track.flaw for track in self._open if track.flaw.sign != flaw.sign):
            shared = np.isin(_codes(flaw), _codes(other)).sum()
            if 2 * shared > min(flaw.rows.size, other.rows.size):
                return replace(flaw, sign=other.sign)
        return flaw

    def _measured(self, flaw: Flaw) -> StripFlaw:
        top, left = int(flaw.rows.min()), int(flaw.columns.min())
        local = replace(flaw, rows=flaw.rows - top, columns=flaw.columns - left)
        shape = (int(local.rows.max()) + 1, int(local.columns.max()) + 1)
        p_value = self._detector.calibration.p_value
        (row,) = defect_rows(to_dataset(Verdict([local], 0, ""), shape, p_value, None, {}))
        for axis, offset in (("row", top), ("column", left)):
            for name in (axis, f"min_{axis}", f"max_{axis}", f"point_{axis}"):
                row[name] += offset
        return StripFlaw(**{name: row[name] for name in (*DEFECT_COLUMNS, *LATER_COLUMNS)})


def _codes(flaw: Flaw) -> np.ndarray:
    """A number for each pixel."""
    return (flaw.columns.astype(np.int64) << 24) + flaw.rows


def _combined(first: StripFlaw | None, second: StripFlaw) -> StripFlaw:
    """Two stretches of one flaw, end to end."""
    if first is None:
        return second
    pair, area = (first, second), first.area + second.area
    means: dict[str, Any] = {
        name: sum(getattr(part, name) * part.area for part in pair) / area
        for name in ("row", "column", "width", "intensity", "contrast")
    }
    direction = sum(part.length * np.exp(2j * np.radians(part.angle)) for part in pair)
    return replace(
        max(pair, key=lambda part: part.area),
        **means,
        min_row=min(first.min_row, second.min_row),
        min_column=min(first.min_column, second.min_column),
        max_row=max(first.max_row, second.max_row),
        max_column=max(first.max_column, second.max_column),
        area=area,
        length=first.length + second.length,
        angle=float(np.angle(direction, deg=True) / 2 % 180),
        intensity_se=math.hypot(*(part.intensity_se * part.area for part in pair)) / area,
        statistic=max(first.statistic, second.statistic),
        p_value=min(first.p_value, second.p_value),
    )
