"""Notice a frame that shows the usual scene in more pixels or in fewer, and undo that."""

import math
from typing import Any

import numpy as np
from PIL import Image

from fieldscan.inspection.appearance.look import look_at
from fieldscan.inspection.appearance.usual import Appearance
from fieldscan.inspection.locating.part import MOST_PIXELS, SAME_SIZE, Part
from fieldscan.inspection.locating.standing_out import Relief
from fieldscan.inspection.preparation.levelling import fill_holes
from fieldscan.inspection.preparation.values import on_levels_of
from fieldscan.inspection.resampling import bands_of

# The scales of the two axes may differ by this much, as a logarithm.
_SAME_ASPECT = 0.02


def at_usual_resolution(
    pixels: Any, usual: Appearance | None, part: Part | None
) -> tuple[Any, float]:
    """The frame as the model's camera would give it, and how many times finer it came.

    A frame of another size may as well show more or less at the same resolution, so its contents
    decide: the size of its part, or else its layout. A texture has neither.
    """
    if usual is None or usual.shape is None:
        return pixels, 1.0
    down, across = np.log(np.divide(pixels.shape[:2], usual.shape))
    is_huge = math.prod(pixels.shape[:2]) > MOST_PIXELS
    if is_huge or abs(down - across) > _SAME_ASPECT or abs(down) < SAME_SIZE:
        return pixels, 1.0
    if part is None:
        look = look_at(pixels, None, heights=True)
        if look is None or not usual.has_layout_of(look):
            return pixels, 1.0
    resized = _resized(np.asarray(pixels), usual.shape)
    if part is not None and not _fits_better(part, resized, math.exp(down)):
        return pixels, 1.0
    return resized, math.exp((down + across) / 2)


def _fits_better(part: Part, resized: np.ndarray, finer: float) -> bool:
    """Whether the largest thing in the frame has come closer to the sizes of the good parts."""
    blobs = Relief.of(resized, part.cell).blobs(part.edge, 1)
    if not (radius := next((blob.radius for blob in blobs if not blob.at_frame), 0)):
        return False
    least, most = part.radii
    now, before = (max(least / each, each / most, 1) for each in (radius, finer * radius))
    return now < before


def _resized(pixels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    def resize(plane: np.ndarray, method: Image.Resampling) -> np.ndarray:
        picture = Image.fromarray(np.ascontiguousarray(plane, np.float32))
        return np.asarray(picture.resize((shape[1], shape[0]), method))

    bands = bands_of(pixels)
    known = np.isfinite(bands).all(axis=0)
    planes = np.stack([resize(fill_holes(band, known), Image.Resampling.LANCZOS) for band in bands])
    return on_levels_of(pixels, planes, resize(known, Image.Resampling.NEAREST) > 0)
