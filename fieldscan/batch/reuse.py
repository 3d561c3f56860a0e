"""Carry an image's result over to another threshold or other limits, where it cannot change."""

from dataclasses import replace
from typing import Any

from PIL import UnidentifiedImageError

from fieldscan.api.scanning import relabelled
from fieldscan.batch.job import Job, result_name
from fieldscan.batch.output import OutputFolder
from fieldscan.batch.records import Record
from fieldscan.errors import FieldscanError
from fieldscan.inspection import EXACT_FROM
from fieldscan.io.results import encode_result, load_result
from fieldscan.report.pictures import heat_map_at

# A score is held just below the threshold if nothing could be outlined, and sizes are rounded.
_ROUNDING = 1e-6


def carried_over(job: Job, record: Record, output: OutputFolder) -> Record | None:
    """Give a record that `job.is_answered_by` as the job would make it, or None to scan again."""
    terms = job.terms
    if all(getattr(record, name) == value for name, value in terms.items()):
        return record
    if not _verdict_holds(job, record):
        return None
    try:
        changed = replace(record, **terms)
        output.amend(changed, _rewritten_files(job, record, output))
    except (FieldscanError, UnidentifiedImageError):  # a stored file is damaged
        return None
    return output.load(record.path)


def _verdict_holds(job: Job, record: Record) -> bool:
    assert record.score is not None and record.threshold is not None
    if job.threshold < min(record.threshold, EXACT_FROM):
        return False  # the score may have left out a shape that now counts
    if record.score < min(record.threshold, job.threshold) - _ROUNDING:
        return True  # nothing is found at either threshold, so there is nothing to tolerate
    if record.threshold != job.threshold:
        return False  # shapes between the two thresholds may join or leave a flaw
    limits = job.options.limits()
    loosened = any((vars(limits)[name] or 0) < was for name, was in record.limits.items())
    if record.n_tolerated and loosened:
        return False
    prefix = "" if job.options.pixel_size is None else "physical_"

    def may_be_tolerated(flaw: dict[str, Any]) -> bool:
        names = (f"{prefix}length", f"{prefix}area", "contrast")
        length, area, contrast = (flaw[name] * (1 - _ROUNDING) for name in names)
        return limits.tolerate(length, area, contrast, gross=flaw["kind"] == "missing")

    return not any(map(may_be_tolerated, record.defects))


def _rewritten_files(job: Job, record: Record, output: OutputFolder) -> dict[str, bytes]:
    """The heat map and the full result also tell of the threshold."""
    files = {}
    if record.pictures and record.threshold != job.threshold:
        name, content = heat_map_at(record.pictures, job.threshold, output.file)
        files[name] = content
    if (name := result_name(record.path)) in record.files:
        result = relabelled(load_result(output.file(name)), job.model, job.options)
        files[name] = encode_result(result, name)
    return files
