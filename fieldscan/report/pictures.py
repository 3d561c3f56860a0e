"""The small pictures that the report shows for one image."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw

from fieldscan.api.many import item_rows
from fieldscan.io.results import bounding_boxes
from fieldscan.report.close_ups import MAX_CLOSE_UPS
from fieldscan.report.maps import heat_of, heat_png, left_out, recoloured
from fieldscan.report.rendering import (
    FLAW_COLOUR,
    TRUE_COLOUR,
    enlarged,
    grown,
    outline,
    photograph,
    shade,
    to_screen,
)
from fieldscan.report.shrinking import in_memory, shrink

_OVERLAY_SIDE = 420  # of a square with about the overlay's area
_CROP_SIDE = 280
_LONGEST_SIDE = 1000  # a strip may be about this long
_CROP_MARGIN = 16  # pixels of the image around a flaw, to compare it with
_DIVIDER = 4
_PART_COLOUR = (255, 214, 0)


def draw_pictures(
    image: xr.DataArray, result: xr.Dataset, stem: str
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Draw an overlay of the whole image, and its heat map.

    Parameters
    ----------
    image : xarray.DataArray
        Grey or colour, in memory or backed by dask.
    result : xarray.Dataset
        What `fieldscan.scan` gave for it.
    stem : str
        The start of each file's name, relative to the report.

    Returns
    -------
    description : dict
        ``overlay`` has a ``file``, a ``width`` and a ``height``. If the result has a `surprise`,
        ``heat`` names a file beside the overlay's, to be laid over it, ``threshold`` is that of
        its colours, and ``worst`` has the ``row`` and ``column`` of the worst place, and its ``x``
        and ``y`` as shares of the overlay.
    files : dict
        The content of each file, by its name.
    """
    overlay, content = photograph(_overlay(image.data, result), f"{stem}.jpg")
    files = {overlay["file"]: content}
    description: dict[str, Any] = {"overlay": overlay}
    factor = _scale(image.shape, _OVERLAY_SIDE)[0]
    if heat := heat_of(result, factor):
        files[name := f"{stem}-heat.png"] = heat_png(heat.levels)
        y, x = (np.add(heat.worst, 0.5) / factor / heat.levels.shape).round(4).tolist()
        description["heat"] = name.rpartition("/")[2]
        description["threshold"] = float(result.attrs["threshold"])
        description["worst"] = {"row": heat.worst[0], "column": heat.worst[1], "x": x, "y": y}
    return description, files


def draw_heat_map(result: xr.Dataset, stem: str) -> dict[str, bytes]:
    """Draw only the heat map of `draw_pictures`, in a fraction of the time."""
    heat = heat_of(result, _scale(result.variables["mask"].shape, _OVERLAY_SIDE)[0])
    return {f"{stem}-heat.png": heat_png(heat.levels)} if heat else {}


def true_outline(true: np.ndarray) -> str:
    """Give an SVG path round a true mask, in the pixels of the overlay that it is laid over."""
    from skimage.measure import approximate_polygon, find_contours  # a scan needs neither

    factor, zoom = _scale(true.shape, _OVERLAY_SIDE)
    around = grown(grown(enlarged(shrink(true, factor) > 0, zoom)))
    loops = (approximate_polygon(loop, 0.6) - 0.5 for loop in find_contours(np.pad(around, 1), 0.5))
    return "".join("M" + " ".join(f"{x:g} {y:g}" for y, x in loop) + "Z" for loop in loops)


def draw_true_flaw(
    image: xr.DataArray, true: np.ndarray, name: str
) -> tuple[dict[str, Any], bytes]:
    """Draw the largest flaw of a true mask twice, plain and outlined, for the file `name`."""
    from scipy import ndimage

    regions = ndimage.label(true, np.ones((3, 3)))[0]
    box = ndimage.find_objects(regions)[np.bincount(regions[true]).argmax() - 1]
    margin = max(_CROP_MARGIN, max(side.stop - side.start for side in box) // 10)
    window = tuple(slice(max(side.start - margin, 0), side.stop + margin) for side in box)
    factor, zoom = _scale(true[window].shape, _CROP_SIDE)
    plain = enlarged(to_screen(shrink(image.data[window], factor)), zoom)
    marked = plain.copy()
    marked[outline(enlarged(shrink(true[window], factor) > 0, zoom))] = TRUE_COLOUR
    axis = 0 if plain.shape[1] > 2 * plain.shape[0] else 1
    divider = np.full_like(plain.take([0] * _DIVIDER, axis), 255)
    return photograph(Image.fromarray(np.concatenate([plain, divider, marked], axis)), name)


def heat_map_at(
    description: dict[str, Any], threshold: float, locate: Callable[[str], Path]
) -> tuple[str, bytes]:
    """Give the name and the content of a stored heat map, in the colours of another threshold."""
    name = description["overlay"]["file"].rpartition("/")[0] + "/" + description["heat"]
    return name, recoloured(locate(name).read_bytes(), threshold - description["threshold"])


def _overlay(values: Any, result: xr.Dataset) -> Image.Image:
    boxes = dict(list(bounding_boxes(result).items())[:MAX_CLOSE_UPS])
    factor, zoom = _scale(values.shape, _OVERLAY_SIDE)
    pixels = enlarged(to_screen(shrink(values, factor)), zoom)
    if (unseen := left_out(result, factor)) is not None and unseen.any():
        shade(pixels, enlarged(unseen, zoom))
    if "item_labels" in result.variables:
        parts = shrink(result.variables["item_labels"].data, factor, lambda block: block > 0)
        pixels[outline(enlarged(parts > 0, zoom))] = _PART_COLOUR
    mask = result.variables["mask"].data
    if boxes:
        pixels[outline(enlarged(shrink(mask, factor) > 0, zoom))] = FLAW_COLOUR
    picture = Image.fromarray(pixels)
    pen = ImageDraw.Draw(picture)
    if len(items := item_rows(result)) > 1:
        for item in items:
            middle = item["column"] * zoom / factor, item["row"] * zoom / factor
            text = f"item {item['item']}"
            pen.text(middle, text, _PART_COLOUR, anchor="mm", stroke_width=2, stroke_fill="black")
    for flaw, (rows, columns) in boxes.items():
        # The number goes above the flaw's first row, or below its last if there is no room above.
        above = rows.start * zoom / factor >= 19
        row = rows.start if above else rows.stop - 1
        column = columns.start + int(in_memory(mask[row, columns]).argmax())
        width = 5 + 6 * len(str(flaw))
        x = min(column * zoom / factor, picture.width - width - 1)
        y = (
            row * zoom / factor - 19
            if above
            else min((row + 1) * zoom / factor + 5, picture.height - 14)
        )
        pen.rectangle((x, y, x + width, y + 13), fill=FLAW_COLOUR)
        pen.text((x + 3, y + 1), str(flaw), fill="white")
    return picture


def _scale(shape: tuple[int, ...], side: int) -> tuple[int, int]:
    """Choose whole numbers to shrink by and to enlarge by, so that every pixel stays square.

    A page has width to spare, but not height, so nothing is enlarged beyond an overlay's height.
    """
    excess = max(math.sqrt(shape[0] * shape[1]) / side, max(shape[:2]) / _LONGEST_SIDE)
    return max(round(excess), 1), max(min(int(1 / excess), _OVERLAY_SIDE // shape[0]), 1)
