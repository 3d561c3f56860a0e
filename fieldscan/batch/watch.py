"""Keep scanning the files that appear in a folder, and enter each verdict in the history."""

import logging
import os
import threading
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from fieldscan.batch import arrivals, recording
from fieldscan.batch.job import Job, Outcome, failure
from fieldscan.batch.listing import Listing
from fieldscan.batch.pace import Pace
from fieldscan.batch.records import content_digest, forget_digests
from fieldscan.batch.repeats import Repeats
from fieldscan.batch.run import Run
from fieldscan.batch.scheduling import run_job
from fieldscan.batch.writers import state_of
from fieldscan.errors import FieldscanError
from fieldscan.history import History, Inspection
from fieldscan.history.queries import latest_of
from fieldscan.io.discovery import ImageEntry

_SECONDS_BETWEEN_LOOKS = 0.03
_SECONDS_BETWEEN_REPORTS = 10.0
_FROM_BEFORE = ()  # the state of a file that was there at the start, until it is taken
_LOST = FieldscanError("the file was deleted or moved away before it could be scanned")
_UNFINISHED = FieldscanError("the watch ended before the file could be scanned")

_log = logging.getLogger("fieldscan")


class Watch:
    """Scans what a listing holds and gains, until Ctrl-C or until `stop` is set.

    `job` gives the job that is to judge the next files.
    """

    def __init__(
        self,
        job: Callable[[], Job],
        history: History,
        listing: Listing,
        workers: int | None,
        stop: threading.Event,
        model_name: str | None = None,
    ) -> None:
        self._job, self._scanning = job, job()
        self._history, self._listing, self._model_name = history, listing, model_name
        self._workers, self._stop = workers, stop
        self._arrivals = arrivals.Arrivals(lambda file: listing.name_of(file) is not None)
        self._taken: dict[Path, tuple[object, list[ImageEntry]]] = {  # a file as last scanned
            file: (_FROM_BEFORE, entries) for file, entries in listing.files.items()
        }
        self._new: dict[ImageEntry, None] = {}  # these came while watching, and have no entry yet
        self._unreadable: dict[ImageEntry, tuple[float, Outcome]] = {}  # perhaps only so far
        self._frames = Repeats()

    def follow(self, roots: Sequence[Path]) -> None:
        with suppress(KeyboardInterrupt):
            self._scanning.warm_up()
            self._scan(list(self._listing.files))  # before a thread rules out forking the workers
            with self._arrivals.following(roots):
                self._begin()
                _log.info("Watching %s; Ctrl-C ends it.", ", ".join(map(str, roots)))
                self._scan(self._listing.search())
                while not self._stop.is_set():  # `wait` takes a lock that a signal handler needs
                    time.sleep(_SECONDS_BETWEEN_LOOKS)
                    self._look()
        self._take({*self._arrivals.changed(), *self._listing.search()})
        self._give_up_after(0)
        for entry in list(self._new):
            self._publish(entry, failure(entry, _UNFINISHED))

    def _begin(self) -> None:
        """Called when the files that were there at the start have been dealt with."""

    def _look(self) -> None:
        settled = [f for f in self._arrivals.changed() if not self._arrivals.is_changing(f)]
        self._scan(dict.fromkeys([*self._listing.update(settled), *settled]))
        self._give_up_after(arrivals.PATIENCE_SECONDS)

    def _scan(self, files: Collection[Path]) -> None:
        self._arrivals.catch_up()
        if left := self._take(filter(self._is_ready, files)):
            self._scanning = self._job()
            run_job(self._scanning, left, self._collect, self._workers)

    def _is_ready(self, file: Path) -> bool:
        if self._arrivals.is_changing(file):
            return False
        state = self._taken.get(file, (None,))[0]
        if file not in self._listing.files or state == state_of(file):
            return True
        return not self._arrivals.postpone(file, is_from_before=state == _FROM_BEFORE)

    def _take(self, files: Iterable[Path]) -> list[ImageEntry]:
        """Drop the results that no longer hold, and return the entries that need a scan."""
        changed: list[ImageEntry] = []
        certain: list[ImageEntry] = []  # no earlier result holds for these, whatever their bytes
        for file in files:
            change, state = self._arrivals.take(file), state_of(file)
            is_gone = not os.path.lexists(file)
            entries = [] if is_gone else self._listing.files.get(file, [])
            earlier_state, earlier = self._taken.pop(file, (None, []))
            if entries:
                self._taken[file] = state, entries
            is_same = (state, entries) == (earlier_state, earlier)
            if is_same and not (change.is_written or change.lost):
                continue
            self._account_for_losses(file, change, earlier, is_gone)
            if entries or change.is_renamed:  # the verdicts of images that were cleared away stay
                self._forget({entry.name for entry in earlier} - {entry.name for entry in entries})
            if change.is_replaced or not earlier:
                self._new |= dict.fromkeys(entries)
                certain += entries
            elif state == earlier_state:  # it was written through a memory map
                forget_digests()
                certain += entries
            changed += entries
        return self._admit(changed, set(certain)) if changed else []

    def _account_for_losses(
        self, file: Path, change: arrivals.Change, earlier: list[ImageEntry], is_gone: bool
    ) -> None:
        """Give an error to each file that went without a verdict."""
        has_left = (is_gone or change.is_replaced) and not change.is_renamed
        for entry in earlier:
            if self._unreadable.pop(entry, None) and has_left and not change.lost:
                self._lose(entry)
            elif change.is_renamed:
                self._new.pop(entry, None)
        lost = change.lost + (is_gone and change.is_written)
        if lost and (name := self._listing.name_of(file)):
            for _ in range(lost):
                self._lose(ImageEntry(file, name))

    def _lose(self, entry: ImageEntry) -> None:
        self._new[entry] = None
        self._admit([entry], {entry})
        self._publish(entry, failure(entry, _LOST))

    def _admit(self, entries: list[ImageEntry], certain: set[ImageEntry]) -> list[ImageEntry]:
        """Return the `certain` entries, and the others unless their bytes have a verdict."""
        return [entry for entry in entries if entry in certain or not self._is_judged(entry)]

    def _forget(self, names: Collection[str]) -> None:
        """Called with the images that have another name now."""

    def _is_judged(self, entry: ImageEntry) -> bool:
        latest = latest_of(self._history, entry.name)
        with suppress(OSError):
            if latest and latest["status"] != "error":
                return latest["digest"] == content_digest(entry.file)
        return False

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
        job, name = self._scanning, entry.name
        with recording.copy_of(self._history, job, entry, outcome[0]) as image:
            noted = self._frames.noted(outcome[0]), outcome[1]
            verdict = recording.verdict_of(
                job, noted, image, path=name, part=name, model_name=self._model_name
            )
            if entry in self._new or not self._repeats(entry, verdict):
                self._history.add(verdict)
        self._new.pop(entry, None)
        self._announce(entry, outcome)

    def _repeats(self, entry: ImageEntry, verdict: Inspection) -> bool:
        """Tell whether the same image was only scanned again, as when its stack has grown."""
        same = ["model", "threshold", "status", "score", "error"]
        same += [] if recording.is_page(entry) else ["digest"]
        latest = latest_of(self._history, entry.name)
        return latest is not None and all(latest[key] == verdict.row[key] for key in same)

    def _announce(self, entry: ImageEntry, outcome: Outcome) -> None:
        record = outcome[0]
        if record.status == "defective":
            _log.info("defective: %s", entry.name)
        elif record.status == "error":
            _log.warning("failed: %s: %s", entry.name, record.error)


class WatchWithTables(Watch):
    """A watch that also keeps the tables, masks and report of a scan up to date."""

    def __init__(
        self,
        job: Job,
        run: Run,
        history: History,
        listing: Listing,
        workers: int | None,
        stop: threading.Event,
    ) -> None:
        super().__init__(lambda: job, history, listing, workers, stop)
        self._run = run
        self._reports = Pace(_SECONDS_BETWEEN_REPORTS)
        self._report_is_old = True

    def follow(self, roots: Sequence[Path]) -> None:
        """On return, the run lists every image that was seen, and is ready for its summaries."""
        super().follow(roots)
        self._list()

    def _begin(self) -> None:
        self._write_tables()

    def _look(self) -> None:
        super()._look()
        if self._run.tables_are_wrong:
            self._write_tables()
            self._report_is_old = True
        if self._report_is_old and self._reports.is_due:
            self._scan(self._listing.search())
            with self._reports:
                self._write_tables()  # puts the appended rows in order
                self._run.write_exports(waiting=False)
            self._report_is_old = False

    def _admit(self, entries: list[ImageEntry], certain: set[ImageEntry]) -> list[ImageEntry]:
        self._run.forget(entry.name for entry in certain)
        return self._run.admit(entries)

    def _forget(self, names: Collection[str]) -> None:
        self._run.forget(names)

    def _announce(self, entry: ImageEntry, outcome: Outcome) -> None:
        self._run.append(entry, outcome)  # which tells of failures
        self._report_is_old = True
        if outcome[0].status == "defective":
            super()._announce(entry, outcome)
        self._run.issue_warnings()

    def _write_tables(self) -> None:
        self._list()
        self._run.write_tables(waiting=False)

    def _list(self) -> None:
        self._run.arrange(e.name for entries in self._listing.files.values() for e in entries)
