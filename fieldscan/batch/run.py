"""The bookkeeping of one run: what can be reused, what has finished, and what was found."""

import errno
import logging
import re
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from fieldscan.batch import summaries
from fieldscan.batch.job import Job, Outcome, failure
from fieldscan.batch.output import OutputFolder
from fieldscan.batch.records import Record, content_digest
from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import file_state
from fieldscan.io.discovery import ImageEntry

# The tables are refreshed this often while a run lasts, but never take more than 2% of its time.
_SECONDS_BETWEEN_TABLES = 10.0
_WORK_PER_TABLE_TIME = 50
_FAILURES_SHOWN = 10
# A fault in writing that lies in one image's name. Any other, like a full disk, stops the run.
_FAULTS_OF_A_NAME = {errno.ENAMETOOLONG, errno.EINVAL, errno.EILSEQ, errno.ENOTDIR, errno.EEXIST}


class Run:
    """Takes the outcomes of images, and keeps the output folder up to date."""

    def __init__(
        self,
        job: Job,
        entries: Sequence[ImageEntry],
        output: OutputFolder,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self.statuses: Counter[str] = Counter()
        self._job = job
        self._entries = entries
        self._output = output
        self._progress = progress
        self._finished: set[str] = set()
        self._first_warnings: dict[str, str] = {}
        self._warning_counts: Counter[str] = Counter()
        self._physical = False
        self._next_tables = time.monotonic() + _SECONDS_BETWEEN_TABLES

    def reuse_earlier_results(self) -> list[ImageEntry]:
        """Accept the results that still hold, and return the images that are left to scan."""
        left = []
        for entry in self._entries:
            if record := self._valid_record(entry):
                self._count(record)
            else:
                left.append(entry)
        self._report_progress()
        return left

    def collect(self, entry: ImageEntry, outcome: Outcome) -> None:
        """Store an image's outcome."""
        try:
            self._output.store(*outcome)
        except (FieldscanError, OSError) as error:
            if isinstance(error, OSError) and error.errno not in _FAULTS_OF_A_NAME:
                raise
            outcome = failure(entry, error)
            self._output.store(*outcome)
        self._count(outcome[0])
        self._report_progress()
        if (start := time.monotonic()) > self._next_tables:
            self.write_tables()
            pause = max(_SECONDS_BETWEEN_TABLES, _WORK_PER_TABLE_TIME * (time.monotonic() - start))
            self._next_tables = start + pause

    def records(self) -> Iterator[dict[str, Any]]:
        """Read the records in order. An image that is not finished appears as an error."""
        for entry in self._entries:
            record = self._output.load(entry.name) if entry.name in self._finished else None
            fields = vars(record or Record(entry.name))
            yield fields | {"warning": "; ".join(fields["warning"].splitlines())}

    def write_tables(self) -> None:
        """Write the tables as they stand."""
        summaries.write_tables(self._output.path, self.records, physical=self._physical)

    def warnings(self) -> Iterator[str]:
        """Give each kind of warning once, with the name of an image that had it."""
        for kind, first in self._first_warnings.items():
            others = self._warning_counts[kind] - 1
            yield f"{first} (and likewise for {others} more)" if others else first

    def _valid_record(self, entry: ImageEntry) -> Record | None:
        record = self._output.load(entry.name)
        if not (record and self._job.is_answered_by(record) and self._output.is_intact(record)):
            return None
        try:
            state = list(file_state(entry.file))
            if state == record.file_state:
                return record
            if content_digest(entry.file) != record.content:
                return None
        except OSError:
            return None
        self._output.save(replace(record, file_state=state))  # it was only copied or touched
        return record

    def _count(self, record: Record) -> None:
        self._finished.add(record.path)
        self.statuses[record.status] += 1
        self._physical |= any("unit" in defect for defect in record.defects)
        for line in record.warning.splitlines():
            kind = re.sub(r"[-+\d.]+", "", line)  # the figures differ from image to image
            self._first_warnings.setdefault(kind, f"{record.path}: {line}")
            self._warning_counts[kind] += 1
        if record.status == "error" and self.statuses["error"] <= _FAILURES_SHOWN:
            logging.getLogger("fieldscan").warning("failed: %s: %s", record.path, record.error)

    def _report_progress(self) -> None:
        if self._progress:
            self._progress(len(self._finished), len(self._entries))
