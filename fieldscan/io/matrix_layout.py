"""Work out how a text file spells a matrix: its encoding, its delimiter and its numbers."""

import codecs
import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np

from fieldscan.io.decoding import file_state

HEAD_LINES = 1000  # the matrix must start within these
_SAMPLE_ROWS = 12
_SAMPLE_CHARACTERS = 1000
_LONGEST_LINE = 2**24
WIDE = 16  # a table of other things has fewer numbers in a row, and no image has
_DELIMITERS = (";", "\t", "|", ",", None, ", ")  # None is any run of blanks; the first wins a tie

_HOLE = re.compile(
    r"|[-*?_.]+|[-+]?(nan(\(\w*\))?|inf(inity)?|1[.,]#\w+)|n/?a|<na>|#[\w/]+[!?]?"
    r"|null|none|bad|invalid|missing|no ?data",
    re.IGNORECASE,
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.' ])\d{3}(\1\d{3})*(?:(?!\1)[.,]\d+)?")
_ONE_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}[,.]\d{3}")
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'", "\ufeff\u200b")


@dataclass(frozen=True)
class Layout:
    """A row has `width` cells. `grouping` is the mark in 1,234 if that is no decimal mark."""

    delimiter: str | None
    width: int
    grouping: str = ""

    def split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split(self.delimiter)
        delimiter = (self.delimiter or " ")[0]
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))

    def number(self, cell: str) -> float | None:
        """Return a cell's value, NaN for a hole, or None for text."""
        if not self.grouping:
            try:
                return float(cell)
            except ValueError:
                pass
        cell = cell.strip().strip("'")
        if _HOLE.fullmatch(cell):
            return math.nan
        grouped = _GROUPED.fullmatch(cell)
        if grouped and (grouped[1] == self.grouping or not _ONE_GROUP.fullmatch(cell)):
            if grouped[1] == " " and self.delimiter == ",":
                return None
            cell = cell.replace(grouped[1], "")
        try:
            return float(cell.replace(",", ".").lower().replace("d", "e"))  # Fortran writes 1D-3
        except ValueError:
            return None

    def parse(self, cells: list[str]) -> tuple[np.ndarray, list[int]]:
        """Return the values of a line, with NaN for holes and text, and the places of the text."""
        texts: list[int] = []
        try:
            if self.grouping:
                raise ValueError("1.234 is not what it seems")
            values = np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
        except ValueError:
            numbers = [self.number(cell) for cell in cells]
            texts = [place for place, number in enumerate(numbers) if number is None]
            values = np.array(numbers, float)
        values[np.isinf(values)] = np.nan
        return values, texts


def read_lines(path: Path) -> Iterator[str]:
    """Yield the lines. Digits are the same in all code pages, so a wrong one harms only titles."""
    with path.open("rb") as file:
        start = file.read(256)
    with path.open(encoding=_encoding(start), errors="replace") as text:
        while line := text.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise ValueError("a line is too long for a row of an image")
            line = line.rstrip("\n\x1a")
            yield line if line.isascii() else unicodedata.normalize("NFKC", line).translate(_SIGNS)


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def is_comment(line: str) -> bool:
    """A spreadsheet's #N/A is a hole, and starts no comment."""
    return bool(re.match(r'\s*"?(#(?!N/A|NV\b|[A-Z/0]+[!?])|%|//|!)', line))


def find_layout(path: Path) -> Layout | None:
    """Take the delimiter and the width of row that yield most numbers in the first lines."""
    return _find_layout(path.absolute(), file_state(path))


@lru_cache(maxsize=16)  # a file is recognised, and then read
def _find_layout(path: Path, state: tuple[int, ...]) -> Layout | None:
    sample, rows = [], 0
    for line in islice(read_lines(path), HEAD_LINES):
        if not is_comment(line) and (found := list(islice(re.finditer(r"\d+", line), WIDE))):
            sample.append(line)
            rows += len(found) == WIDE
        if rows == _SAMPLE_ROWS:
            break
    votes: Counter[Layout] = Counter()
    for delimiter in _DELIMITERS:
        trial = Layout(delimiter, 0)
        for line in sample:
            values = [trial.number(cell) for cell in _first_cells(trial, line)]
            if 2 * values.count(None) <= len(values):
                numbers = sum(value is not None and not math.isnan(value) for value in values)
                votes[Layout(delimiter, len(trial.split(line)))] += numbers
    if not +votes:
        return None
    best = max(votes, key=lambda layout: votes[layout])
    lines = [line for line in sample if len(best.split(line)) == best.width]
    cells = [cell.strip() for line in lines for cell in _first_cells(best, line)]
    return Layout(best.delimiter, best.width, _grouping(cells))


def _first_cells(layout: Layout, line: str) -> list[str]:
    """Sample a long line from its first digit, as a round part starts with many holes."""
    if len(line) <= _SAMPLE_CHARACTERS:
        return layout.split(line)
    digit = re.search(r"\d", line[_SAMPLE_CHARACTERS // 10 :])
    start = digit.start() if digit else 0
    if '"' in line:
        return layout.split(line)[:_SAMPLE_CHARACTERS]
    return layout.split(line[start : start + _SAMPLE_CHARACTERS])[1:-1]


def _grouping(cells: list[str]) -> str:
    """In 987 beside 1,234 the mark groups thousands: decimals would not always number three."""
    whole = {cell for cell in cells if re.fullmatch(r"[-+]?[1-9]\d\d", cell)}
    for mark in ",.":
        marked = [cell for cell in cells if mark in cell]
        if len(whole) > 1 and marked and all(_GROUPED.fullmatch(cell) for cell in marked):
            return mark if all(cell.rpartition(mark)[2].isdigit() for cell in marked) else ""
    return ""


def holds_matrix(path: Path) -> bool:
    """Tell whether a file starts like a matrix that is wide enough to be an image."""
    try:
        layout = find_layout(path) if path.is_file() else None
    except (OSError, ValueError, csv.Error):
        return False
    return layout is not None and layout.width >= WIDE


def is_prose(path: Path) -> bool:
    """Tell whether a ``.txt`` file is a note: it has words, and no row of numbers."""
    try:
        if path.suffix.lower() != ".txt" or not path.is_file():
            return False
        has_words = any(re.search(r"\w", line) for line in islice(read_lines(path), HEAD_LINES))
        return has_words and find_layout(path) is None
    except (OSError, ValueError, csv.Error):
        return False
