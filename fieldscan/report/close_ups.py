"""Each flaw from close by: the image, the expected image and their difference, side by side."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from PIL import Image

from fieldscan.io.results import bounding_boxes
from fieldscan.report.rendering import FLAW_COLOUR, enlarged, outline, photograph, to_screen
from fieldscan.report.shrinking import in_memory, shrink
from fieldscan.tiling import Window

# These two bound the cost of an image.
MAX_CLOSE_UPS = 12
LARGEST_WINDOW = 1024  # of a longer flaw, only a part is shown

_MARGIN = 16  # the least pixels around a flaw, to compare it with
_PANEL = 240  # a panel has at least so many pixels a side, and under twice as many
_DIVIDER = 4
_SEARCH_CELL = 16  # pixels; a place on a long flaw is sought no more finely


def draw_close_ups(
    image: xr.DataArray, result: xr.Dataset, expected: Callable[[Window], np.ndarray], stem: str
) -> tuple[list[dict[str, Any]], dict[str, bytes]]:
    """Draw the worst flaws of a result. `expected` gives a window of the image without them.

    Returns
    -------
    pictures : list of dict
        Each has its flaw's ``id``, a ``file`` whose name starts with `stem`, a ``width`` and a
        ``height``, the ``range`` of the difference in words, and whether the flaw is ``whole``.
    files : dict
        The content of each file, by its name.
    """
    pictures, files = [], {}
    labels = result.variables["labels"].data
    units = image.attrs.get("units") or ("" if image.dtype.kind == "f" else "grey levels")
    for flaw, box in islice(bounding_boxes(result).items(), MAX_CLOSE_UPS):
        whole = _longest(box) <= LARGEST_WINDOW
        window = _window(box, labels.shape, None if whole else _place_on(labels, flaw, box))
        seen = in_memory(image.data[window]).astype(np.float32)  # as precise as what is expected
        pixels, reach = _panels(seen, expected(window), in_memory(labels[window]) == flaw)
        name = f"{stem}-{flaw}.jpg"
        picture, files[name] = photograph(Image.fromarray(pixels), name, quality=90)
        span = f"\N{PLUS-MINUS SIGN}{reach:g} {units}".strip()
        pictures.append({"id": flaw, **picture, "range": span, "whole": whole})
    return pictures, files


def _longest(box: Window) -> int:
    return max(side.stop - side.start for side in box)


def _place_on(labels: Any, flaw: int, box: Window) -> np.ndarray:
    """Find the place of a flaw that is nearest to the middle of its box, which may be sound."""
    shares = shrink(labels[box], _SEARCH_CELL, lambda block: block == flaw)
    cells = np.argwhere(shares)
    nearest = cells[np.square(cells - np.divide(shares.shape, 2)).sum(axis=1).argmin()]
    return nearest * _SEARCH_CELL + [side.start for side in box]


def _window(box: Window, shape: tuple[int, ...], middle: np.ndarray | None) -> Window:
    """Give a square around a box, or around `middle`, moved and cut to lie within the frame."""
    length = _longest(box)
    side = min(length + 2 * max(_MARGIN, length // 8), LARGEST_WINDOW)
    middles = [(each.start + each.stop) // 2 for each in box] if middle is None else middle.tolist()
    top, left = (max(min(m - side // 2, n - side), 0) for m, n in zip(middles, shape, strict=True))
    return slice(top, min(top + side, shape[0])), slice(left, min(left + side, shape[1]))


def _panels(seen: np.ndarray, expected: np.ndarray, flaw: np.ndarray) -> tuple[np.ndarray, float]:
    """Give the three panels as one RGB picture, and the difference that is drawn as white."""
    factor = max(max(flaw.shape) // _PANEL, 1)
    seen, expected, flaw = shrink(seen, factor), shrink(expected, factor), shrink(flaw, factor) > 0
    with np.errstate(invalid="ignore"):
        difference = seen - expected
    # The flaw sets the range, or a worse one beside it would make it look faint.
    reach = _reach(difference[flaw]) or _reach(difference) or 1.0
    panels = np.hsplit(to_screen(np.hstack([seen, expected])), 2)
    panels.append(to_screen(difference, (-reach, reach)))
    zoom = -(-_PANEL // max(flaw.shape))
    panels = [enlarged(panel, zoom) for panel in panels]
    panels[2][outline(enlarged(flaw, zoom))] = FLAW_COLOUR
    height, width = panels[0].shape[:2]
    side = max(height, width)  # a narrow panel still needs the width of its caption
    pixels = np.full((height, 3 * side + 2 * _DIVIDER, 3), 255, np.uint8)
    for number, panel in enumerate(panels):
        pixels[:, number * (side + _DIVIDER) :][:, :width] = panel
    return pixels, reach


def _reach(differences: np.ndarray) -> float:
    """The largest in size, rounded to the digits that a caption gives."""
    return float(f"{np.abs(differences[np.isfinite(differences)]).max(initial=0):.3g}")
