"""How commands talk to the user: messages, progress bars and exit codes."""

import logging
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Any

from tqdm import tqdm

from fieldscan.errors import FieldscanWarning
from fieldscan.signals import STOPS, handled

# In a log file every refresh of a bar stays for good, so there it is refreshed rarely.
_SECONDS_BETWEEN_LOGGED_BARS = 30.0


class ExitCode(IntEnum):
    """What a command tells the program that started it."""

    DONE = 0
    SOME_FAILED = 1
    NOTHING_DONE = 2
    FLAWS_FOUND = 3
    INTERRUPTED = 130


class _Bar(tqdm):
    monitor_interval = 0  # no monitoring thread, which would rule out forking the workers


def say(message: str) -> None:
    """Print a message on stderr, above any progress bar."""
    if sys.stderr is not None:  # under pythonw there is none
        _Bar.write(message, file=sys.stderr)


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Give a function of (done, total) that moves a bar, which appears at the first call."""
    bar = None

    def advance(done: int, total: int) -> None:
        nonlocal bar
        if sys.stderr is None:
            return
        if bar is None:
            interval = 0.1 if sys.stderr.isatty() else _SECONDS_BETWEEN_LOGGED_BARS
            bar = _Bar(
                desc=description, total=total, unit="image", mininterval=interval, miniters=1
            )
        bar.total = total
        bar.update(done - bar.n)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()


@contextmanager
def terminated_as_by_ctrl_c(stop: threading.Event) -> Iterator[None]:
    """A service manager stops us with SIGTERM, and a shell's background job ignores SIGINT."""

    def interrupt(*received: object) -> None:
        stop.set()  # Python drops an exception that is raised while a finaliser runs
        raise KeyboardInterrupt

    with handled(STOPS, interrupt):
        yield


class _ConsoleHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _show_warning(message: Warning | str, *origin: Any) -> None:
    say(f"warning: {message}")


@contextmanager
def messages_on_stderr() -> Iterator[None]:
    """Print each warning, and each record of the package's log, as one line."""
    package, root = logging.getLogger("fieldscan"), logging.getLogger()
    level, handler = package.level, _ConsoleHandler()
    silence = logging.NullHandler()  # decoders log the faults that we report with the file's name
    package.setLevel(logging.INFO)
    package.addHandler(handler)
    root.addHandler(silence)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", FieldscanWarning)
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            yield
    finally:
        root.removeHandler(silence)
        package.removeHandler(handler)
        package.setLevel(level)
