"""The one reader of what people draw: ROIs and true masks."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import Request, reading
from fieldscan.io.images import MAX_PIXELS, decode
from fieldscan.io.values import MAX_CHANNELS

_LABELS = 32  # whole numbers below this count classes, and are no shades
_NEAR = 1 / 6  # of the range: JPEG ringing stays this near to black and to the paint
_RINGING_REACH = 16  # pixels: a JPEG's largest block
_SOFT_EDGE = 5  # pixels: a band of greys as wide as this is more than anti-aliasing


@dataclass(frozen=True)
class Drawing:
    """What is marked; how that was guessed, if black was not the ground; and if it is unclear."""

    marked: np.ndarray
    guess: str = ""
    is_binary: bool = True


def read_drawing(path: Path, max_pixels: int = MAX_PIXELS) -> Drawing:
    with reading(path):
        return as_drawing(decode(Request(path, 0, max_pixels)).pixels, str(path))


def as_drawing(pixels: Any, name: str) -> Drawing:
    """Find the paint in an array on (row, column) or (row, column, band)."""
    pixels = np.asarray(pixels)
    if pixels.dtype.kind not in "biuf":
        raise FieldscanError(f"{name}: its values are of type {pixels.dtype}, not real numbers")
    if pixels.dtype == bool and pixels.ndim == 2:
        return Drawing(pixels)
    bands = np.atleast_3d(pixels.astype(np.uint8) if pixels.dtype == bool else pixels)
    if bands.shape[2] > MAX_CHANNELS or not bands.size:
        raise FieldscanError(f"{name}: an array of shape {pixels.shape} is not a mask")
    if bands.dtype.kind != "u":
        bands = abs(np.nan_to_num(bands.astype(np.float32), posinf=1, neginf=1))
    if bands.shape[2] in (1, 3):
        return _paint(bands)
    colours, alpha = bands[..., :-1], bands[..., -1]
    if alpha.min() == alpha.max():
        return _paint(colours) if alpha.max() else Drawing(alpha != 0)
    layer = _cut(alpha)
    if layer.marked.all():
        return _paint(colours)
    strength = colours.max(axis=2) * layer.marked
    painted = strength[layer.marked]
    if painted.max() <= _NEAR * alpha.max() and (painted.min() > 0 or not painted.any()):
        return Drawing(layer.marked, "the dark paint on its transparent layer", layer.is_binary)
    return layer if painted.min() > _NEAR * painted.max() else _cut(strength)


def _paint(colours: np.ndarray) -> Drawing:
    """The ground is black. If nothing is, it is white paper under colours, or else the darkest."""
    strength = colours.max(axis=2)
    low, high = strength.min(), strength.max()
    is_grey = colours.shape[2] == 1 or (colours.min(axis=2) == strength).all()
    if not low or (is_grey and (high < _LABELS or low == high)):
        return _cut(strength)
    values = colours.astype(np.float32)
    lightness = values.mean(axis=2)
    if np.ptp(lightness) == 0 and (values == values[0, 0]).all():
        return Drawing(strength != 0)
    is_dark = lightness <= (lightness.min() + lightness.max()) / 2
    ground, guess = np.median(values[is_dark], axis=0), "all but its darkest colour"
    if low <= _NEAR * high and ground.max() <= _NEAR * high:
        guess = ""
    elif not is_grey and not is_dark.all():
        light = np.median(values[~is_dark], axis=0)
        if light.min() >= (1 - _NEAR) * high:
            ground, guess = light, "all but its white ground"
    drawing = _cut(abs(values - ground).max(axis=2))
    return Drawing(drawing.marked, guess, drawing.is_binary)


def _cut(strength: np.ndarray) -> Drawing:
    """Mark all that is not zero; but cut at half where compression or a soft brush made shades."""
    marked, top = strength != 0, strength.max()
    faint = marked & (strength <= top / 2)
    if not faint.any() or _are_classes(strength, faint):
        return Drawing(marked)
    paint = float(np.median(strength[strength > top / 2]))
    marked = strength > paint / 2
    between = (strength > _NEAR * paint) & (strength < (1 - _NEAR) * paint)
    near_paint = ndimage.maximum_filter(marked, 2 * _RINGING_REACH + 1)
    is_unclear = (
        ndimage.minimum_filter(between, _SOFT_EDGE).any()
        or (between & ~near_paint).any()
        or between.mean() > 1 / 4
    )
    return Drawing(marked, is_binary=not is_unclear)


def _are_classes(strength: np.ndarray, faint: np.ndarray) -> bool:
    """Classes are few, or small whole numbers, or fill areas. Shades are many, and scattered."""
    levels = np.unique(strength[strength != 0])
    if 1 < levels[-1] < _LABELS and (levels % 1 == 0).all():
        return True
    if len(levels) < _LABELS and levels[-2] < (1 - _NEAR / 2) * levels[-1]:
        return True  # compression and smoothing would have made shades of the paint too
    is_flat = ndimage.minimum_filter(strength, 3) == ndimage.maximum_filter(strength, 3)
    return bool(np.isin(np.unique(strength[faint]), strength[is_flat]).mean() > 0.9)
