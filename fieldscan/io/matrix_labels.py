"""What surrounds the numbers of a text matrix: a header with units, and labelled axes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

_SHORTEST_AXIS = 8  # fewer numbers can rise evenly by chance
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?"
# Whatever a code page made of the micro sign, it is not ASCII.
_UNIT = r"(?:[mcnpu]?m|[^\x00-\x7f]{1,2}m|microns?|(?:micro|milli|nano)?met(?:er|re)s?)(?!\w)"
_GAP = r"[\s:=;,\"()\[\]]"
_STEP = r"(?:pixel|point|grid|sample)?[ _]?(?:size|spacing|pitch|step|increment|resolution)"
_KEYS = {
    "step": r"(?:pixel|cell)[ _]?(?:size|spacing|pitch)|spacing|xy[ _]?calibration",
    "column_step": rf"dx|x[ _-]?(?!size){_STEP}|(?!size){_STEP}[ _]?x",
    "row_step": rf"dy|y[ _-]?(?!size){_STEP}|(?!size){_STEP}[ _]?y",
    "width": r"width|x[ _-]?(?:length|range)",
    "height": r"height|y[ _-]?(?:length|range)",
    "rows": r"nrows",
    "nodata": r"no[ _]?data(?:[ _]value)?",
}


@dataclass(frozen=True)
class Header:
    """The quantities that a header names, each with its unit or "", and the unit of the heights."""

    quantities: dict[str, tuple[float, str]]
    unit: str

    def coordinates(self, rows: int, columns: int) -> dict[str, Any]:
        """Return the axes, if the header gives the size of a pixel or of the whole."""
        given = self.quantities
        if "row_step" in given and "column_step" in given:
            steps = [given["row_step"], given["column_step"]]
        elif "step" in given:
            steps = [given["step"]] * 2
        elif all(given.get(key, (0, ""))[1] for key in ("height", "width")):  # or they are counts
            extents = zip((given["height"], given["width"]), (rows, columns), strict=True)
            steps = [(extent / count, unit) for (extent, unit), count in extents]
        else:
            return {}
        axes = zip(("row", "column"), (rows, columns), steps, strict=True)
        return {
            axis: (axis, step * np.arange(count), {"units": unit} if unit else {})
            for axis, count, (step, unit) in axes
            if step > 0
        }


def read_header(lines: list[str]) -> Header:
    """Understand lines such as ``# Width: 10 µm``, ``Pixel size (mm);0,02`` and ``cellsize 5``."""
    quantities, unit = {}, ""
    for line in (line[:200].lstrip('#%/!" \t') for line in lines):
        for name, key in _KEYS.items():
            pattern = rf"(?:{key}){_GAP}+(?:({_UNIT}){_GAP}+)?({_NUMBER}){_GAP}*({_UNIT})?{_GAP}*"
            if found := re.fullmatch(pattern, line, re.IGNORECASE):
                value = float(found[2].replace(",", "."))
                quantities[name] = value, _symbol(found[1] or found[3] or "")
        pattern = rf"(?:(?:value|z|height|data)[ _-]?)?units?{_GAP}+({_UNIT})"
        if found := re.match(pattern, line, re.IGNORECASE):
            unit = _symbol(found[1])
    return Header(quantities, unit)


def _symbol(unit: str) -> str:
    if not unit.isascii() or unit.lower().startswith(("u", "micro")):
        return "µm"
    return unit.lower() if len(unit) <= 2 else {"mi": "mm", "na": "nm"}.get(unit[:2].lower(), "m")


def is_axis(first: np.ndarray, second: np.ndarray) -> bool:
    """Tell labels from the first line of a tilted surface, which the second line would resemble."""
    if len(first) < _SHORTEST_AXIS or not np.isfinite(first).all():
        return False
    step, deviation = _trend(first)
    if not (np.diff(first) * step > 0).all() or deviation > abs(step) / 2:
        return False
    if np.isfinite(second).sum() < _SHORTEST_AXIS:
        return True
    next_step, next_deviation = _trend(second)
    return (
        abs(next_step - step) > abs(step) / 5 or next_deviation > 10 * deviation + abs(step) / 1e3
    )


def _trend(values: np.ndarray) -> tuple[float, float]:
    """Return the slope of a straight line through the values, and their spread about it."""
    (places,) = np.nonzero(np.isfinite(values))
    line = np.polynomial.Polynomial.fit(places, values[places], 1)
    return float(line(1) - line(0)), float(np.std(values[places] - line(places)))


def axis_coordinates(axis: str, labels: np.ndarray) -> dict[str, Any]:
    """Labels are positions, unless they only count."""
    counts = labels[0] in (0, 1) and (np.diff(labels) == 1).all()
    return {} if counts else {axis: (axis, labels.copy())}


def grid_of_points(points: np.ndarray) -> tuple[np.ndarray, dict[str, Any]] | None:
    """Arrange lines of x, y and z as a map, if they lie on a grid and fill much of it."""
    if not np.isfinite(points[:, :2]).all():
        return None
    (x, columns), (y, rows) = (np.unique(points[:, axis], return_inverse=True) for axis in (0, 1))
    if min(len(x), len(y)) < 2 or not len(points) <= len(x) * len(y) <= 4 * len(points):
        return None
    heights = np.full((len(y), len(x)), np.nan)
    heights[rows, columns] = points[:, 2]
    if rows[0] > rows[-1]:  # the first line of the file is the top row, as in a matrix
        heights, y = heights[::-1], y[::-1]
    return heights, axis_coordinates("row", y) | axis_coordinates("column", x)
