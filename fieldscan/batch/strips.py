"""Feed a long strip, or a folder of frames, to the strip monitor and the strip scanner."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldscan.api.stream import StripScanner
from fieldscan.batch.output import DEFECTS_TABLE, OutputFolder
from fieldscan.batch.repeats import Repeats, frame_digest
from fieldscan.batch.strip_output import ALARMS_TABLE, CHART, ROLL, Row, StripOutput, holds_a_scan
from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.inspection import to_grey
from fieldscan.io.discovery import ImageEntry, find_images
from fieldscan.io.images import MAX_PIXELS, doubts_of, read_image
from fieldscan.monitor.strip.monitor import StripMonitor

# About this many pixels are read, made grey and judged before the tables are brought up to date.
_PIECE_PIXELS = 1 << 20


@dataclass
class StripSummary:
    """The counts of a run, and the methods that never had enough columns to judge.

    `failed` counts frames, and `uninspected` the columns in which flaws were sought in vain.
    """

    columns: int = 0
    alarms: int = 0
    flaws: int = 0
    failed: int = 0
    uninspected: int = 0
    unjudged: list[str] = field(default_factory=list)


def monitor_files(
    path: Path,
    out: Path,
    monitor: StripMonitor,
    scanner: StripScanner | None = None,
    *,
    continuous: bool = False,
    max_pixels: int = MAX_PIXELS,
    heights: bool = False,
    reading: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None],
    announce: Callable[[Row], None],
) -> StripSummary:
    """Watch the images at `path` as one strip, and write what is found to `out` as the run goes.

    Parameters
    ----------
    path, out, max_pixels, heights
    monitor, scanner
        Ones that have seen no columns yet. Without a scanner, no flaws are sought.
    continuous
        Whether each frame starts where the one before it ended.
    reading
        Further arguments of `read_image`.
    progress, announce
        Called with the frames done and their number; and with each new alarm's or flaw's row.
    """
    frames = find_images(path, heights=heights)
    names = (ALARMS_TABLE, CHART, *((DEFECTS_TABLE, ROLL) if scanner else ()))
    files = {frame.file.resolve() for frame in frames}
    for picture in (out / CHART, out / ROLL):
        if picture.resolve() in files:
            raise FieldscanError(f"{picture}: this input lies where a picture would be written")
    if scanner and holds_a_scan(out):
        raise FieldscanError(f"{out} holds the results of a scan; choose another output folder")
    output = StripOutput(out, monitor.methods, scanner is not None, announce)
    run = _Run(path, monitor, scanner, output, {"max_pixels": max_pixels, **(reading or {})})
    with OutputFolder(out).claimed(names, inputs=()):
        try:
            run.watch(frames, continuous, progress)
        except KeyboardInterrupt:
            if output.started:
                output.write()
                run.draw()
            raise
    return run.summary


class _Run:
    """One pass over the frames."""

    def __init__(
        self,
        path: Path,
        monitor: StripMonitor,
        scanner: StripScanner | None,
        output: StripOutput,
        reading: Mapping[str, Any],
    ) -> None:
        self._path, self._monitor, self._scanner = path, monitor, scanner
        self._output, self._reading = output, reading
        self._gap, self._rows, self._repeats = False, 0, Repeats()
        self.summary = StripSummary(unjudged=list(monitor.methods))

    def watch(
        self, frames: Sequence[ImageEntry], continuous: bool, progress: Callable[[int, int], None]
    ) -> None:
        """It raises, and writes no table, if nothing could be judged."""
        summary, output = self.summary, self._output
        for done, frame in enumerate(frames, start=1):
            try:
                self._watch(frame)
                self._gap = not continuous
            except FieldscanError as error:
                if len(frames) == 1 and not output.started:
                    raise
                warnings.warn(f"not watched: {error}", FieldscanWarning, stacklevel=1)
                summary.failed += 1
                self._gap = True
            if self._scanner and (self._gap or done == len(frames)):
                output.add_flaws(self._scanner.finish())
                self._refresh()
            progress(done, len(frames))
        if not output.started:
            raise FieldscanError(f"{self._path}: there are too few usable columns to judge")
        output.write(last=True)
        self.draw()
        summary.alarms, summary.flaws = output.alarms, output.flaws
        summary.uninspected = sum(map(len, self._scanner.uninspected)) if self._scanner else 0

    def draw(self) -> None:
        uninspected = self._scanner.uninspected if self._scanner else ()
        shape = (self._rows, self.summary.columns)
        self._output.draw(_title(self._path, self.summary), shape, uninspected)

    def _watch(self, frame: ImageEntry) -> None:
        summary, output, usable = self.summary, self._output, False
        image = read_image(frame.file, frame.page, **self._reading)
        repeat = self._repeats.doubt(frame.name, frame_digest(image.data))
        for doubt in filter(None, (*doubts_of(image), repeat)):
            warnings.warn(f"{frame.name}: {doubt}", FieldscanWarning, stacklevel=1)
        output.begin_frame(frame.name, summary.columns)
        for pixels in _pieces(image):
            grey = to_grey(pixels)
            usable = usable or not np.isnan(grey).all()
            try:
                if self._scanner:  # first, as it asks more of the columns than the monitor does
                    output.add_flaws(self._scanner.push(pixels))
                reading = self._monitor.push(grey, after_gap=self._gap)
            except FieldscanError as error:
                raise FieldscanError(f"{frame.name}: {error}") from error
            self._gap, self._rows = False, len(grey)
            output.add_reading(reading)
            summary.columns += grey.shape[1]
            summary.unjudged = [
                method for method in summary.unjudged if np.isnan(reading.statistics[method]).all()
            ]
            self._refresh()
        if not usable:
            raise FieldscanError(f"{frame.name}: every pixel is missing")

    def _refresh(self) -> None:
        if self._output.flaws or len(self.summary.unjudged) < len(self._monitor.methods):
            self._output.write()
        if self._output.pictures_are_due:
            with suppress(PermissionError):  # it is open in a viewer, and the last try will tell
                self.draw()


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


def _title(path: Path, summary: StripSummary) -> str:
    name = path.absolute().name.encode("utf-8", "replace").decode()
    failures = f"; frames not watched: {summary.failed}" if summary.failed else ""
    return f"{name}: {summary.columns:,} columns{failures}"
