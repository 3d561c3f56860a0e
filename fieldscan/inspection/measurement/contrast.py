"""How far a flaw's pixels are from the surface that was expected there, in any band."""

import math

import numpy as np

from fieldscan.inspection.flaws import Flaw, paint
from fieldscan.inspection.preparation.levelling import fill_holes
from fieldscan.inspection.resampling import cell_means
from fieldscan.inspection.squares import dilate
from fieldscan.models import robust
from fieldscan.tiling import grow

# The sound surface is read from so many pixels around the flaw, beyond a rim of so many.
_SURROUND, _RIM = 24, 2
# It is continued from squares of this side, so that its grain does not pass for its level.
_CELL = 8
# A flaw that leaves less than this share of the tile may well reach further than its outline.
_LEAST_SOUND = 1 / 3
# A larger window is thinned to about so many pixels.
_MOST_PIXELS = 2**16


def contrast(flaw: Flaw, bands: np.ndarray, flawed: np.ndarray, usual: float | None) -> float:
    """The root mean square distance from the expected surface, beyond that surface's own grain.

    `bands` is [row, column, band], with NaN where nothing was inspected. `flawed` marks the pixels
    of all flaws, and `usual` is the level of the good images, if there are any.
    """
    box = grow(flaw.box, _SURROUND, flawed.shape)
    stride = max(math.isqrt(min(flawed[box].size, 4 * flaw.rows.size) // _MOST_PIXELS), 1)
    thinned = (slice(None, None, stride),) * 2
    values = bands[box][thinned].astype(np.float32)
    known = np.isfinite(sum(np.moveaxis(values, 2, 0)))
    inside = paint(flaw.rows, flaw.columns, box)[thinned] & known
    sound = ~dilate(flawed[box], 2 * _RIM + 1)[thinned] & known
    if not inside.any():  # only the edge of a hole stands out
        return 0.0
    if sound.any():
        found = [_distance(values[..., band], inside, sound) for band in range(values.shape[2])]
    else:
        found = [float(values[inside].std(axis=0).max())]
    if usual is not None and flaw.rows.size > (1 - _LEAST_SOUND) * flawed.size:
        found.append(float(np.sqrt(np.square(values[inside].mean(axis=1) - usual).mean())))
    return max(found)


def _distance(values: np.ndarray, inside: np.ndarray, sound: np.ndarray) -> float:
    values = np.where(inside | sound, values - values[sound].mean(), np.float32(0))
    shares = cell_means(sound.astype(np.float32), _CELL)
    levels = cell_means(values * sound, _CELL) / np.maximum(shares, np.float32(1e-6))
    levels = fill_holes(levels, shares >= min(0.5, shares.max()))
    rest = values - levels.repeat(_CELL, 1).repeat(_CELL, 0)[: len(values), : values.shape[1]]
    grain = robust.spread(robust.sample(rest, sound))
    return math.sqrt(float(rest[inside].mean()) ** 2 + abs(float(rest[inside].var()) - grain**2))
