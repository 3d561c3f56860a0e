"""Follow the file system's events, and tell which files have been written to their end."""

import os
import queue
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from watchdog import events
from watchdog.observers import Observer

# A file that has been left alone this long is taken as it is, even if it is open or unreadable.
PATIENCE_SECONDS = 10.0
# Only Linux tells when a file is closed, and a writer may open it again at once.
_QUIET_SECONDS = 0.1


class Arrivals(events.FileSystemEventHandler):
    """Collects events in the observer's thread, and sums them up in the caller's."""

    def __init__(self) -> None:
        self.renamed: set[Path] = set()  # the former paths; the caller empties it
        self._events: queue.SimpleQueue[tuple[float, events.FileSystemEvent]] = queue.SimpleQueue()
        self._changed: dict[Path, float] = {}
        self._open: set[Path] = set()
        self._being_written: set[Path] = set()

    @contextmanager
    def following(self, roots: Iterable[Path]) -> Iterator[None]:
        """Listen to these files and folders, and all below them."""
        observer = Observer()
        for root in roots:
            folder = root if root.is_dir() else root.parent
            observer.schedule(self, str(folder.absolute()), recursive=root.is_dir())
        observer.start()
        try:
            yield
        finally:
            observer.stop()
            observer.join()

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        if not event.is_directory:
            self._events.put((time.monotonic(), event))

    def settled(self) -> list[Path]:
        """Return the files that have changed, appeared or gone, and are now left alone."""
        with suppress(queue.Empty):
            while True:
                self._note(*self._events.get_nowait())
        now = time.monotonic()
        settled = [
            file
            for file, last in self._changed.items()
            if now - last > (PATIENCE_SECONDS if file in self._being_written else _QUIET_SECONDS)
        ]
        for file in settled:
            del self._changed[file]
        return settled

    def is_changing(self, file: Path) -> bool:
        """Tell whether a later call of `settled` will return this file."""
        return file in self._changed

    def _note(self, when: float, event: events.FileSystemEvent) -> None:
        file, kind = Path(os.fsdecode(event.src_path)), event.event_type
        if kind == events.EVENT_TYPE_OPENED:
            self._open.add(file)
            return
        if kind == events.EVENT_TYPE_CLOSED_NO_WRITE:
            self._open.discard(file)
            return
        self._changed[file] = when
        if kind == events.EVENT_TYPE_MODIFIED and file in self._open:
            self._being_written.add(file)
        if kind == events.EVENT_TYPE_MOVED:
            self.renamed.add(file)
            self._changed[Path(os.fsdecode(event.dest_path))] = when
        if kind in (events.EVENT_TYPE_CLOSED, events.EVENT_TYPE_MOVED, events.EVENT_TYPE_DELETED):
            self._open.discard(file)
            self._being_written.discard(file)
