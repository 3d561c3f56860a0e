"""CSV files that spreadsheets and programs read alike."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fieldscan.io.atomic import write_atomically

# Without the byte-order mark, spreadsheets garble names that are not ASCII.
_ENCODING = "utf-8-sig"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write the given columns of each row, whole or not at all. None and NaN are left empty.

    Text that a spreadsheet would run as a formula gets a prefix: ``./`` in the column ``path``,
    where it still names the same file, and an apostrophe elsewhere.
    """
    with (
        write_atomically(path) as temporary,
        temporary.open("w", newline="", encoding=_ENCODING, errors="backslashreplace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(_cells(columns, rows))


def append_rows(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Add rows to a table from `write_table`, in one write, so that a reader sees whole rows."""
    data = encode_rows(columns, rows)
    with path.open("r+b") as file:
        file.seek(0, io.SEEK_END)
        file.write(data)


def encode_rows(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    """Give the bytes that `write_table` writes for these rows."""
    text = io.StringIO(newline="")
    csv.writer(text).writerows(_cells(columns, rows))
    return text.getvalue().encode("utf-8", "backslashreplace")


def _cells(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> Iterator[list[Any]]:
    return ([_cell(column, row.get(column)) for column in columns] for row in rows)


def _cell(column: str, value: Any) -> Any:
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return ("./" if column == "path" else "'") + value
    return None if isinstance(value, float) and math.isnan(value) else value
