"""The course and the width of a line, read from the contrast across it."""

import numpy as np
from scipy import ndimage

from fieldscan.inspection.shapes.guides import extend_line
from fieldscan.inspection.shapes.paths import straighten
from fieldscan.models import robust

# A thin line is followed this many pixels further.
_SPARE = 8
# What a path pays, in deviations, for each pixel that it strays from the course that was found.
_SIDESTEP = 1.5
# A line's profile is a mean over so many pixels along it, at these offsets from its centre. The
# outer two give the surface's level.
_ALONG, _OFFSETS = 21, np.array([-7, -3, -2, -1, 0, 1, 2, 3, 7])
# A row of the profile belongs to the line with this share of its peak, and this many deviations.
_SHARE, _DEVIATIONS = 0.55, 1.0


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


def flanks(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, across: int) -> np.ndarray:
    """The mask of the pixels beside a bright centre line that, on average along it, are bright too.

    A threshold on single pixels would leave a faint line full of gaps.
    """
    mask = np.zeros(values.shape, bool)
    along, side = (rows, columns) if across else (columns, rows)
    field, target = (values, mask) if across else (values.T, mask.T)
    sample = robust.sample(values)
    places = ndimage.median_filter(side, _ALONG, mode="nearest")[:, None]
    places = np.clip(places + _OFFSETS, 0, field.shape[1] - 1)
    profiles = ndimage.uniform_filter1d(field[along[:, None], places], _ALONG, axis=0)
    profiles = profiles[:, 1:-1] - profiles[:, [0, -1]].mean(axis=1, keepdims=True)
    least = _DEVIATIONS * robust.spread(sample - robust.median(sample))
    step, offset = np.nonzero(profiles > np.maximum(_SHARE * profiles.max(1, keepdims=True), least))
    target[along[step], places[step, offset + 1]] = True
    return mask
