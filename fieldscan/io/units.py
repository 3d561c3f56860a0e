"""Units of length, and the coordinates of an even grid."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

_PREFIXES = {"": "", "centi": "c", "milli": "m", "micro": "µ", "nano": "n", "pico": "p"}


def symbol(unit: str) -> str:
    """Spell a metric length as its symbol. Whatever a code page made of µ, it is not ASCII."""
    if re.fullmatch(r"(u|[^\x00-\x7f]{1,2})m|microns?", unit, re.IGNORECASE):
        return "µm"
    if spelt := re.fullmatch(rf"({'|'.join(_PREFIXES)})met(er|re)s?", unit.lower()):
        return _PREFIXES[spelt[1]] + "m"
    return unit.lower() if re.fullmatch("[cmnp]?m", unit.lower()) else unit


def even_axes(
    shape: Sequence[int], steps: Sequence[tuple[float, str]], origin: Sequence[float] = (0, 0)
) -> dict[str, Any]:
    """Return the coordinates of rows and columns, from the step and the unit, or "", of each."""
    if not all(0 < step < math.inf for step, _ in steps):
        return {}
    axes = zip(("row", "column"), shape, steps, origin, strict=True)
    return {
        axis: (axis, start + step * np.arange(count), {"units": unit} if unit else {})
        for axis, count, (step, unit), start in axes
    }
