"""Notice a camera that hands out an old frame again, so that a part was never seen."""

import hashlib
import threading
from dataclasses import replace
from typing import Any

import numpy as np

from fieldscan.batch.records import Record

_REMEMBERED = 10_000  # frames; a watch may go on for ever


def frame_digest(pixels: Any) -> str:
    """Digest decoded pixels, as a repeated frame may get a new date inside its file.

    It is empty for an image that is read piece by piece.
    """
    if not isinstance(pixels, np.ndarray):
        return ""
    return hashlib.sha256(np.ascontiguousarray(pixels).data).hexdigest()


class Repeats:
    """Remembers the latest frames, each under the name that it first had."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}
        self._lock = threading.Lock()  # a station scans in several threads

    def doubt(self, name: str, digest: str) -> str:
        """Take in a frame, and return a warning if it is a copy of another, or else ""."""
        with self._lock:
            first = self._names.setdefault(digest, name) if digest else name
            if len(self._names) > _REMEMBERED:
                del self._names[next(iter(self._names))]
        if first == name:
            return ""
        return f"it is a copy of an earlier image, as if the camera had repeated a frame: {first}"

    def noted(self, record: Record) -> Record:
        """Return the record, with that warning among its own."""
        doubt = self.doubt(record.path, record.frame)
        return replace(record, warning=f"{record.warning}\n{doubt}".strip()) if doubt else record


def without_name(warning: str) -> str:
    """Leave out the name of the earlier image, so that all repeats are one kind of warning."""
    start, mark, _ = warning.partition("had repeated a frame")
    return start + mark
