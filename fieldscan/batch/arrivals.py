"""Follow the file system's events, and tell which files have been written to their end."""

import math
import os
import queue
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from watchdog import events
from watchdog.observers import Observer

from fieldscan.batch import writers
from fieldscan.batch.pace import Pace
from fieldscan.errors import FieldscanWarning

# A file that has been left alone this long is taken as it is, even if it is open or unreadable.
PATIENCE_SECONDS = 10.0
# Only Linux tells when a file is closed, and a writer may open it again at once.
_QUIET_SECONDS = 0.1
# Where no event tells of a writer, only its silence shows that it is done.
_UNANNOUNCED_SECONDS = 1.0
# Writing through a memory map sends no event and leaves no new date, so open files are compared.
_SECONDS_BETWEEN_SAMPLES = 1.0
_ENDINGS = (events.EVENT_TYPE_CLOSED, events.EVENT_TYPE_MOVED, events.EVENT_TYPE_DELETED)


@dataclass
class Change:
    """What has befallen a path since it was last taken."""

    last: float = 0.0
    quiet: float = _QUIET_SECONDS
    is_closed: bool = False  # by its writer
    is_written: bool = False  # it has bytes that were not scanned
    is_replaced: bool = False  # the earlier file has gone, so one that is there now is another
    is_renamed: bool = False  # to the name of another image
    lost: int = 0  # files that came and went
    state: object = None  # if no event tells of it


class Arrivals(events.FileSystemEventHandler):
    """Collects events in the observer's thread, and sums them up in the caller's."""

    def __init__(self, may_be_image: Callable[[Path], bool]) -> None:
        self._may_be_image = may_be_image
        self._events: queue.SimpleQueue[tuple[float, events.FileSystemEvent]] = queue.SimpleQueue()
        self._folders: dict[Path, Path] = {}  # as they are followed -> as they were given
        self._changes: dict[Path, Change] = {}
        self._opened: Counter[Path] = Counter()
        self._unclosed: set[Path] = set()  # written, and no writer has closed them since
        self._last_new_folder = -math.inf
        self._samples: dict[Path, str] = {}
        self._sampling = Pace(_SECONDS_BETWEEN_SAMPLES)

    @contextmanager
    def following(self, roots: Iterable[Path]) -> Iterator[None]:
        """Listen to these files and folders, and all below them, as far as the system allows."""
        with ExitStack() as observers:
            for root in roots:
                folder = (root if root.is_dir() else root.parent).absolute()
                self._folders[folder.resolve()] = folder  # a link itself sends no events
                try:
                    observer = Observer()
                    observer.schedule(self, str(folder.resolve()), recursive=root.is_dir())
                    observer.start()
                except OSError as error:
                    warnings.warn(
                        f"{root}: the system does not tell of new files ({error.strerror}); "
                        "they are found by searching, a few seconds later",
                        FieldscanWarning,
                        stacklevel=1,
                    )
                else:
                    observers.callback(observer.join)
                    observers.callback(observer.stop)
            yield

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        if not event.is_directory or event.event_type == events.EVENT_TYPE_CREATED:
            self._events.put((time.monotonic(), event))

    def catch_up(self) -> None:
        """Take account of the events so far."""
        with suppress(queue.Empty):
            while True:
                self._note(*self._events.get_nowait())

    def changed(self) -> list[Path]:
        """Return the files that have changed, appeared or gone, and were not taken since."""
        self.catch_up()
        if self._sampling.is_due:
            with self._sampling:
                self._sample_open_files()
                for file, change in self._changes.items():
                    _has_moved_on(file, change)
        return list(self._changes)

    def is_changing(self, file: Path) -> bool:
        """Tell whether a file has changed too lately to be taken."""
        if (change := self._changes.get(file)) is None:
            return False
        quiet = PATIENCE_SECONDS if self._is_held(file) else change.quiet
        return time.monotonic() - change.last <= quiet or _has_moved_on(file, change)

    def postpone(self, file: Path, *, is_from_before: bool) -> bool:
        """Make a file of which no event told wait, and return True, if it may be unfinished."""
        if file in self._changes:
            return False
        age, quiet = writers.age_of(file), _quiet_needed(file)
        if is_from_before and age < PATIENCE_SECONDS and self._has_writer(file):
            self._hold(file)
        elif age > quiet:
            return False
        state = writers.state_of(file)
        self._changes[file] = Change(time.monotonic(), quiet, is_written=True, state=state)
        return True

    def take(self, file: Path) -> Change:
        """Return what has befallen a file, and start anew."""
        return self._changes.pop(file, None) or Change()

    def _has_writer(self, file: Path) -> bool:
        return self._may_be_image(file) and writers.has_writer(file)

    def _hold(self, file: Path, openings: int = 1) -> None:
        self._opened[file] = openings
        self._unclosed.add(file)

    def _is_held(self, file: Path) -> bool:
        return file in self._opened and not self._changes.get(file, Change()).is_closed

    def _sample_open_files(self) -> None:
        files = filter(self._is_held, {*self._changes, *self._samples})
        earlier = self._samples
        self._samples = {file: writers.sample(file) for file in files if self._may_be_image(file)}
        for file, sample in self._samples.items():
            if earlier.get(file, sample) != sample:
                self._change(file, time.monotonic()).is_written = True

    def _note(self, when: float, event: events.FileSystemEvent) -> None:
        file, kind = self._as_given(event.src_path), event.event_type
        if event.is_directory:
            self._last_new_folder = when
            return
        if kind in (events.EVENT_TYPE_OPENED, events.EVENT_TYPE_CLOSED_NO_WRITE):
            self._opened[file] += 1 if kind == events.EVENT_TYPE_OPENED else -1
            if self._opened[file] <= 0:
                del self._opened[file]
                # Like events that follow each other are told as one, so the count can be too low.
                if file in self._unclosed and self._has_writer(file):
                    self._hold(file)
                else:
                    self._unclosed.discard(file)
            return
        change = self._change(file, when)
        if kind not in _ENDINGS:
            # A file may be opened before its new folder is listened to.
            is_early = when - self._last_new_folder < _UNANNOUNCED_SECONDS
            if kind == events.EVENT_TYPE_CREATED and is_early and self._has_writer(file):
                self._hold(file)
            # A new date or owner is an event too, but of a file that nobody has open.
            change.is_written |= kind == events.EVENT_TYPE_CREATED or file in self._opened
            change.is_closed = False
            if file in self._opened:
                self._unclosed.add(file)
            return
        self._unclosed.discard(file)
        was_open = self._opened.pop(file, 0)
        if kind == events.EVENT_TYPE_CLOSED:
            change.is_written = change.is_closed = True
            return
        change.is_renamed = False
        if kind == events.EVENT_TYPE_MOVED:
            moved = self._change(destination := self._as_given(event.dest_path), when)
            moved.is_written, moved.is_closed = True, change.is_closed or not was_open
            change.is_renamed = self._may_be_image(destination)
            if not moved.is_closed:
                self._hold(destination, was_open)
        change.lost += change.is_written and not change.is_renamed
        change.is_written, change.is_replaced = False, True

    def _change(self, file: Path, when: float) -> Change:
        change = self._changes.setdefault(file, Change())
        change.last, change.quiet, change.state = when, _QUIET_SECONDS, None
        return change

    def _as_given(self, reported: str | bytes) -> Path:
        file = Path(os.fsdecode(reported))
        for real, given in self._folders.items():
            if file.is_relative_to(real):
                return given / file.relative_to(real)
        return file


def _has_moved_on(file: Path, change: Change) -> bool:
    """Look at a file of which no event tells. If it has changed again, its wait starts anew."""
    if not change.state or (state := writers.state_of(file)) in (None, change.state):
        return False
    change.last, change.state = time.monotonic(), state
    change.quiet = _quiet_needed(file)
    return True


def _quiet_needed(file: Path) -> float:
    return PATIENCE_SECONDS if writers.lacks_chunks(file) else _UNANNOUNCED_SECONDS
