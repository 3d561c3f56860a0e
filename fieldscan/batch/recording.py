"""Turn the outcome of an image into an entry of the history."""

import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from fieldscan.batch import writers
from fieldscan.batch.job import Job, Outcome
from fieldscan.batch.output import MASKS
from fieldscan.batch.records import Record
from fieldscan.errors import FieldscanError
from fieldscan.history import History, Inspection
from fieldscan.io.decoding import Request, is_store
from fieldscan.io.discovery import ImageEntry
from fieldscan.io.images import decode


def verdict_of(job: Job, outcome: Outcome, image: Path | None, **names: str | None) -> Inspection:
    """`names` are the entry's `path`, `part` and `model_name`."""
    record, files = outcome
    copied = ("digest", "status", "score", "p_value", "error", "warning", "n_defects")
    row = {column: getattr(record, column) for column in (*copied, "height", "width")}
    row |= {column: job.terms[column] for column in ("model", "threshold")}
    flaws = [flaw | {"path": names["path"]} for flaw in record.defects]
    return Inspection(
        _finite(row | names),
        [_finite(flaw) for flaw in flaws],
        files[f"{MASKS}/{record.path}.png"] if record.status == "defective" else None,
        next((data for name, data in files.items() if _is_heat_map(name)), None),
        image,
        [_finite(item | {"path": names["path"]}) for item in record.items] if job.locates else None,
        [(crop, files[crop["file"]]) for crop in record.pictures["crops"]]
        if record.pictures
        else (),
    )


def is_page(entry: ImageEntry) -> bool:
    return entry.name.endswith(f"#{entry.page + 1}")


@contextmanager
def copy_of(history: History, job: Job, entry: ImageEntry, record: Record) -> Iterator[Path | None]:
    """Give a copy of what was scanned, or None if it is too large, or has changed or gone since.

    A page of a stack, or the image in a store, is copied as an array.
    """
    is_whole = not is_page(entry) and not is_store(entry.file)
    with history.staging(entry.file.suffix.lower() if is_whole else ".npy") as copy:
        is_same = False
        with suppress(FileNotFoundError, PermissionError, FieldscanError):
            if is_whole and record.digest and entry.file.stat().st_size <= history.budget:
                shutil.copyfile(entry.file, copy)
                is_same = writers.sample(copy) == record.digest
            elif not is_whole and record.status != "error":
                request = Request(entry.file, entry.page, job.max_pixels, job.reading("band"))
                if isinstance(pixels := decode(request).pixels, np.ndarray):  # or it is too large
                    np.save(copy, pixels)
                    is_same = writers.state_of(entry.file) == tuple(record.file_state)
        yield copy if is_same else None


def _is_heat_map(name: str) -> bool:
    return name.endswith("-heat.png") and not name.startswith(MASKS)


def _finite(row: dict[str, Any]) -> dict[str, Any]:
    """JSON has no NaN and no infinity."""
    return {
        column: None if isinstance(value, float) and not math.isfinite(value) else value
        for column, value in row.items()
    }
