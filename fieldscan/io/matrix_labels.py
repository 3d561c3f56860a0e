"""What surrounds the numbers of a text matrix: a header with units, and labelled axes."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldscan.io.units import even_axes, symbol

_SHORTEST_AXIS = 8  # fewer numbers can rise evenly by chance
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:e[-+]?\d+)?"
# Whatever a code page made of the micro sign, it is not ASCII.
UNIT = r"(?:[mcnpu]?m|[^\x00-\x7f]{1,2}m|microns?|(?:centi|micro|milli|nano)?met(?:er|re)s?)(?!\w)"
_GAP = r"[\s:=;,\"()\[\]]"
_STEP = (
    r"(?:(?:pixel|point|grid|sample)[ _]?)?(?:spacing|pitch|step|increment|resolution)"
    r"|(?:pixel|step)[ _]?size"
)
_KEYS = {
    "step": r"(?:pixel|cell)[ _]?(?:size|spacing|pitch)|spacing|xy[ _]?calibration",
    "column_step": rf"dx|x[ _-]?(?:{_STEP})|(?:{_STEP})[ _]?x",
    "row_step": rf"dy|y[ _-]?(?:{_STEP})|(?:{_STEP})[ _]?y",
    "width": r"width|x[ _-]?(?:length|range|size)",
    "height": r"height|y[ _-]?(?:length|range|size)",
    "rows": r"nrows",
    "nodata": r"no[ _]?data(?:[ _]value)?",
}


@dataclass(frozen=True)
class Header:
    """The quantities that a header names, each with its unit or "".

    The numbers of the matrix times `scale` are heights in `unit`.
    """

    quantities: dict[str, tuple[float, str]]
    unit: str
    scale: float = 1.0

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
        return even_axes((rows, columns), steps)


def read_header(lines: list[str]) -> Header:
    """Understand lines such as ``# Width: 10 µm``, ``Pixel size (mm);0,02`` and ``cellsize 5``."""
    quantities, unit = {}, ""
    for line in (line[:200].lstrip('#%/!" \t') for line in lines):
        for name, key in _KEYS.items():
            pattern = rf"(?:{key}){_GAP}+(?:({UNIT}){_GAP}+)?({_NUMBER}){_GAP}*({UNIT})?{_GAP}*"
            if found := re.fullmatch(pattern, line, re.IGNORECASE):
                value = float(found[2].replace(",", "."))
                length = symbol(found[1] or found[3] or "")
                if length or "resolution" not in line.lower():  # or else it may count the pixels
                    quantities[name] = value, length
        pattern = rf"(?:(?:value|z|height|data)[ _-]?)?units?{_GAP}+({UNIT})"
        if found := re.match(pattern, line, re.IGNORECASE):
            unit = symbol(found[1])
    return Header(quantities, unit)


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


def axis_coordinates(axis: str, labels: np.ndarray, unit: str = "") -> dict[str, Any]:
    """Labels are positions, unless they have no unit and only count."""
    counts = not unit and labels[0] in (0, 1) and (np.diff(labels) == 1).all()
    return {} if counts else {axis: (axis, labels.copy(), {"units": unit} if unit else {})}
