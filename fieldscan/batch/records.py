"""What is kept about each image, so that tables can be rebuilt and a run resumed."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from fieldscan.doubts import Code, Doubt
from fieldscan.io.decoding import file_state, is_store, stored_files

# Format 3 lacks `items` and `doubts`, and its `reasons` have no codes. Format 2 also lacks `model`,
# `digest`, `limits`, `reasons`, `place` and `frame`, and format 1 also `inspected`, `n_tolerated`
# and `threshold`. They then have their defaults.
FORMAT_VERSION = 4


@dataclass(frozen=True)
class Record:
    """The outcome for one image. Until it is given a verdict, it stands for an error.

    The first fields are the columns of ``images.csv``. The verdict depends on `threshold`,
    `limits`, and on what `settings` and `content` are digests of. `content` is the `digest`, but
    only if the image could be decoded. `reasons` and `place` say how a defective image is unlike
    the good ones. `file_state` spares a later run from reading the image to see that it is the
    same, and `files` maps each file written for the image to its size. `frame` is a digest of the
    pixels, by which a copy is known. `doubts` are what `warning` puts into words.
    """

    path: str
    status: str = "error"
    score: float | None = None
    p_value: float | None = None
    n_defects: int | None = None
    error: str = "not scanned yet: the run is still going, or was stopped"
    warning: str = ""
    inspected: float | None = None
    n_tolerated: int | None = None
    model: str = ""
    threshold: float | None = None
    digest: str = ""
    height: int | None = None
    width: int | None = None
    defects: list[dict[str, Any]] = field(default_factory=list)
    items: list[dict[str, Any]] = field(default_factory=list)
    pictures: dict[str, Any] | None = None
    annotations: list[dict[str, Any]] | None = None
    doubts: list[Doubt] = field(default_factory=list)
    reasons: list[Doubt] = field(default_factory=list)
    place: list[float] = field(default_factory=list)
    limits: dict[str, float] = field(default_factory=dict)
    settings: str = ""
    content: str = ""
    frame: str = ""
    file_state: list[int] = field(default_factory=list)
    files: dict[str, int] = field(default_factory=dict)
    format_version: int = FORMAT_VERSION

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> "Record":
        """Take the fields as JSON holds them, in this format or an earlier one."""
        doubts, reasons = (list(map(_doubt, stored.get(key, ()))) for key in ("doubts", "reasons"))
        return replace(cls(**stored), doubts=doubts, reasons=reasons)

    def row(self) -> dict[str, Any]:
        """Give the fields as the tables and the report take them."""
        return vars(self) | {"warning": "; ".join(self.warning.splitlines())}


def _doubt(stored: dict[str, str] | str) -> Doubt:
    if isinstance(stored, str):
        return Doubt(Code.OTHER, stored)
    return Doubt(Code(stored["code"]), stored["text"])


def record_key(name: str) -> str:
    """Return a short stand-in for an image's name that is safe in any file name or URL."""
    return hashlib.sha256(name.encode()).hexdigest()[:16]


def content_digest(file: Path) -> str:
    """Return a digest of the bytes of a file or a store. The pages of a stack share one reading."""
    return _content_digest(file, file_state(file))


def forget_digests() -> None:
    """Call this when a file's bytes may have changed although its size and dates have not."""
    _content_digest.cache_clear()


@lru_cache(maxsize=64)
def _content_digest(file: Path, state: tuple[int, ...]) -> str:
    if not is_store(file):
        return _file_digest(file)
    parts = [(part.relative_to(file).as_posix(), _file_digest(part)) for part in stored_files(file)]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _file_digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
