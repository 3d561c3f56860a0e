"""Turn what callers pass as images, ROIs and options into the forms that inspection takes."""

import os

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError
from fieldscan.inspection import Scale
from fieldscan.io.discovery import PathLike
from fieldscan.io.images import MAX_PIXELS, as_image, read_image

Image = ArrayLike | xr.DataArray | PathLike


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def load_roi(roi: Image | None, max_pixels: int = MAX_PIXELS) -> np.ndarray | None:
    """A boolean mask that is true where the array or file is not zero."""
    if roi is None:
        return None
    name = f"{roi}: " if is_path(roi) else ""
    if isinstance(roi, str | os.PathLike):
        roi = read_image(roi, max_pixels=max_pixels)
    inspected = np.asarray(roi)
    if inspected.dtype != bool or inspected.ndim != 2:
        values = as_image(inspected, "the ROI").values
        inspected = np.asarray(np.atleast_3d(np.nan_to_num(values) != 0).any(axis=2))
    if not inspected.any():
        raise FieldscanError(f"{name}the ROI is zero everywhere, so nothing would be inspected")
    return inspected


def physical_scale(
    image: xr.DataArray, pixel_size: float | tuple[float, float] | None, unit: str
) -> Scale | None:
    """From a pixel size if there is one, or else from the image's numeric coordinates."""
    if pixel_size is not None:
        sizes = np.ravel(pixel_size)
        usable = sizes.dtype.kind in "iuf" and sizes.size in (1, 2)
        if not usable or not ((sizes > 0) & np.isfinite(sizes)).all():
            raise FieldscanError(
                f"the pixel size must be one or two positive numbers: {pixel_size}"
            )
        height, width = np.broadcast_to(sizes, 2).astype(float)
        return Scale(np.arange(image.shape[0]) * height, np.arange(image.shape[1]) * width, unit)
    if not all(axis in image.coords and image[axis].dtype.kind in "iuf" for axis in image.dims[:2]):
        return None
    rows, columns = image["row"], image["column"]
    units = {str(axis.attrs.get("units", "")) for axis in (rows, columns)}
    scale = Scale(rows.values, columns.values, min(units))
    return (
        scale if len(units) == 1 and min(image.shape[:2]) > 1 and min(scale.spacing) > 0 else None
    )
