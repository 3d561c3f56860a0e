"""Bring an image file of any supported format, or an array, into one standard form."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldscan.errors import FieldscanError
from fieldscan.io.arrays import MAX_CHANNELS, arrange_axes
from fieldscan.io.decoding import Request, reading
from fieldscan.io.formats import BY_SUFFIX, TIFF, identify
from fieldscan.io.tiff import page_offsets

MAX_PIXELS = 2**30


def read_image(
    path: str | os.PathLike[str], page: int = 0, *, max_pixels: int = MAX_PIXELS
) -> xr.DataArray:
    """Read an image, upright and in the file's own values.

    Parameters
    ----------
    path : path
        A PNG, JPEG, TIFF, BMP, Netpbm, WebP, GIF, ``.npy`` or netCDF file.
    page : int
        The page of a multi-page TIFF, counted from 0.
    max_pixels : int
        A file whose header announces more pixels is refused before it is decoded.

    Returns
    -------
    xarray.DataArray
        On (row, column), or on (row, column, channel) if the three channels differ. It has the
        file's type, unless there are holes or transparent pixels: these are NaN. A netCDF file's
        coordinates are kept. Large TIFF, ``.npy`` and netCDF images are backed by dask.

    Raises
    ------
    FieldscanError
        If the file cannot be read. The message names the file and the cause.
    """
    path = Path(path)
    with reading(path):
        file_format = identify(path)
        if page and not 0 < page < count_pages(path):
            raise FieldscanError(f"{path}: there is no page {page + 1}")
        decoded = file_format.decode(Request(path, page, max_pixels))
        if not isinstance(decoded, xr.DataArray):
            return _labelled(_standardise(decoded, path))
        image = _labelled(_standardise(decoded.data, path))
        return image.assign_coords(decoded.coords).assign_attrs(decoded.attrs)


def as_image(image: Any, name: str = "the image") -> xr.DataArray:
    """Give an array or DataArray the form in which `read_image` returns files."""
    labelled = arrange_axes(image) if isinstance(image, xr.DataArray) else None
    pixels = image if labelled is None else labelled.data
    if isinstance(pixels, np.ma.MaskedArray):
        pixels = np.ma.filled(pixels.astype(np.float32), np.nan)
    elif not hasattr(pixels, "dask"):
        try:
            pixels = np.asarray(pixels)
        except ValueError as error:
            raise FieldscanError(f"{name}: {error}") from error
    if pixels.ndim not in (2, 3):
        raise FieldscanError(
            f"{name}: an array of shape {pixels.shape} is not an image; expected (rows, columns) "
            "or (rows, columns, channels)"
        )
    standard = _labelled(_standardise(pixels, name))
    if labelled is None or not labelled.coords:
        return standard
    return standard.assign_coords(
        {
            axis: (axis, labelled[given].values, labelled[given].attrs)
            for axis, given in zip(("row", "column"), labelled.dims, strict=False)
            if given in labelled.coords
        }
    )


def count_pages(path: str | os.PathLike[str]) -> int:
    """Count the images in a file. A damaged file has one, and `read_image` gives the cause."""
    path = Path(path)
    if BY_SUFFIX.get(path.suffix.lower(), TIFF) is not TIFF:
        return 1
    try:
        with reading(path):
            return len(page_offsets(path)) if identify(path) is TIFF else 1
    except FieldscanError:
        return 1


def _labelled(pixels: Any) -> xr.DataArray:
    return xr.DataArray(pixels, dims=("row", "column", "channel")[: pixels.ndim], name="image")


def _standardise(pixels: Any, path: Path | str) -> Any:
    """Reduce a numpy or dask array to grey or RGB, in a type that compiled code accepts."""
    if pixels.dtype.kind not in "biuf":
        raise FieldscanError(f"{path}: its values are of type {pixels.dtype}, not real numbers")
    if pixels.ndim == 3 and pixels.shape[2] > MAX_CHANNELS:
        raise FieldscanError(f"{path}: it has {pixels.shape[2]} channels; expected grey or RGB")
    if pixels.dtype == bool:
        pixels = pixels.astype(np.uint8) * np.uint8(255)
    elif pixels.dtype.kind == "f" and pixels.dtype.itemsize == 2:
        pixels = pixels.astype(np.float32)
    elif not pixels.dtype.isnative:
        pixels = pixels.astype(pixels.dtype.newbyteorder("="))
    if pixels.ndim == 3:
        pixels = _collapse_grey(_apply_alpha(pixels))
    return np.ascontiguousarray(pixels) if isinstance(pixels, np.ndarray) else pixels


def _apply_alpha(pixels: Any) -> Any:
    if pixels.shape[2] not in (2, 4):
        return pixels
    colours, transparent = pixels[..., :-1], pixels[..., -1:] == 0
    return np.where(transparent, np.float32(np.nan), colours) if _anywhere(transparent) else colours


def _collapse_grey(pixels: Any) -> Any:
    first, others = pixels[..., :1], pixels[..., 1:]
    if others.size and _anywhere((others != first) & ~np.isnan(first)):
        return pixels
    return pixels[..., 0]


def _anywhere(condition: Any) -> bool:
    """Like `any`, but a dask array is read chunk by chunk, and only until the answer is known."""
    if isinstance(condition, np.ndarray):
        return bool(condition.any())
    return any(block.compute(scheduler="synchronous").any() for block in condition.blocks.ravel())
