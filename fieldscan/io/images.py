"""Bring an image file of any supported format, or an array, into one standard form."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldscan.doubts import Code, Doubt
from fieldscan.errors import FieldscanError
from fieldscan.io.arrays import check_shape
from fieldscan.io.axes import find_axes
from fieldscan.io.bands import doubts_about_bands
from fieldscan.io.decoding import Decoded, Request, reading
from fieldscan.io.formats import count_pages, identify
from fieldscan.io.values import NoData, check_choices, has_unused_alpha, standardise

__all__ = ["MAX_PIXELS", "as_image", "count_pages", "decode", "doubts_of", "read_image", "unlabel"]

MAX_PIXELS = 2**30


def read_image(
    path: str | os.PathLike[str],
    page: int | None = None,
    *,
    max_pixels: int = MAX_PIXELS,
    nodata: NoData = None,
    band: int | None = None,
) -> xr.DataArray:
    """Read an image, upright and in the file's own values.

    Parameters
    ----------
    path : path
        A file in one of the formats of docs/inputs.md, or a zarr store.
    page : int, optional
        The image of a stack, counted from 0. Without it a netCDF or zarr stack is refused, and a
        TIFF or DICOM file gives its first page with a warning.
    max_pixels : int
        A file whose header announces more pixels is refused before it is decoded.
    nodata : float or sequence of floats, optional
        Pixels of these values are holes.
    band : int, optional
        Read only this band, counted from 1.

    Returns
    -------
    xarray.DataArray
        On (row, column), or on (row, column, channel) if the three channels differ. It has the
        file's type, unless there are holes or transparent pixels: these are NaN. Coordinates are
        kept, and large TIFF, ``.npy``, netCDF and zarr images are backed by dask. The attributes
        may hold `units`, `heights` (true if the format implies it), the `band` that was picked,
        and `warnings`, a tuple of sentences.

    Raises
    ------
    FieldscanError
        If the file cannot be read. The message names the file and the cause.
    """
    path = Path(path)
    check_choices(nodata, band)
    with reading(path):
        decoded = decode(Request(path, page or 0, max_pixels, band))
        if page is None and (count := count_pages(path)) > 1:
            decoded = _first_of_many(decoded, path, count)
        return _finish(decoded, str(path), nodata, band, is_cheap=True)


def as_image(
    image: Any, name: str = "the image", *, nodata: NoData = None, band: int | None = None
) -> xr.DataArray:
    """Give an array or DataArray the form in which `read_image` returns files.

    Nothing of a dask array is computed. Repeated on its own result, this changes nothing.
    """
    check_choices(nodata, band)
    decoded = unlabel(image, name, band)
    return _finish(decoded, name, nodata, band, is_cheap=isinstance(decoded.pixels, np.ndarray))


def doubts_of(image: xr.DataArray) -> tuple[Doubt, ...]:
    """Return an image's `warnings`, with their codes if it was read here.

    The attribute holds plain sentences, so that a caller can write or save it. The codes travel in
    the image's `encoding`.
    """
    sentences, coded = image.attrs.get("warnings"), image.encoding.get("doubts", {})
    if not isinstance(sentences, tuple | list):
        return ()
    return tuple(coded.get(text, Doubt(Code.OTHER, text)) for text in sentences)


def decode(request: Request) -> Decoded:
    """Return a file's image with all its bands, and with transparency as one of them."""
    with reading(request.path):
        file_format = identify(request.path)
        if request.page and not 0 < request.page < count_pages(request.path):
            raise FieldscanError(f"{request.path}: there is no page {request.page + 1}")
        return file_format.decode(request)


def unlabel(image: Any, name: str, band: int | None = None) -> Decoded:
    """Do for an array or DataArray what `decode` does for a file."""
    if not isinstance(image, xr.DataArray):
        return Decoded(_bare(image, name, band), alpha_is_declared=False)
    axes = find_axes(image, band)
    if (count := math.prod(image.sizes[dim] for dim in axes.stack)) != 1:
        raise FieldscanError(
            f"{name}: it is a stack of {count} images along {', '.join(map(repr, axes.stack))}; "
            "give it to fieldscan.scan_stack, or name that dimension 'channel' if it holds colours"
        )
    frame = image.variable.isel(dict.fromkeys(axes.stack, 0)).transpose(*axes.image)
    coords = {
        axis: (axis, image[dim].values, image[dim].attrs)
        for axis, dim in zip(("row", "column"), axes.image, strict=False)
        if dim in image.coords
    }
    pixels = frame.data if len(axes.image) > 2 else _bare(frame.data, name, band)
    dims = image.encoding.get("source_dims", ()) if axes.image[:2] == ("row", "column") else ()
    attrs = {str(key): value for key, value in image.attrs.items() if key != "warnings"}
    dims = dims or axes.image[:2]
    return Decoded(pixels, coords, attrs, dims, alpha_is_declared=False, doubts=doubts_of(image))


def _first_of_many(decoded: Decoded, path: Path, count: int) -> Decoded:
    advice = "give it to fieldscan.batch.scan_folder, or as a DataArray to fieldscan.scan_stack"
    if identify(path).name not in ("TIFF", "DICOM"):
        raise FieldscanError(f"{path}: it is a stack of {count} images; {advice}")
    doubt = Doubt(Code.FIRST_PAGE, f"only the first of its {count} pages is inspected; {advice}")
    return replace(decoded, doubts=(*decoded.doubts, doubt))


def _bare(pixels: Any, name: str, band: int | None) -> Any:
    if isinstance(pixels, np.ma.MaskedArray):
        pixels = np.ma.filled(pixels.astype(np.result_type(pixels, np.float32)), np.nan)
    elif not hasattr(pixels, "dask"):
        try:
            pixels = np.asarray(pixels)
        except ValueError as error:
            raise FieldscanError(f"{name}: {error}") from error
    check_shape(pixels.shape, name, band)
    return pixels


def _finish(
    decoded: Decoded, name: str, nodata: NoData, band: int | None, is_cheap: bool
) -> xr.DataArray:
    stored, attrs = decoded.pixels, dict(decoded.attrs)
    is_picked = stored.ndim == 2 and band is not None and np.array_equal(attrs.get("band", 0), band)
    pixels = standardise(stored, name, nodata, None if is_picked else band, is_cheap)
    doubts = list(decoded.doubts)
    if band is not None:
        attrs["band"] = band
    elif is_cheap and stored.ndim == 3 and stored.shape[2] > 1:
        if has_unused_alpha(stored):
            text = "its alpha band is 0 everywhere, and is ignored"
            doubts.append(Doubt(Code.UNUSED_ALPHA, text))
            stored = stored[..., :-1]
        doubts += doubts_about_bands(_sample(stored), name, decoded.alpha_is_declared)
    if coded := {str(doubt): doubt for doubt in doubts}:
        attrs["warnings"] = tuple(coded)
    dims = ("row", "column", "channel")[: pixels.ndim]
    image = xr.DataArray(pixels, decoded.coords, dims, "image", attrs)
    image.encoding["source_dims"] = decoded.dims  # by which an ROI is turned with the image
    image.encoding["doubts"] = coded
    return image


def _sample(pixels: Any) -> np.ndarray:
    """Return all of an array in memory, or the middle chunk of a large file."""
    if isinstance(pixels, np.ndarray):
        return pixels
    down, across = (count // 2 for count in pixels.numblocks[:2])
    return pixels.blocks[down, across].compute(scheduler="synchronous")
