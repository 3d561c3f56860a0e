"""Add verdicts and reviews to the history, and keep their images within the disk budget."""

import json
import os
import secrets
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

from fieldscan.errors import FieldscanError
from fieldscan.history.database import FILES, Database, insert, timestamp
from fieldscan.io.discovery import OWNED_NAMES

DISK_BUDGET = 10.0  # gigabytes
# So many of the latest images outlast old rejects, so that the page always has something to show.
RECENT_PARTS = 20

_IMAGES_PER_FOLDER = 1000
# A file that has waited so long for its verdict was left by a process that was killed.
_ABANDONED_SECONDS = 3600


class _Worth(IntEnum):
    CLEAN = 0
    REJECTED = 1
    REVIEWED = 2


@dataclass(frozen=True)
class Inspection:
    """What is entered for one image. `row` has columns of the table ``inspections``."""

    row: Mapping[str, Any]
    flaws: Sequence[Mapping[str, Any]] = ()
    mask: bytes | None = None  # a PNG, unless it is empty
    heat: bytes | None = None
    image: Path | None = None  # from `History.staging`
    items: Sequence[Mapping[str, Any]] | None = None  # only for the answer
    close_ups: Sequence[tuple[Mapping[str, Any], bytes]] = ()  # as described, and as a JPEG


class History(Database):
    """A history that is being added to. It is made if need be, and remembers its disk budget."""

    def __init__(self, out: Path, disk_budget: float | None = None) -> None:
        if disk_budget is not None and not 0 <= disk_budget < 1e9:
            raise FieldscanError(f"the disk budget must be 0 or more gigabytes, not {disk_budget}")
        if out.exists() and not out.is_dir():
            raise FieldscanError(f"{out}: the output must be a folder, but this is a file")
        out.mkdir(parents=True, exist_ok=True)
        super().__init__(out, create=True)
        self.files = self.path.with_name(FILES)
        self._incoming = self.files / "incoming"
        for folder in (out / OWNED_NAMES, self._incoming):
            folder.mkdir(parents=True, exist_ok=True)
        (out / OWNED_NAMES / FILES).touch()  # searches for images then pass over it
        for file in self._incoming.iterdir():
            with suppress(OSError):
                if time.time() - file.stat().st_mtime > _ABANDONED_SECONDS:
                    file.unlink()
        if disk_budget is not None:
            with self.writing() as connection:
                connection.execute("UPDATE disk SET budget = ?", [round(disk_budget * 1e9)])

    @property
    def budget(self) -> int:
        """The bytes that images may take, with their heat maps and close-ups."""
        return _budget(self.rows("SELECT budget FROM disk")[0]["budget"])

    @contextmanager
    def staging(self, suffix: str) -> Iterator[Path]:
        """Give a free path for an image. Unless `add` takes the file, it is deleted afterwards."""
        path = self._incoming / f"{secrets.token_hex(8)}{suffix}"
        try:
            yield path
        finally:
            path.unlink(missing_ok=True)

    def add(self, verdict: Inspection) -> int:
        """Enter a verdict, and return its id once it is on disk."""
        worth = _Worth.CLEAN if verdict.row["status"] == "clean" else _Worth.REJECTED
        if verdict.image and worth > _Worth.CLEAN:
            with verdict.image.open("r+b") as file:
                os.fsync(file.fileno())
        kept = None
        try:
            with self.writing() as connection:
                entry = insert(connection, "inspections", {"time": timestamp(), **verdict.row})
                for flaw in verdict.flaws:
                    own = {"id": flaw["id"], "kind": flaw["kind"], "columns": json.dumps(flaw)}
                    insert(connection, "flaws", {"inspection": entry, **own})
                if verdict.mask:
                    insert(connection, "masks", {"inspection": entry, "png": verdict.mask})
                if verdict.image:
                    kept = self._keep(connection, entry, worth, verdict.image, verdict)
        except (OSError, FieldscanError):
            if kept:
                kept.unlink(missing_ok=True)
            raise
        return entry

    def review(self, entry: int, verdict: str, label: str | None) -> None:
        """Enter an operator's word. The latest one on an entry counts."""
        row = {"inspection": entry, "time": timestamp(), "verdict": verdict, "label": label}
        with self.writing() as connection:
            insert(connection, "reviews", row)
            connection.execute(
                "UPDATE images SET worth = ? WHERE inspection = ?", [_Worth.REVIEWED, entry]
            )

    def note(self, table: str, row: Mapping[str, Any]) -> None:
        """Enter a new fit, or a switch of models."""
        with self.writing() as connection:
            insert(connection, table, {"time": timestamp(), **row})

    def _keep(
        self,
        connection: sqlite3.Connection,
        entry: int,
        worth: int,
        image: Path,
        verdict: Inspection,
    ) -> Path | None:
        heat, close_ups = verdict.heat, verdict.close_ups
        size = image.stat().st_size + len(heat or b"") + sum(len(jpeg) for _, jpeg in close_ups)
        used, stored = connection.execute("SELECT used, budget FROM disk").fetchone()
        if size > (budget := _budget(stored)):
            size = 0  # it would only drive out all the others
        else:
            name = f"images/{entry // _IMAGES_PER_FOLDER}/{entry}{image.suffix}"
            row = {"inspection": entry, "worth": worth, "bytes": size, "file": name, "heat": heat}
            insert(connection, "images", row)
            for described, jpeg in close_ups:
                own = {column: described[column] for column in ("id", "range", "whole")}
                insert(connection, "close_ups", {"inspection": entry, "jpeg": jpeg, **own})
            (self.files / name).parent.mkdir(parents=True, exist_ok=True)
            image = image.replace(self.files / name)
        used += size
        while used > budget and (least := _least_worth(connection, entry)):
            connection.execute("DELETE FROM images WHERE inspection = ?", [least["inspection"]])
            with suppress(OSError):  # it is gone, or its folder holds others
                (self.files / least["file"]).unlink()
                (self.files / least["file"]).parent.rmdir()
            used -= least["bytes"]
        connection.execute("UPDATE disk SET used = ?", [used])
        return image if size else None


def _budget(stored: int | None) -> int:
    return round(DISK_BUDGET * 1e9) if stored is None else stored


def _least_worth(connection: sqlite3.Connection, newest: int) -> sqlite3.Row | None:
    """Old clean parts go first, then old rejects, then recent parts, and reviewed ones last."""
    query = """SELECT inspection, bytes, file FROM images WHERE worth = ? AND inspection <= ?
        ORDER BY inspection LIMIT 1"""
    old = newest - RECENT_PARTS
    turns = [(_Worth.CLEAN, old), (_Worth.REJECTED, old), *((each, newest) for each in _Worth)]
    return next(filter(None, (connection.execute(query, turn).fetchone() for turn in turns)), None)
