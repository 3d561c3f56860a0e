"""Learn the colours of a surface, so that its model can simulate them."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy

from fieldscan.api.good_images import GoodImages
from fieldscan.errors import FieldscanError
from fieldscan.inspection import to_grey
from fieldscan.models.colour import ColourField, estimate_colour_field
from fieldscan.models.field import FieldModel

# The middle of so many good images is enough, up to this side.
_IMAGES, _SIDE = 8, 384
# The mean over a square of this side is the lighting, which is not simulated.
_LIGHTING = 111


def fit_colours(
    good: GoodImages, used: Sequence[int], roi: np.ndarray | None, grey_field: FieldModel
) -> ColourField | None:
    """Give the grey field its colours; None if the images show too little of any."""
    chosen = used[:: -(-len(used) // _IMAGES)]
    samples = good.run(dict.fromkeys(chosen, partial(_sample, roi))).values()
    if not (coloured := [sample for sample in samples if sample]):
        return None
    images, means = zip(*coloured, strict=True)
    luma = to_grey(np.eye(3)[None])[0].astype(float)
    offsets = tuple(grey_field.coefficients)
    try:
        return estimate_colour_field(images, np.median(means, axis=0), luma, grey_field, offsets)
    except FieldscanError:
        return None


def _sample(roi: np.ndarray | None, pixels: Any) -> tuple[np.ndarray, np.ndarray] | tuple[()]:
    """The middle of what is inspected, less its lighting, and its median colour."""
    if pixels.ndim < 3:
        return ()
    middle = np.array(pixels.shape[:2]) // 2
    if roi is not None:
        row = (rows := np.flatnonzero(roi.any(axis=1)))[len(rows) // 2]
        middle = np.array([row, np.quantile(np.flatnonzero(roi[row]), 0.5, method="lower")])
    window = tuple(slice(max(at - _SIDE // 2, 0), at + _SIDE // 2) for at in middle)
    values = np.array(pixels[window], np.float32)
    seen = np.isfinite(values).all(axis=2) & (True if roi is None else roi[window])
    if not seen.any() or not np.ptp(values[seen], axis=0).any():
        return ()
    colour, seen = np.median(values[seen], axis=0), np.expand_dims(seen, 2)
    values = np.where(seen, values - colour, 0)
    blur = partial(scipy.ndimage.uniform_filter, size=(_LIGHTING, _LIGHTING, 1))
    lighting = blur(values) / np.maximum(blur(seen.astype(np.float32)), 1 / _LIGHTING**2)
    return np.where(seen, values - lighting, np.nan), colour
