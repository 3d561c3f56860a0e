"""A table that is written while its rows are found."""

import os
import shutil
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fieldscan.errors import FieldscanWarning
from fieldscan.io.atomic import write_atomically
from fieldscan.io.tables import append_rows, write_table

Row = Mapping[str, Any]


class GrowingTable:
    """Keep a CSV file whole and up to date. The first `write` replaces any earlier file.

    Final rows are appended. Drafts follow them, until the next ones take their place.
    """

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._path, self._columns = path, columns
        self._waiting: list[Row] = []
        self._drafts: list[Row] = []
        self._written_drafts: list[Row] = []
        self._final_bytes = 0
        self._warned = False

    def add(self, rows: Iterable[Row], drafts: Iterable[Row] = ()) -> None:
        """Take rows for the next `write`."""
        self._waiting += rows
        self._drafts = list(drafts)

    def write(self, *, last: bool = False) -> None:
        """Bring the file up to date. If it is locked, only the `last` try raises."""
        try:
            self._write()
        except PermissionError:
            if last:
                raise
            if not self._warned:
                message = (
                    f"{self._path} cannot be written, and its rows wait; is it open elsewhere?"
                )
                warnings.warn(message, FieldscanWarning, stacklevel=2)
            self._warned = True

    def _write(self) -> None:
        if not self._final_bytes:
            write_table(self._path, self._columns, ())
            self._final_bytes = self._path.stat().st_size
        if not self._waiting and self._drafts == self._written_drafts:
            return
        if self._drafts or self._written_drafts:
            with write_atomically(self._path) as temporary:
                shutil.copyfile(self._path, temporary)
                os.truncate(temporary, self._final_bytes)
                size = self._appended(temporary)
                append_rows(temporary, self._columns, self._drafts)
        else:
            size = self._appended(self._path)
        self._final_bytes, self._waiting, self._written_drafts = size, [], self._drafts

    def _appended(self, path: Path) -> int:
        append_rows(path, self._columns, self._waiting)
        return path.stat().st_size
