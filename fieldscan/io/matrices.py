"""The decoder of height maps that are saved as text."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import Decoded, Request, TooManyPixelsError
from fieldscan.io.matrix_labels import axis_coordinates, is_axis, read_header
from fieldscan.io.matrix_layout import HEAD_LINES, WIDE, Layout, find_layout, is_comment, read_lines
from fieldscan.io.point_lists import Map, map_of_points
from fieldscan.io.values import without_values
from fieldscan.io.wyko import height_lines, is_wyko, wyko_header

_NARROW = 4  # lines with no more numbers than this are points, not rows
_STRAY_LINES = 4  # of bare delimiters, which spreadsheets leave below a table; more are unmeasured


@dataclass
class _Table:
    header: list[str] = field(default_factory=list)
    rows: list[np.ndarray] = field(default_factory=list)
    labelled: dict[int, tuple[int, str]] = field(default_factory=dict)  # row -> line, first cell
    blank: list[int] = field(default_factory=list)  # the columns that are empty in every row


def decode_matrix(request: Request) -> Decoded:
    """Return the one matrix in a text file. A line that does not fit is an error, never skipped."""
    layout = find_layout(request.path)
    if layout is None:
        _refuse(request, "the file is not an image: there is no matrix of numbers in it")
    _check_length(request, layout)
    wyko = is_wyko(request.path)
    lines = partial(height_lines if wyko else _numbered_lines, request.path)
    found = map_of_points(request.path, lines(), layout) if 2 < layout.width < WIDE else None
    if found is None:
        table = _read_table(request, layout, lines())
        found = Map(*_without_labels(table, request), "", table.header)
    heights = found.heights
    request.check_size(*heights.shape)
    header = wyko_header(request.path) if wyko else read_header(found.titles)
    if (announced := header.quantities.get("rows")) and announced[0] != len(heights):
        raise ValueError(f"it has {len(heights)} rows of {announced[0]:.0f}")
    if nodata := header.quantities.get("nodata"):
        heights = without_values(heights, [nodata[0]])
    attrs = {"heights": True} | ({"units": unit} if (unit := found.unit or header.unit) else {})
    heights = heights if header.scale == 1 else header.scale * heights
    return Decoded(heights, header.coordinates(*heights.shape) or found.coords, attrs)


def _numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    return enumerate(read_lines(path), 1)


def _refuse(request: Request, cause: str) -> NoReturn:
    raise FieldscanError(f"{request.path}: {cause}")


def _check_rows(request: Request, layout: Layout, count: int) -> None:
    """Refuse by the least that so many rows hold, after labels and a final delimiter."""
    if (count - 1) * (layout.width - 2 if layout.width >= WIDE else 1) > request.max_pixels:
        raise TooManyPixelsError(
            f"{request.path}: it holds more pixels than the limit of {request.max_pixels} "
            "(in scan and monitor, --max-pixels raises it)"
        )


def _check_length(request: Request, layout: Layout) -> None:
    """Count the lines of a file that could exceed the limit, before any is parsed or kept."""
    if request.path.stat().st_size > request.max_pixels:
        rows = (line for line in read_lines(request.path) if len(line) >= layout.width - 1)
        for count, _ in enumerate(rows, -HEAD_LINES):
            _check_rows(request, layout, count)


def _read_table(request: Request, layout: Layout, lines: Iterable[tuple[int, str]]) -> _Table:
    table, interruption, after_title, bare = _Table(), None, False, 0
    for number, line in lines:
        is_blank = not line.strip() and layout.delimiter not in set(line)
        if is_blank or is_comment(line) or line.lower().startswith("sep="):
            if not table.rows and not is_blank:
                table.header.append(line)
            elif not is_blank and _key(line) in map(
                _key, table.header
            ):  # the next channel's header
                interruption = interruption or number
            continue
        cells = layout.split(line)
        values, texts = layout.parse(cells)
        count = int(np.isfinite(values).sum())
        fits = len(cells) == layout.width
        # A spreadsheet pads titles and blank lines to the width of the matrix.
        is_padded = fits and layout.width > _NARROW and not "".join(cells[_NARROW:]).strip()
        is_note = texts[:1] == [0] and not fits and not table.labelled  # as in "Mean, 0.3"
        is_title = is_note or (bool(texts) and (is_padded or count <= len(texts) - (texts == [0])))
        if (
            fits
            and not is_title
            and not (is_padded and not count and (after_title or interruption))
        ):
            if interruption:
                _refuse(request, f"line {interruption} interrupts the matrix; a file may hold one")
            if texts and texts != [0]:
                _refuse(request, f"line {number}: {cells[texts[-1]].strip()[:40]!r} is no number")
            if texts:
                table.labelled[len(table.rows)] = number, cells[0].strip()[:40]
            if not table.rows and layout.delimiter == "," and _splits_decimals(cells):
                _refuse(request, f"line {number}: commas part both the cells and their decimals")
            candidates = table.blank if table.rows else range(len(cells))
            table.blank = [place for place in candidates if not cells[place].strip()]
            table.rows.append(values)
            _check_rows(request, layout, len(table.rows))
            after_title, bare = False, bare + 1 if is_padded and not "".join(cells).strip() else 0
        elif not fits and not is_title and count and _is_a_row(values, table, layout):
            _refuse(
                request,
                f"line {number} has {len(cells)} values where others have {layout.width}; "
                "the file may be truncated",
            )
        elif not table.rows:
            table.header.append(line)
            after_title = after_title or is_padded
        elif count or texts:
            interruption = interruption or number
    if 0 < bare <= min(_STRAY_LINES, len(table.rows) - 1):
        ends_abruptly = np.isfinite(table.rows[-bare - 1]).mean() > 0.5  # unlike a round part
        table.rows = table.rows[:-bare] if ends_abruptly else table.rows
    return table


def _key(line: str) -> str:
    return re.split("[:=]", line)[0]


def _is_a_row(values: np.ndarray, table: _Table, layout: Layout) -> bool:
    """Above the matrix, a few numbers give its size, and an even run labels its columns."""
    if table.rows:
        return layout.width > _NARROW or not np.isnan(values[0])
    return len(values) > max(layout.width / 2, _NARROW) and not is_axis(values, np.empty(0))


def _splits_decimals(cells: list[str]) -> bool:
    """As in 12,05,13,71: only every second cell has leading zeros, and none of those a sign."""
    wholes, decimals = cells[::2], cells[1::2]
    return (
        all(re.fullmatch(r"-?(0|[1-9]\d*)", cell) for cell in wholes)
        and all(re.fullmatch(r"\d+([eE][-+]?\d+)?", cell) for cell in decimals)
        and ("-0" in wholes or any(re.match(r"0\d", cell) for cell in decimals))
    )


def _without_labels(table: _Table, request: Request) -> tuple[np.ndarray, dict[str, Any]]:
    if not table.rows:
        _refuse(request, "the file is not an image: there is no matrix of numbers in it")
    values, coords = np.stack(table.rows), {}
    is_empty = np.isnan(values).all(axis=0)
    if min(values.shape) == 1 or (len(is_empty) <= _NARROW + 1 and (~is_empty).sum() <= 2):
        _refuse(request, "it holds a line profile or a short table, not a map of heights")
    if len(is_empty) <= _NARROW < len(values):
        _refuse(request, "it holds a line profile or scattered points, not a map of heights")
    width, blank = len(is_empty), set(table.blank)
    if blank.issuperset(range(1, width, 2)):  # the delimiter is doubled
        values = values[:, ::2]
    elif width - 1 in blank and width - 2 not in blank:  # each line ends with it
        values = values[:, :-1]
    top = int(is_axis(values[0, 1:], values[1, 1:]))
    named = [label for row, label in table.labelled.items() if row >= top]
    if 0 < len(named) < len(values) - top:
        _refuse(request, "line {}: {!r} is no number".format(*named[0]))
    left = int(bool(named) or is_axis(values[top:, 0], values[top:, 1]))
    if top and left and not named:
        coords = axis_coordinates("row", values[1:, 0]) | axis_coordinates("column", values[0, 1:])
    return values[top:, left:], coords
