"""Feed a long strip, or a folder of frames, to the strip monitor, and write what it finds."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldscan.batch.output import OutputFolder
from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.inspection import to_grey
from fieldscan.io.discovery import ImageEntry, find_images
from fieldscan.io.images import MAX_PIXELS, read_image
from fieldscan.io.tables import write_table
from fieldscan.monitor.strip import StripMonitor
from fieldscan.monitor.strip.alarms import Alarm
from fieldscan.report.control_chart import ControlChart

ALARMS_TABLE, CHART = "alarms.csv", "chart.png"
_COLUMNS = ("path", "column", "onset", "method", "detail", "strip_column", "strip_onset")
# About this many pixels are read, and made grey, at a time.
_PIECE_PIXELS = 1 << 22

Row = dict[str, Any]


@dataclass
class StripSummary:
    """The counts of a run, and the methods that never had enough columns to judge."""

    columns: int = 0
    alarms: int = 0
    failed: int = 0
    unjudged: list[str] = field(default_factory=list)


def monitor_files(
    path: Path,
    out: Path,
    monitor: StripMonitor,
    *,
    continuous: bool = False,
    max_pixels: int = MAX_PIXELS,
    progress: Callable[[int, int], None],
    announce: Callable[[Row], None],
) -> StripSummary:
    """Watch the images at `path` as one strip, and write the alarms and the chart to `out`.

    Parameters
    ----------
    path, out, max_pixels
    monitor
        One that has seen no columns yet.
    continuous
        Whether each frame starts where the one before it ended.
    progress, announce
        Called with the frames done and their number; and with each alarm's row, as it is raised.
    """
    frames = find_images(path)
    if any(frame.file.resolve() == (out / CHART).resolve() for frame in frames):
        raise FieldscanError(f"{out / CHART}: this input lies where the chart would be written")
    run = _Run(monitor, continuous, max_pixels, announce)
    with OutputFolder(out).claimed((ALARMS_TABLE, CHART), inputs=()):
        write_table(out / ALARMS_TABLE, _COLUMNS, run.rows(path, frames, progress))
        (out / CHART).unlink(missing_ok=True)  # an earlier run's must not outlast its table
        run.chart.save(out / CHART, _title(path, run.summary))
    return run.summary


class _Run:
    """One pass over the frames."""

    def __init__(
        self,
        monitor: StripMonitor,
        continuous: bool,
        max_pixels: int,
        announce: Callable[[Row], None],
    ) -> None:
        self._monitor, self._continuous = monitor, continuous
        self._max_pixels, self._announce = max_pixels, announce
        self._gap = False
        self.chart = ControlChart(monitor.methods)
        self.summary = StripSummary(unjudged=list(monitor.methods))

    def rows(
        self, path: Path, frames: Sequence[ImageEntry], progress: Callable[[int, int], None]
    ) -> Iterator[Row]:
        """The alarms' rows. It raises, so that no table is written, if nothing could be judged."""
        for done, frame in enumerate(frames, start=1):
            try:
                yield from self._watch(frame)
                self._gap = not self._continuous
            except FieldscanError as error:
                if len(frames) == 1:
                    raise
                warnings.warn(f"not watched: {error}", FieldscanWarning, stacklevel=1)
                self.summary.failed += 1
                self._gap = True
            progress(done, len(frames))
        if len(self.summary.unjudged) == len(self._monitor.methods):
            raise FieldscanError(f"{path}: there are too few usable columns to judge")

    def _watch(self, frame: ImageEntry) -> Iterator[Row]:
        summary, first, usable = self.summary, self.summary.columns, False
        image = read_image(frame.file, frame.page, max_pixels=self._max_pixels)
        for pixels in _pieces(image):
            grey = to_grey(pixels)
            usable = usable or not np.isnan(grey).all()
            try:
                reading = self._monitor.push(grey, after_gap=self._gap)
            except FieldscanError as error:
                raise FieldscanError(f"{frame.name}: {error}") from error
            self._gap = False
            self.chart.add(reading)
            summary.columns += grey.shape[1]
            summary.alarms += len(reading.alarms)
            summary.unjudged = [
                method for method in summary.unjudged if np.isnan(reading.statistics[method]).all()
            ]
            for alarm in reading.alarms:
                row = _row(alarm, frame.name, first)
                self._announce(row)
                yield row
        if not usable:
            raise FieldscanError(f"{frame.name}: every pixel is missing")


def _pieces(image: xr.DataArray) -> Iterator[np.ndarray]:
    """Successive ranges of columns. A dask chunk is read once, and only when it is needed."""
    rows, columns = image.shape[:2]
    width = max(_PIECE_PIXELS // max(rows, 1), 1)
    ends = np.cumsum(image.chunks[1]) if image.chunks else np.array([columns])
    start = 0
    while start < columns:
        stop = int(ends.take(np.searchsorted(ends, start + width), mode="clip"))
        block = image[:, start:stop].compute(scheduler="synchronous").to_numpy()
        yield from (block[:, first : first + width] for first in range(0, stop - start, width))
        start = stop


def _row(alarm: Alarm, name: str, first: int) -> Row:
    within = (alarm.column - first, alarm.onset - first)
    values = (name, *within, alarm.method, alarm.detail, alarm.column, alarm.onset)
    return dict(zip(_COLUMNS, values, strict=True))


def _title(path: Path, summary: StripSummary) -> str:
    name = path.absolute().name.encode("utf-8", "replace").decode()
    failures = f"; frames not watched: {summary.failed}" if summary.failed else ""
    return f"{name}: {summary.columns:,} columns{failures}"
