"""A matplotlib picture of one result."""

import json
import math
import os
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patheffects import withStroke

from fieldscan.errors import FieldscanError
from fieldscan.io.images import as_image, read_image
from fieldscan.io.results import bounding_boxes
from fieldscan.report.maps import HEAT_LEVELS, HEAT_PALETTE, Heat, heat_of, left_out
from fieldscan.report.rendering import FLAW_COLOUR, grown, percent, shade, to_screen
from fieldscan.report.shrinking import in_memory, shrink

_LONGEST_SIDE = 1200
_MAX_LABELS = 12  # more would hide the image
_FLAW_RGB = tuple(level / 255 for level in FLAW_COLOUR)


def plot(
    result: xr.Dataset, image: Any = None, ax: Axes | None = None, *, heat: bool = False
) -> Axes:
    """Draw the flaws of a result, outlined on their image.

    What was not inspected is hatched, and the worst place of a clean image has a ring.

    Parameters
    ----------
    result : xarray.Dataset
        What `fieldscan.scan` returned, or a selection of its flaws.
    image : array, xarray.DataArray or path, optional
        The image that was scanned. Without it, the mask is drawn alone.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new figure.
    heat : bool
        Whether to lay `surprise` over the image, with a colour bar.

    Returns
    -------
    matplotlib.axes.Axes
        With the column as x and the row as y, in pixels. The worst flaws are labelled with their
        id, kind and intensity.
    """
    if not isinstance(result, xr.Dataset) or "labels" not in result:
        raise FieldscanError("the first argument of plot must be a result of fieldscan.scan")
    result = result.transpose("row", "column", ...)
    labels, table = result["labels"], result.drop_dims(["row", "column"])
    table = table.map(lambda column: column.copy(data=in_memory(column.data)))
    table = table if "defect" in table.dims else table.expand_dims("defect")
    boxes = bounding_boxes(table)
    rows, columns = labels.shape
    factor = math.ceil(max(rows, columns) / _LONGEST_SIDE)
    found = shrink(labels.data, factor, lambda block: np.isin(block, list(boxes))) > 0
    pixels = to_screen(~found if image is None else shrink(_pixels(image, result), factor))
    if (unseen := left_out(result, factor)) is not None:
        shade(pixels, unseen)
    clean = result.attrs["status"] == "clean"
    surprise = heat_of(result, factor) if heat or clean else None
    if heat and surprise is None:
        raise FieldscanError("this result has no surprise to show; scan the image again")
    if ax is None:
        ax = plt.subplots(layout="constrained")[1]
    bottom, right = (size * factor - 0.5 for size in found.shape)
    ax.imshow(pixels, extent=(-0.5, right, bottom, -0.5))
    if heat and surprise:
        _draw_heat(ax, surprise, result.attrs["threshold"])
    if clean and surprise:
        ring: dict[str, Any] = {
            "markersize": 18,
            "fillstyle": "none",
            "color": "white",
            "clip_on": False,
        }
        edge = withStroke(linewidth=3, foreground="black")
        ax.plot(*surprise.worst[::-1], "o", path_effects=[edge], label="worst place", **ring)
    if found.any():
        _draw_outline(ax, found, factor)
    for flaw, box in list(boxes.items())[:_MAX_LABELS]:
        _label(ax, labels, table.sel(defect=flaw), box)
    ax.set(xlim=(-0.5, columns - 0.5), ylim=(rows - 0.5, -0.5), xlabel="column", ylabel="row")
    ax.set_title(_title(result.attrs))
    return ax


def _title(attrs: dict[Any, Any]) -> str:
    notes = []
    if attrs.get("inspected_share", 1) < 1:
        notes.append(f"{percent(attrs['inspected_share'])} inspected")
    if attrs.get("n_tolerated"):
        notes.append(f"{attrs['n_tolerated']} tolerated")
    verdict = "{status}: score {score:.3g}, p = {p_value:.2g}".format(**attrs)
    return f"{verdict}\n{', '.join(notes)}".strip()


def _draw_heat(ax: Axes, heat: Heat, threshold: float) -> None:
    levels = threshold + HEAT_LEVELS
    step = levels[1] - levels[0]
    shown = ax.imshow(
        levels[heat.levels] + step / 2,
        cmap=ListedColormap(HEAT_PALETTE / 255),
        vmin=levels[0],
        vmax=levels[-1] + step,
        extent=ax.images[-1].get_extent(),
    )
    bar = ax.figure.colorbar(shown, ax=ax, label="surprise; the line is the threshold", shrink=0.8)
    bar.ax.set_ylim(top=max(levels[heat.levels.max()] + step, threshold - HEAT_LEVELS[0]))
    bar.ax.axhline(threshold, color="black")


def _pixels(image: Any, result: xr.Dataset) -> Any:
    """Read the image as `scan` did."""
    options = json.loads(result.attrs.get("options", "{}"))
    read = read_image if isinstance(image, str | os.PathLike) else as_image
    image = read(image, nodata=options.get("nodata"), band=options.get("band"))
    if image.shape[:2] != (shape := result["labels"].shape):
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
    column = box[1].start + int(np.argmax(in_memory(labels.data[row, box[1]]) == number))
    name, intensity = f"{number}: {flaw['kind'].item()}", flaw["intensity"].item()
    ax.annotate(
        f"{name}, {intensity:+.4g}" if math.isfinite(intensity) else name,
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
