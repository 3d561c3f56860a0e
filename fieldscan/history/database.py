"""The history's file: its tables, its format version, and connections to it."""

import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from fieldscan.errors import FieldscanError

FORMAT_VERSION = 1
DATABASE, FILES = "history.sqlite", "history.files"

_APPLICATION = int.from_bytes(b"fscn")  # tells our files from other programs' databases
_WAIT_SECONDS = 10.0  # for another process that is writing

_TABLES = (
    """CREATE TABLE inspections (
        id INTEGER PRIMARY KEY AUTOINCREMENT, time TEXT NOT NULL, path TEXT, part TEXT,
        digest TEXT, model TEXT, threshold REAL, status TEXT NOT NULL, score REAL, p_value REAL,
        error TEXT, model_name TEXT, warning TEXT, n_defects INTEGER, height INTEGER, width INTEGER
    )""",
    "CREATE INDEX inspections_by_path ON inspections (path)",
    "CREATE INDEX inspections_by_model ON inspections (model)",
    """CREATE TABLE flaws (
        inspection INTEGER NOT NULL REFERENCES inspections, id INTEGER NOT NULL, kind TEXT,
        columns TEXT NOT NULL, PRIMARY KEY (inspection, id)
    )""",
    "CREATE TABLE masks (inspection INTEGER PRIMARY KEY REFERENCES inspections, png BLOB NOT NULL)",
    """CREATE TABLE reviews (
        id INTEGER PRIMARY KEY, inspection INTEGER NOT NULL REFERENCES inspections,
        time TEXT NOT NULL, verdict TEXT NOT NULL, label TEXT
    )""",
    "CREATE INDEX reviews_by_inspection ON reviews (inspection)",
    """CREATE TABLE fits (
        id INTEGER PRIMARY KEY, time TEXT NOT NULL, model_name TEXT NOT NULL, model TEXT NOT NULL,
        parent TEXT NOT NULL, comparison TEXT NOT NULL
    )""",
    """CREATE TABLE switches (
        id INTEGER PRIMARY KEY, time TEXT NOT NULL, model_name TEXT NOT NULL, model TEXT NOT NULL,
        given TEXT NOT NULL
    )""",
    # Only these and `close_ups` change: they say which images are kept, and the room they take.
    """CREATE TABLE images (
        inspection INTEGER PRIMARY KEY REFERENCES inspections, worth INTEGER NOT NULL,
        bytes INTEGER NOT NULL, file TEXT NOT NULL, heat BLOB
    )""",
    "CREATE INDEX images_by_worth ON images (worth)",
    "CREATE TABLE disk (used INTEGER NOT NULL, budget INTEGER)",
    "INSERT INTO disk VALUES (0, NULL)",
    *(
        f"""CREATE TRIGGER no_{change.lower()}_of_{table} BEFORE {change} ON {table}
        BEGIN SELECT RAISE(ABORT, 'the history is only ever added to'); END"""
        for table in ("inspections", "flaws", "masks", "reviews", "fits", "switches")
        for change in ("UPDATE", "DELETE")
    ),
    f"PRAGMA application_id = {_APPLICATION}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
# A history gets these when it is next written to. Earlier releases can still use it, and the
# trigger tidies up after them too.
_ADDITIONS = (
    """CREATE TABLE IF NOT EXISTS close_ups (
        inspection INTEGER NOT NULL REFERENCES images, id INTEGER NOT NULL, range TEXT NOT NULL,
        whole INTEGER NOT NULL, jpeg BLOB NOT NULL, PRIMARY KEY (inspection, id)
    )""",
    """CREATE TRIGGER IF NOT EXISTS close_ups_go_with_their_image AFTER DELETE ON images
    BEGIN DELETE FROM close_ups WHERE inspection = old.inspection; END""",
)


def timestamp(moment: datetime | None = None) -> str:
    """Write a time, by default the present, so that texts sort as times do. No zone means UTC."""
    moment = moment or datetime.now(UTC)
    moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    return moment.isoformat(timespec="milliseconds") + "Z"


def insert(connection: sqlite3.Connection, table: str, row: Mapping[str, Any]) -> int:
    """Add a row, and return its number. Only its values may come from outside."""
    query = f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
    return connection.execute(query, [*row.values()]).lastrowid or 0


class Database:
    """The history in an output folder. Any number of threads and processes may share it.

    A file that is no history raises `FieldscanError`, and a failure of the disk `OSError`.
    """

    def __init__(self, out: Path, *, create: bool = False) -> None:
        self.path = out.absolute() / DATABASE
        if not (create or self.path.is_file()):
            raise FieldscanError(f"{out}: there is no {DATABASE}; `serve` and `--watch` write it")
        self._lock = threading.Lock()
        with self._explained():
            self._writer = self._connect()
        try:
            self._prepare(create)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with self._lock:
            self._writer.close()

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """All that the block writes is on disk when it ends, or none of it is."""
        with self._lock, self._explained(), self._writer:
            self._writer.execute("BEGIN IMMEDIATE")
            yield self._writer

    def rows(self, query: str, values: Sequence[Any] = ()) -> list[dict[str, Any]]:
        """Answer a query. It has a connection of its own, and so holds up no verdict."""
        with self._explained(), closing(self._connect()) as connection:
            return [dict(row) for row in connection.execute(query, values)]

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(
            self.path, _WAIT_SECONDS, isolation_level=None, check_same_thread=False
        )
        connection.row_factory = sqlite3.Row
        return connection

    def _prepare(self, create: bool) -> None:
        if create and self._is_empty():
            with self._explained():
                self._writer.execute("PRAGMA journal_mode = WAL")  # readers then block no writer
            with self.writing() as connection:
                for statement in _TABLES if self._is_empty() else ():  # another may have been first
                    connection.execute(statement)
        if self._ask("PRAGMA application_id") != _APPLICATION:
            raise FieldscanError(f"{self.path}: this database is not a fieldscan history")
        if (version := self._ask("PRAGMA user_version")) > FORMAT_VERSION:
            raise FieldscanError(
                f"{self.path}: a newer fieldscan wrote this history, in format {version}; "
                f"this one reads up to format {FORMAT_VERSION}, so upgrade fieldscan"
            )
        self._writer.execute("PRAGMA synchronous = FULL")  # a commit outlasts a power cut
        for statement in _ADDITIONS if create else ():
            with self._explained():
                self._writer.execute(statement)

    def _is_empty(self) -> bool:
        return not self._ask("SELECT count(*) FROM sqlite_master")

    def _ask(self, query: str) -> int:
        with self._explained():
            return self._writer.execute(query).fetchall()[0][0]

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(None, str(error), str(self.path)) from error
        except sqlite3.DatabaseError as error:
            raise FieldscanError(f"{self.path}: the history cannot be used: {error}") from error
