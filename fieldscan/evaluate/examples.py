"""Keep a model's flawed examples out of its test."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from fieldscan.api.examples import examples_of
from fieldscan.batch.job import Job
from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.evaluate.labels import Label
from fieldscan.inspection import pixel_digest


def taught_files(labels: Sequence[Label], job: Job, folder: Path) -> set[Path]:
    """The test files that hold one of the model's examples, by their pixels. It warns of them."""
    digests = {example.digest for example in examples_of(job.model)} if job.model else set()
    files = set()
    for label in labels if digests else ():
        with suppress(FieldscanError):  # the scan reports an image that cannot be read
            if pixel_digest(job.read(label.entry).data) in digests:
                files.add(label.entry.file)
    count = sum(label.entry.file in files for label in labels)
    if count == len(labels):
        raise FieldscanError(f"{folder}: every test image is one of the model's flawed examples")
    if count:
        message = f"{count} test images are among the model's flawed examples, and are not scored"
        warnings.warn(f"{folder}: {message}", FieldscanWarning, stacklevel=3)
    return files
