"""The bookkeeping of one run: what can be reused, what has finished, and what was found."""

import errno
import logging
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from fieldscan.batch.job import Job, Outcome, failure
from fieldscan.batch.misfit import Misfit, MisfitCheck
from fieldscan.batch.output import OutputFolder
from fieldscan.batch.pace import Pace
from fieldscan.batch.records import Record, content_digest
from fieldscan.batch.repeats import Repeats
from fieldscan.batch.reuse import carried_over
from fieldscan.batch.summaries import Summaries
from fieldscan.doubts import Code
from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.io.decoding import file_state
from fieldscan.io.discovery import ImageEntry

_SECONDS_BETWEEN_TABLES = 10.0
_FAILURES_SHOWN = 10
_FEW = 0.5  # of the defective images
# A fault in writing that lies in one image's name. Any other, like a full disk, stops the run.
_FAULTS_OF_A_NAME = {errno.ENAMETOOLONG, errno.EINVAL, errno.EILSEQ, errno.ENOTDIR, errno.EEXIST}


class Run:
    """Takes the outcomes of images, and keeps the output folder up to date."""

    def __init__(
        self,
        job: Job,
        output: OutputFolder,
        progress: Callable[[int, int], None] | None,
        latest: int | None = None,
    ) -> None:
        """Whether the model still fits is judged by the `latest` so many images, or by all."""
        self.reused = 0
        self.tables_are_wrong = True  # a row has changed or gone, so appending will not do
        self._job, self._output, self._progress = job, output, progress
        self._summaries = Summaries(output, job)
        self._names: dict[str, None] = {}  # in the order of the tables
        self._statuses: dict[str, str] = {}  # of the finished images
        self._failures = 0
        self._first_warnings: dict[Code, str | None] = {}  # None once it is issued
        self._warning_counts: Counter[Code] = Counter()
        self._check = MisfitCheck(job.false_alarm, latest)
        self._repeats = Repeats()
        self._tables = Pace(_SECONDS_BETWEEN_TABLES)

    def statuses(self) -> Counter[str]:
        """Count the images by status. One that is not finished is an error."""
        return Counter(self._statuses.get(name, "error") for name in self._names)

    def misfit(self) -> Misfit | None:
        """Tell why the model seems no longer to fit, if it does."""
        return None if self._job.model is None else self._check.misfit()

    def admit(self, entries: Sequence[ImageEntry]) -> list[ImageEntry]:
        """Add images, accept the results that still hold, and return those left to scan."""
        left = []
        for entry in entries:
            self._names[entry.name] = None
            if (record := self._valid_record(entry)) is None:
                self.tables_are_wrong |= self._statuses.pop(entry.name, None) is not None
                left.append(entry)
            elif entry.name not in self._statuses:
                self._count(record)
                self.reused += 1
                self.tables_are_wrong = True
        self._report_progress()
        return left

    def forget(self, names: Iterable[str]) -> None:
        """Take images out of the run, and delete their results."""
        for name in names:
            self._names.pop(name, None)
            self._output.remove(name)
            self._check.remove(name)
            self.tables_are_wrong |= self._statuses.pop(name, None) is not None

    def arrange(self, names: Iterable[str]) -> None:
        """Order the tables so. Other images come first if they have a row, and else are dropped."""
        order = dict.fromkeys(names)
        gone = [name for name in self._names if name not in order and name in self._statuses]
        self._names = dict.fromkeys(gone) | order

    def collect(self, entry: ImageEntry, outcome: Outcome) -> None:
        """Store an image's outcome, and refresh the tables now and then."""
        self._store(entry, outcome)
        if self._tables.is_due:
            with self._tables:
                self.write_tables()

    def append(self, entry: ImageEntry, outcome: Outcome) -> None:
        """Store an image's outcome, and add it to the tables at once."""
        row = self._store(entry, outcome).row()
        if self.tables_are_wrong or not self._summaries.append(row):
            self.write_tables(waiting=False)

    def write_tables(self, *, waiting: bool = True) -> None:
        """Write the tables as they stand. With `waiting`, unfinished images appear as errors."""
        self._summaries.write_tables(partial(self._records, waiting))
        self.tables_are_wrong = False

    def write_exports(self, *, waiting: bool = True) -> None:
        """Write the report and the COCO file, where the job asks for them."""
        self._summaries.write_exports(partial(self._records, waiting), self.misfit())

    def issue_warnings(self) -> None:
        """Give each kind of warning once, with the name of an image that had it."""
        for code, first in self._first_warnings.items():
            if first is not None and not self._is_a_flaw(code):
                self._first_warnings[code] = None
                others = self._warning_counts[code] - 1
                message = f"{first} (and likewise for {others} more)" if others else first
                warnings.warn(message, FieldscanWarning, stacklevel=4)
        if self._job.model is not None and (misfit := self._check.news()):
            warnings.warn(str(misfit), FieldscanWarning, stacklevel=4)

    def _is_a_flaw(self, code: Code) -> bool:
        """Among many flawed parts, a few have another colour or pose. Their rows tell of it."""
        few = self._warning_counts[code] < _FEW * self._check.rejected
        return few and code.may_be_the_flaw

    def _store(self, entry: ImageEntry, outcome: Outcome) -> Record:
        record = replace(outcome[0], **self._job.terms)
        try:
            self._output.store(record, outcome[1])
        except (FieldscanError, OSError) as error:
            if isinstance(error, OSError):
                if error.errno not in _FAULTS_OF_A_NAME:
                    raise
                error = FieldscanError(
                    "it was read, but no mask or other result can be stored under its name "
                    f"plus a suffix: {error.strerror}; rename the image"
                )
            record = replace(failure(entry, error)[0], **self._job.terms)
            self._output.store(record, {})
        record = self._count(record)
        self._report_progress()
        return record

    def _records(self, waiting: bool) -> Iterator[dict[str, Any]]:
        repeats = Repeats()  # in the order of the tables, not that in which workers finished
        for name in self._names:
            if name in self._statuses:
                yield repeats.noted(self._output.load(name) or Record(name)).row()
            elif waiting:
                yield Record(name).row()

    def _valid_record(self, entry: ImageEntry) -> Record | None:
        record = self._output.load(entry.name)
        if not (record and self._job.is_answered_by(record) and self._output.is_intact(record)):
            return None
        try:
            state = list(file_state(entry.file))
            if state != record.file_state and content_digest(entry.file) != record.content:
                return None
        except OSError:
            return None
        if state != record.file_state:  # it was only copied or touched
            self._output.save(record := replace(record, file_state=state))
        return carried_over(self._job, record, self._output)

    def _count(self, record: Record) -> Record:
        record = self._repeats.noted(record)
        self._statuses[record.path] = record.status
        self._check.add(record)
        self._summaries.physical |= any("unit" in defect for defect in record.defects)
        for doubt in record.doubts:
            self._first_warnings.setdefault(doubt.code, f"{record.path}: {doubt}")
            self._warning_counts[doubt.code] += 1
        self._failures += record.status == "error"
        if record.status == "error" and self._failures <= _FAILURES_SHOWN:
            logging.getLogger("fieldscan").warning("failed: %s: %s", record.path, record.error)
        return record

    def _report_progress(self) -> None:
        if self._progress:
            self._progress(len(self._statuses), len(self._names))
