"""Compare a rejected image as a whole with a model's good images."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fieldscan.api.model import Model
from fieldscan.doubts import Doubt
from fieldscan.inspection import Findings
from fieldscan.inspection.appearance.look import look_at, with_shades_of
from fieldscan.tiling import is_large


@dataclass(frozen=True)
class Differences:
    """How an image differs from the good ones, and its `Appearance.place` among them.

    The `slight` ones are not worth a warning, but mean something if many images share them.
    """

    plain: list[Doubt] = field(default_factory=list)
    slight: list[Doubt] = field(default_factory=list)
    place: list[float] = field(default_factory=list)


def compare(
    pixels: Any, roi: np.ndarray | None, model: Model, heights: bool, found: Findings
) -> Differences:
    """Look at the image once. A model of format 1 or 2 does not know how its good images looked."""
    usual = model._contents.appearance
    would_be_read_again = not isinstance(pixels, np.ndarray) and is_large(pixels.shape)
    if usual is None or would_be_read_again or (look := look_at(pixels, roi, heights)) is None:
        return Differences()
    if found.items is not None:
        look = with_shades_of(look, found.upright, heights)
    plain = [*usual.of_the_camera(look), *usual.shades(look, plain=True)]
    slight = [doubt for doubt in usual.shades(look, plain=False) if doubt not in plain]
    return Differences(plain, slight, usual.place(look))
