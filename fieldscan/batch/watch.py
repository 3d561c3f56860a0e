"""Keep scanning the files that appear in a folder."""

import logging
import threading
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

from fieldscan.batch import arrivals
from fieldscan.batch.job import Job, Outcome
from fieldscan.batch.listing import Listing
from fieldscan.batch.pace import Pace
from fieldscan.batch.run import Run
from fieldscan.batch.scheduling import run_job
from fieldscan.io.decoding import file_state
from fieldscan.io.discovery import ImageEntry

_SECONDS_BETWEEN_LOOKS = 0.03
_SECONDS_BETWEEN_REPORTS = 10.0

_log = logging.getLogger("fieldscan")


class Watch:
    """Scans what a listing holds and gains, until Ctrl-C or until `stop` is set."""

    def __init__(
        self, job: Job, run: Run, listing: Listing, workers: int | None, stop: threading.Event
    ) -> None:
        self._job, self._run, self._listing = job, run, listing
        self._workers, self._stop = workers, stop
        self._arrivals = arrivals.Arrivals()
        self._taken: dict[Path, tuple[object, list[ImageEntry]]] = {}  # a file as last scanned
        self._unreadable: dict[ImageEntry, tuple[float, Outcome]] = {}  # perhaps only so far
        self._reports = Pace(_SECONDS_BETWEEN_REPORTS)
        self._report_is_old = True

    def follow(self, roots: Sequence[Path]) -> None:
        """On return, the run lists every image that was seen, and is ready for its summaries."""
        with suppress(KeyboardInterrupt):
            self._job.warm_up()
            self._scan(list(self._listing.files))  # before a thread rules out forking the workers
            with self._arrivals.following(roots):
                self._write_tables()
                _log.info("Watching %s; Ctrl-C ends it.", ", ".join(map(str, roots)))
                self._scan(self._listing.search())
                while not self._stop.wait(_SECONDS_BETWEEN_LOOKS):
                    self._look()
        self._arrivals.settled()
        self._take(self._listing.search())
        self._give_up_after(0)
        self._list()

    def _look(self) -> None:
        self._scan(self._listing.update(self._arrivals.settled()))
        self._arrivals.renamed = set(filter(self._arrivals.is_changing, self._arrivals.renamed))
        self._give_up_after(arrivals.PATIENCE_SECONDS)
        if self._run.tables_are_wrong:
            self._write_tables()
            self._report_is_old = True
        if self._report_is_old and self._reports.is_due:
            self._scan(self._listing.search())
            with self._reports:
                self._write_tables()  # puts the appended rows in order
                self._run.write_exports(waiting=False)
            self._report_is_old = False

    def _scan(self, files: Collection[Path]) -> None:
        ready = [file for file in files if not self._arrivals.is_changing(file)]
        if left := self._take(ready):
            run_job(self._job, left, self._collect, self._workers)

    def _take(self, files: Collection[Path]) -> list[ImageEntry]:
        """Drop the results that no longer hold, and return the entries that need a scan."""
        fresh: list[ImageEntry] = []
        for file in files:
            entries, state = self._listing.files.get(file, []), None
            with suppress(OSError):
                state = file_state(file)
            if (earlier := self._taken.pop(file, (None, []))) != (state, entries):
                for entry in earlier[1]:
                    self._unreadable.pop(entry, None)
                fresh += entries
                # A line may clear its inspected images away; their verdicts stay.
                if entries or file in self._arrivals.renamed:
                    self._run.forget({e.name for e in earlier[1]} - {e.name for e in entries})
            if entries:
                self._taken[file] = state, entries
        return self._run.admit(fresh) if fresh else []

    def _collect(self, entry: ImageEntry, outcome: Outcome) -> None:
        if outcome[0].status == "error" and not outcome[0].content:
            self._unreadable[entry] = time.monotonic(), outcome
        else:
            self._publish(entry, outcome)
        if self._stop.is_set():
            raise KeyboardInterrupt

    def _give_up_after(self, seconds: float) -> None:
        for entry, (since, outcome) in list(self._unreadable.items()):
            if time.monotonic() - since >= seconds:
                del self._unreadable[entry]
                self._publish(entry, outcome)

    def _publish(self, entry: ImageEntry, outcome: Outcome) -> None:
        self._run.append(entry, outcome)
        self._report_is_old = True
        if outcome[0].status == "defective":
            _log.info("defective: %s", entry.name)
        self._run.issue_warnings()

    def _write_tables(self) -> None:
        self._list()
        self._run.write_tables(waiting=False)

    def _list(self) -> None:
        self._run.arrange(e.name for entries in self._listing.files.values() for e in entries)
