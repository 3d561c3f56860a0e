"""A matplotlib picture of one result."""

import math
import os
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fieldscan.errors import FieldscanError
from fieldscan.io.images import as_image, read_image
from fieldscan.io.results import bounding_boxes
from fieldscan.report.rendering import FLAW_COLOUR, grown, shrink, to_screen

_LONGEST_SIDE = 1200
_MAX_LABELS = 12  # more would hide the image
_FLAW_RGB = tuple(level / 255 for level in FLAW_COLOUR)


def plot(result: xr.Dataset, image: Any = None, ax: Axes | None = None) -> Axes:
    """Draw the flaws of a result, outlined on their image.

    Parameters
    ----------
    result : xarray.Dataset
        What `fieldscan.scan` returned, or a selection of its flaws.
    image : array, xarray.DataArray or path, optional
        The image that was scanned. Without it, the mask is drawn alone.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With the column as x and the row as y, in pixels. The worst flaws are labelled with their
        id, kind and intensity.
    """
    if not isinstance(result, xr.Dataset) or "labels" not in result:
        raise FieldscanError("the first argument of plot must be a result of fieldscan.scan")
    labels, table = result["labels"], result.drop_dims(["row", "column"])
    table = table if "defect" in table.dims else table.expand_dims("defect")
    boxes = bounding_boxes(table)
    rows, columns = labels.shape
    factor = math.ceil(max(rows, columns) / _LONGEST_SIDE)
    found = shrink(labels.data, factor, lambda block: np.isin(block, list(boxes))) > 0
    background = ~found if image is None else shrink(_pixels(image, (rows, columns)), factor)
    if ax is None:
        ax = plt.subplots(layout="constrained")[1]
    bottom, right = (size * factor - 0.5 for size in found.shape)
    ax.imshow(to_screen(background), extent=(-0.5, right, bottom, -0.5))
    if found.any():
        _draw_outline(ax, found, factor)
    for flaw, box in list(boxes.items())[:_MAX_LABELS]:
        _label(ax, labels, table.sel(defect=flaw), box)
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5), xlabel="column", ylabel="row")
    ax.set_title("{status}: score {score:.3g}, p = {p_value:.2g}".format(**result.attrs))
    return ax


def _pixels(image: Any, shape: tuple[int, int]) -> Any:
    """Read the image as `scan` did."""
    image = read_image(image) if isinstance(image, str | os.PathLike) else as_image(image)
    if image.shape[:2] != shape:
        raise FieldscanError(f"the image has shape {image.shape}, but the result has {shape}")
    return image.data


def _draw_outline(ax: Axes, found: np.ndarray, factor: int) -> None:
    """Draw a contour a little outside the flaws. Unlike pixels, it shows at any magnification."""
    region = np.pad(grown(found), 1)
    y, x = ((np.arange(size) - 0.5) * factor - 0.5 for size in region.shape)
    ax.contour(x, y, region, levels=[0.5], colors=[_FLAW_RGB], linewidths=0.9)


def _label(ax: Axes, labels: xr.DataArray, flaw: xr.Dataset, box: tuple[slice, slice]) -> None:
    """Write above a flaw's first row, or else below its last, or else just inside its first."""
    number = flaw["defect"].item()
    room = labels.shape[0] / 12
    above = box[0].start > room
    row = box[0].stop - 1 if not above and labels.shape[0] - box[0].stop > room else box[0].start
    column = box[1].start + int(np.argmax(labels[row, box[1]].values == number))
    ax.annotate(
        f"{number}: {flaw['kind'].item()}, {flaw['intensity'].item():+.4g}",
        (column, row - 1 if above else row + 1),
        xytext=(0, 6 if above else -6),
        textcoords="offset points",
        ha="left" if column < labels.shape[1] / 2 else "right",
        va="bottom" if above else "top",
        color="white",
        fontsize="small",
        bbox={"facecolor": _FLAW_RGB, "edgecolor": "none", "pad": 1.5},
        annotation_clip=False,
    )
