"""The course of a line, read from the contrast across it."""

import numpy as np

from fieldscan.inspection.shapes.guides import extend_line
from fieldscan.inspection.shapes.paths import straighten

# A thin line is followed this many pixels further.
_SPARE = 8
# What a path pays, in deviations, for each pixel that it strays from the course that was found.
_SIDESTEP = 1.5


def centre_line(
    contrast: np.ndarray, rows: np.ndarray, columns: np.ndarray, across: int, cell: int
) -> tuple[np.ndarray, np.ndarray]:
    """A path's pixels, moved sideways onto the crest of the contrast."""
    along, side = (rows, columns) if across else (columns, rows)
    field = np.ascontiguousarray(contrast if across else contrast.T)
    spare = _SPARE if cell == 1 else cell // 2
    start, stop = max(along[0] - spare, 0), min(along[-1] + spare + (cell == 1), len(field))
    steps = np.arange(start, stop)
    guide = extend_line(along, side, start, stop, 2 * _SPARE if cell == 1 else 0)
    guide = np.clip(guide, 0, field.shape[1] - 1)
    crest = straighten(field, steps, guide, cell + 1, _SIDESTEP)
    return (steps, crest) if across else (crest, steps)
