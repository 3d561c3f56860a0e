"""Wyko's text export: a header of tagged values, then named blocks, of which one is the heights."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from fieldscan.errors import FieldscanError
from fieldscan.io.matrix_labels import Header
from fieldscan.io.matrix_layout import HEAD_LINES, read_lines

# The flags tell whether the points are listed with x and y, and whether heights are in nanometres.
_TITLE = re.compile(r"Wyko ASCII Data File Format\W+(\d)\W+(\d)")
_BLOCK = re.compile(r"([^\W\d][\w ]*)[\t,;]\s*3[\t,;]\s*\d+\W*")  # name, type 3 and length
_HEIGHTS = re.compile(r"raw[ _]?data|opd|sample[ _]?data", re.IGNORECASE)
_VALUE = re.compile(r"(X Size|Pixel_size|Aspect|Wavelength|Mult)\W+(?:\d+\W+\d+\W+)?([\d.,eE+-]+)")


def is_wyko(path: Path) -> bool:
    return bool(_TITLE.match(next(read_lines(path), "")))


def height_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the lines of the block of heights, with their numbers."""
    is_inside = False
    for number, line in enumerate(read_lines(path), 1):
        if (block := _BLOCK.fullmatch(line)) and is_inside:
            return
        if is_inside:
            yield number, line
        is_inside = is_inside or bool(block and _HEIGHTS.fullmatch(block[1].strip()))
    if not is_inside:
        raise FieldscanError(f"{path}: this Wyko file has no block of heights")


def wyko_header(path: Path) -> Header:
    """Each line of the matrix is one place along Wyko's x. Its pixels are given in millimetres."""
    title, *lines = islice(read_lines(path), HEAD_LINES)
    found = filter(None, map(_VALUE.match, lines))
    values = {each[1]: float(each[2].rstrip(",").replace(",", ".")) for each in found}
    is_list, in_nanometres = (flag != "0" for flag in _TITLE.findall(title)[0])
    quantities = {}
    if not is_list and "X Size" in values:
        quantities["rows"] = values["X Size"], ""
    if not is_list and (size := values.get("Pixel_size")):
        quantities["row_step"] = size, "mm"
        quantities["column_step"] = size * values.get("Aspect", 1), "mm"
    if in_nanometres:
        return Header(quantities, "nm")
    if "Wavelength" in values and values.get("Mult"):
        return Header(quantities, "nm", values["Wavelength"] / values["Mult"])
    return Header(quantities, "")
