"""Compare an image as a whole with a model's good images."""

from typing import Any

import numpy as np

from fieldscan.api.model import Model
from fieldscan.inspection.appearance.look import Look, look_at
from fieldscan.inspection.appearance.usual import Appearance
from fieldscan.tiling import is_large

_MISMATCH = "model mismatch: "
# The end of a warning tells whether a gross flaw could have caused it too.
MAY_BE_THE_FLAW = "; unless that is its flaw, add such images to the good ones"
_NO_FLAW = "; the false-alarm rate may not hold"


def mismatches(
    pixels: Any, roi: np.ndarray | None, model: Model | None, heights: bool | None, rejected: bool
) -> list[str]:
    """Give a warning for each plain difference. The part's own count only if they did harm."""
    if (pair := _pair(pixels, roi, model, heights)) is None:
        return []
    usual, look = pair
    found = [_MISMATCH + text + _NO_FLAW for text in usual.of_the_camera(look)]
    if rejected:
        found += [_MISMATCH + text + MAY_BE_THE_FLAW for text in usual.of_the_part(look)]
    return found


def explain(
    pixels: Any, roi: np.ndarray | None, model: Model | None, heights: bool | None, warnings: str
) -> tuple[list[str], list[float]]:
    """Give what may be why an image was rejected, the likeliest first, and `Appearance.place`.

    The reasons are the mismatches among its `warnings`, and differences that are too slight for a
    warning, but mean something if many images share them.
    """
    told = [line for line in warnings.splitlines() if line.startswith(_MISMATCH)]
    reasons = [line.removeprefix(_MISMATCH).rpartition("; ")[0] for line in told]
    if (pair := _pair(pixels, roi, model, heights)) is None:
        return reasons, []
    usual, look = pair
    return list(dict.fromkeys([*reasons, *usual.shades(look, plain=False)])), usual.place(look)


def _pair(
    pixels: Any, roi: np.ndarray | None, model: Model | None, heights: bool | None
) -> tuple[Appearance, Look] | None:
    """A model of format 1 or 2 does not know how its good images looked."""
    if model is None or (usual := model._contents.appearance) is None:
        return None
    if not isinstance(pixels, np.ndarray) and is_large(pixels.shape):
        return None  # it would be read a third time
    look = look_at(pixels, model.roi if roi is None else roi, bool(heights))
    return None if look is None else (usual, look)
