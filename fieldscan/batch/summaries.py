"""The files that cover a whole run, written from the records one image at a time."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from fieldscan.api import SELF_CALIBRATION_NOTICE
from fieldscan.api.many import DEFECT_COLUMNS, ITEM, ITEM_COLUMNS, LATER_COLUMNS
from fieldscan.batch.job import Job
from fieldscan.batch.misfit import Misfit
from fieldscan.batch.output import (
    COCO,
    DEFECTS_TABLE,
    IMAGES_TABLE,
    ITEMS_TABLE,
    REPORT,
    SPARES,
    OutputFolder,
)
from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.io.coco import write_coco
from fieldscan.io.tables import append_rows, write_table
from fieldscan.report.html import write_report
from fieldscan.report.rendering import percent

_IMAGE_COLUMNS = (
    *("path", "status", "score", "p_value", "n_defects", "error", "warning"),
    *("inspected", "n_tolerated", "model", "threshold", "digest"),
)
_ITEM_COLUMNS = ("path", *ITEM_COLUMNS)
_PHYSICAL_COLUMNS = (
    *("physical_row", "physical_column", "physical_area", "physical_length", "physical_width"),
    "unit",
)

Records = Callable[[], Iterator[dict[str, Any]]]


def describe(job: Job) -> dict[str, Any]:
    """Say how a run was made, for its report."""
    return {
        "version": job.version,
        "model": "" if job.model is None else job.model.fingerprint,
        "threshold": job.threshold,
        "false_alarm": None if job.model is None else job.false_alarm,
        "options": job.options.with_defaults_of(job.model).chosen() | _region(job),
        "notice": SELF_CALIBRATION_NOTICE if job.model is None else "",
    }


def _region(job: Job) -> dict[str, str]:
    roi = job.model.roi if job.roi is None and job.model is not None else job.roi
    return {} if roi is None else {"roi": f"{percent(roi.mean())} of the image"}


class Summaries:
    """Writes the tables and the report. A file that another program holds does not stop the run."""

    def __init__(self, output: OutputFolder, job: Job) -> None:
        self.physical = False  # whether any flaw has physical sizes
        self._output, self._job = output, job
        self._written_columns: tuple[str, ...] = ()
        self._held: set[str] = set()

    def write_tables(self, records: Records) -> None:
        """Write ``defects.csv``, any ``items.csv``, and then ``images.csv``."""
        columns = self._written_columns = self._defect_columns()

        def write_defects(path: Path) -> None:
            write_table(path, columns, (row for record in records() for row in record["defects"]))

        def write_items(path: Path) -> None:
            write_table(path, _ITEM_COLUMNS, (row for each in records() for row in each["items"]))

        self._write(DEFECTS_TABLE, write_defects)
        if self._job.locates:
            self._write(ITEMS_TABLE, write_items)
        self._write(IMAGES_TABLE, lambda path: write_table(path, _IMAGE_COLUMNS, records()))

    def append(self, record: dict[str, Any]) -> bool:
        """Add an image to the tables, or return False if they must be written anew."""
        if self._written_columns != self._defect_columns() or self._held:
            return False
        try:
            append_rows(self._output.path / DEFECTS_TABLE, self._written_columns, record["defects"])
            if self._job.locates:
                append_rows(self._output.path / ITEMS_TABLE, _ITEM_COLUMNS, record["items"])
            append_rows(self._output.path / IMAGES_TABLE, _IMAGE_COLUMNS, [record])
        except (PermissionError, FileNotFoundError):
            return False
        return True

    def write_exports(self, records: Records, misfit: Misfit | None) -> None:
        """Write the report and the COCO file, where the job asks for them."""
        job = self._job

        def write_inspected(path: Path) -> None:
            write_coco(path, (record for record in records() if record["status"] != "error"))

        if job.coco:
            self._write(COCO, write_inspected)
        if job.report:
            run = describe(job) | {"misfit": misfit}
            self._write(REPORT, lambda path: write_report(path, records(), run))

    def _defect_columns(self) -> tuple[str, ...]:
        physical = _PHYSICAL_COLUMNS if self.physical else ()
        return ("path", *DEFECT_COLUMNS, *physical, *LATER_COLUMNS, ITEM)

    def _write(self, name: str, write: Callable[[Path], None]) -> None:
        """On Windows, a file that is open in a spreadsheet cannot be replaced."""
        path, spare = self._output.path / name, SPARES[name]
        try:
            write(path)
        except PermissionError:
            instead = ""
            with suppress(PermissionError, FieldscanError):
                self._output.reserve([spare])
                write(path.with_name(spare))
                instead = f", and {spare} is written instead"
            if name not in self._held:
                self._held.add(name)
                warnings.warn(
                    f"{path} cannot be replaced, perhaps because another program has it open; "
                    f"until it is closed it is out of date{instead}",
                    FieldscanWarning,
                    stacklevel=1,
                )
        else:
            self._held.discard(name)
            self._output.remove_summary(spare, keep_name=False)
