"""Turn what callers pass as images, ROIs and options into the forms that inspection takes."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.inspection import Scale
from fieldscan.io.axes import find_axes
from fieldscan.io.discovery import PathLike
from fieldscan.io.images import MAX_PIXELS, unlabel
from fieldscan.io.masks import as_drawing, read_drawing

Image = ArrayLike | xr.DataArray | PathLike


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def holds_heights(image: xr.DataArray, told: bool | None) -> bool | None:
    """What the caller said, or else the file's format. None leaves it to the look of the values."""
    return (True if image.attrs.get("heights") else None) if told is None else bool(told)


def load_roi(
    roi: Image | None, max_pixels: int = MAX_PIXELS, *, like: object = None
) -> np.ndarray | None:
    """A boolean mask that is true where the array or file is painted, or not zero.

    A DataArray is turned to the dimensions and coordinates of `like`, the image, if that is one.
    """
    if roi is None:
        return None
    if isinstance(roi, str | os.PathLike):
        name, drawing = f"{roi}: ", read_drawing(Path(roi), max_pixels)
    else:
        name, drawing = "", as_drawing(_aligned(roi, like), "the ROI")
    if not drawing.marked.any():
        raise FieldscanError(f"{name}the ROI is zero everywhere, so nothing would be inspected")
    doubts = {
        f"has no black ground; {drawing.guess} is inspected": bool(drawing.guess),
        "is far from binary; its brighter half is inspected": not drawing.is_binary,
        "leaves nothing out; paint black what is not to be inspected": name
        and drawing.marked.all(),
    }
    for doubt in filter(doubts.get, doubts):
        warnings.warn(f"{name}the ROI {doubt}", FieldscanWarning, stacklevel=3)
    return drawing.marked


def _aligned(roi: Image, like: object) -> Any:
    region = unlabel(roi, "the ROI")
    if not isinstance(roi, xr.DataArray) or not isinstance(like, xr.DataArray):
        return region.pixels
    dims = find_axes(like).image[:2]
    pixels, own = region.pixels, list(find_axes(roi).image[:2])
    if region.dims[::-1] in (dims, like.encoding.get("source_dims")):
        pixels, own = pixels.swapaxes(0, 1), own[::-1]
    for axis, (ours, theirs) in enumerate(zip(own, dims, strict=False)):
        has_labels = ours in roi.coords and theirs in like.coords
        if has_labels and np.array_equal(roi[ours].values[::-1], like[theirs].values):
            pixels = np.flip(pixels, axis)
    return pixels


def check_pixel_size(pixel_size: float | tuple[float, float] | None) -> None:
    if pixel_size is None:
        return
    sizes = np.ravel(pixel_size)
    usable = sizes.dtype.kind in "iuf" and sizes.size in (1, 2)
    if not usable or not ((sizes > 0) & np.isfinite(sizes)).all():
        raise FieldscanError(f"the pixel size must be one or two positive numbers: {pixel_size}")


def physical_scale(
    image: xr.DataArray, pixel_size: float | tuple[float, float] | None, unit: str
) -> Scale | None:
    """From a pixel size if there is one, or else from the image's numeric coordinates."""
    if pixel_size is not None:
        height, width = np.broadcast_to(np.ravel(pixel_size), 2).astype(float)
        return Scale(np.arange(image.shape[0]) * height, np.arange(image.shape[1]) * width, unit)
    if not all(axis in image.coords and image[axis].dtype.kind in "iuf" for axis in image.dims[:2]):
        return None
    rows, columns = image["row"], image["column"]
    units = {str(axis.attrs.get("units", "")) for axis in (rows, columns)}
    scale = Scale(rows.values, columns.values, min(units))
    return (
        scale if len(units) == 1 and min(image.shape[:2]) > 1 and min(scale.spacing) > 0 else None
    )
