"""Arrange a list of points, one to a line, as a map."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations, pairwise, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.io.matrix_labels import UNIT, axis_coordinates
from fieldscan.io.matrix_layout import Layout, is_comment
from fieldscan.io.units import symbol

# The points fill at least this share of their grid, and at most this share fall on another.
_LEAST_FILL, _MOST_REPEATS = 0.25, 0.01
# Positions closer than this share of the grid's step are one line of it.
_SAME_LINE = 0.3
_NAME = re.compile(
    rf"\W*(?:pos(?:ition)?[ _.]?)?([xyz]|height)(?:[ _.-]?(?:pos(?:ition)?|coord\w*|value))?"
    rf"(?:[\W_]+({UNIT}))?(?:\W.*)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Map:
    """Heights with their coordinates and their unit, or "", and the lines that stood above them."""

    heights: np.ndarray
    coords: dict[str, Any]
    unit: str
    titles: list[str]


def map_of_points(path: Path, lines: Iterable[tuple[int, str]], layout: Layout) -> Map | None:
    """Return the map, if the lines are points that fill much of a grid.

    A title may name the columns. If none does, the first two that span a grid are x and y, and
    the first other one that does not count the lines is z.
    """
    titles, rows = [], []
    words: dict[int, tuple[int, str]] = {}  # column -> the line and the text of its first word
    for number, line in lines:
        values, texts = layout.parse(cells := layout.split(line))
        if len(cells) == layout.width and np.isfinite(values).sum() > 1 and not is_comment(line):
            rows.append(values)
            words |= {place: (number, cells[place]) for place in texts if place not in words}
        elif not rows:
            titles.append(line)
        elif len(values) and np.isfinite(values[0]):  # a point that is cut short
            return None
    if not rows:
        return None
    points, named = np.stack(rows), _named_columns(titles, layout)
    for places in _trials(points, [place for place, _ in named]):
        if grid := _arranged(*points[:, places].T):
            if word := words.get(places[2]):
                raise FieldscanError(f"{path}: line {word[0]}: {word[1][:40]!r} is no number")
            heights, y, x = grid
            x_unit, y_unit, z_unit = [unit for _, unit in named] or [""] * 3
            coords = axis_coordinates("row", y, y_unit) | axis_coordinates("column", x, x_unit)
            return Map(heights, coords, z_unit, titles)
    return None


def _named_columns(titles: list[str], layout: Layout) -> list[tuple[int, str]]:
    """The place and the unit of x, y and z, from a title such as ``# z (µm), x (mm), y (mm)``."""
    rows = [layout.split(re.sub(r" +(?=[(\[])", "", line.lstrip("#%/! "))) for line in titles]
    for cells, below in reversed(list(pairwise([*rows, []]))):
        named: dict[str, tuple[int, str]] = {}
        for place, (cell, under) in enumerate(zip_longest(cells, below, fillvalue="")):
            if place < layout.width and (found := _NAME.fullmatch(cell)):
                alone = re.fullmatch(rf"\W*({UNIT})\W*", under, re.IGNORECASE)
                unit = symbol(found[2] or (alone[1] if alone else ""))
                named.setdefault(found[1].lower().replace("height", "z"), (place, unit))
        if len(named) == 3:
            return [named[axis] for axis in "xyz"]
    return []


def _trials(points: np.ndarray, named: list[int]) -> list[list[int]]:
    """The columns that may be x, y and z, with the likeliest first."""
    used = [place for place, column in enumerate(points.T) if _is_measured(column)]
    if named:
        shift = 0 in named and 0 not in used  # R leaves out the title of its index column
        return [[place + shift for place in named]] if max(named) + shift < points.shape[1] else []
    pairs = combinations(used[:3], 2) if len(used) > 2 else ()
    return [[x, y, next(z for z in used if z not in (x, y))] for x, y in pairs]


def _is_measured(column: np.ndarray) -> bool:
    """An index rises from each line to the next, as no position on a grid does."""
    return bool(np.isfinite(column).any() and not (np.diff(column) >= 1).all())


def _arranged(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, ...] | None:
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        return None
    for tolerance in (_SAME_LINE, 0):
        (across, columns), (down, rows) = _lines(x, tolerance), _lines(y, tolerance)
        if min(len(across), len(down)) < 2 or _LEAST_FILL * len(across) * len(down) > len(z):
            continue
        if len(np.unique(rows * len(across) + columns)) >= (1 - _MOST_REPEATS) * len(z):
            heights = np.full((len(down), len(across)), np.nan)
            heights[rows, columns] = z
            step = -1 if rows[0] > rows[-1] else 1  # the file's first line is the top row
            return heights[::step], down[::step], across
    return None


def _lines(positions: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Return where the grid's lines lie along one axis, and the line of each point."""
    values, places, counts = np.unique(positions, return_inverse=True, return_counts=True)
    if len(values) < 2:
        return values, places
    # Jitter makes many gaps, but those between the lines make up most of the length.
    gaps = np.diff(values)
    step = np.quantile(gaps, 1 / 3, weights=gaps, method="inverted_cdf")
    lines = np.cumsum(np.r_[False, gaps > tolerance * step])
    firsts = values[np.unique(lines, return_index=True)[1]]
    shifts = np.bincount(lines, counts * (values - firsts[lines])) / np.bincount(lines, counts)
    return firsts + shifts, lines[places]
