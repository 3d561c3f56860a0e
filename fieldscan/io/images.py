"""Bring an image file of any supported format, or an array, into one standard form."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldscan.errors import FieldscanError
from fieldscan.io.arrays import arrange_axes
from fieldscan.io.decoding import Request, reading
from fieldscan.io.formats import BY_SUFFIX, TIFF, identify
from fieldscan.io.tiff import page_offsets
from fieldscan.io.values import check_choices, standardise

MAX_PIXELS = 2**30


def read_image(
    path: str | os.PathLike[str],
    page: int = 0,
    *,
    max_pixels: int = MAX_PIXELS,
    nodata: float | None = None,
    band: int | None = None,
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
    nodata : float, optional
        Pixels of this value are holes.
    band : int, optional
        Read only this band, counted from 1.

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
    check_choices(nodata, band)
    with reading(path):
        file_format = identify(path)
        if page and not 0 < page < count_pages(path):
            raise FieldscanError(f"{path}: there is no page {page + 1}")
        decoded = file_format.decode(Request(path, page, max_pixels, band))
        if not isinstance(decoded, xr.DataArray):
            return _labelled(standardise(decoded, str(path), nodata, band), band)
        image = _labelled(standardise(decoded.data, str(path), nodata, band), band)
        return image.assign_coords(decoded.coords).assign_attrs(decoded.attrs)


def as_image(
    image: Any, name: str = "the image", *, nodata: float | None = None, band: int | None = None
) -> xr.DataArray:
    """Give an array or DataArray the form in which `read_image` returns files."""
    check_choices(nodata, band)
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
    attrs = {} if labelled is None else labelled.attrs
    picked = pixels.ndim == 2 and attrs.get("band") == band
    standard = _labelled(standardise(pixels, name, nodata, None if picked else band), band)
    standard.attrs = attrs | standard.attrs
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


def _labelled(pixels: Any, band: int | None) -> xr.DataArray:
    return xr.DataArray(
        pixels,
        dims=("row", "column", "channel")[: pixels.ndim],
        name="image",
        attrs={} if band is None else {"band": band},
    )
