"""The files that cover a whole run, written from the records one image at a time."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from fieldscan.api import SELF_CALIBRATION_NOTICE
from fieldscan.batch.job import Job
from fieldscan.batch.output import COCO, DEFECTS_TABLE, IMAGES_TABLE, REPORT
from fieldscan.io.coco import write_coco
from fieldscan.io.tables import write_table
from fieldscan.report.html import write_report

_IMAGE_COLUMNS = (
    *("path", "status", "score", "p_value", "n_defects", "error", "warning"),
    *("inspected", "n_tolerated"),
)
_DEFECT_COLUMNS = (
    *("path", "id", "kind", "row", "column", "min_row", "min_column", "max_row", "max_column"),
    *("area", "length", "width", "angle", "intensity", "intensity_se", "statistic", "p_value"),
)
_PHYSICAL_COLUMNS = (
    *("physical_row", "physical_column", "physical_area", "physical_length", "physical_width"),
    "unit",
)

Records = Callable[[], Iterator[dict[str, Any]]]


def write_tables(out: Path, records: Records, *, physical: bool) -> None:
    """Write ``defects.csv``, with physical sizes if any flaw has them, and then ``images.csv``."""
    columns = (*_DEFECT_COLUMNS, *(_PHYSICAL_COLUMNS if physical else ()))
    write_table(out / DEFECTS_TABLE, columns, (row for r in records() for row in r["defects"]))
    write_table(out / IMAGES_TABLE, _IMAGE_COLUMNS, records())


def write_exports(out: Path, records: Records, job: Job) -> None:
    """Write the report and the COCO file, where the job asks for them."""
    if job.coco:
        write_coco(out / COCO, (record for record in records() if record["status"] != "error"))
    if job.report:
        run = {
            "version": job.version,
            "model": "" if job.model is None else job.model.fingerprint,
            "options": job.options,
            "notice": SELF_CALIBRATION_NOTICE if job.model is None else "",
        }
        write_report(out / REPORT, records(), run)
