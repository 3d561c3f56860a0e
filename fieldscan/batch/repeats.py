"""Notice a camera that hands out an old frame again, so that a part was never seen."""

import hashlib
import threading
from dataclasses import replace
from typing import Any

import numpy as np

from fieldscan.batch.records import Record
from fieldscan.doubts import Code, Doubt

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

    def doubt(self, name: str, digest: str) -> Doubt | None:
        """Take in a frame, and return a doubt if it is a copy of another."""
        with self._lock:
            first = self._names.setdefault(digest, name) if digest else name
            if len(self._names) > _REMEMBERED:
                del self._names[next(iter(self._names))]
        if first == name:
            return None
        text = f"it is a copy of an earlier image, as if the camera had repeated a frame: {first}"
        return Doubt(Code.REPEATED_FRAME, text)

    def noted(self, record: Record) -> Record:
        """Return the record, with that doubt among its own."""
        if (doubt := self.doubt(record.path, record.frame)) is None:
            return record
        warning = f"{record.warning}\n{doubt}".strip()
        return replace(record, warning=warning, doubts=[*record.doubts, doubt])
