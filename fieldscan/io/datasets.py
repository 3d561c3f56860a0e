"""The decoder of netCDF files and zarr stores, which hold one image or a stack of them."""

import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldscan.doubts import Code, Doubt
from fieldscan.errors import FieldscanError
from fieldscan.io.axes import find_axes
from fieldscan.io.decoding import Decoded, Request, file_state
from fieldscan.io.values import anywhere, with_holes
from fieldscan.io.windows import WindowReader
from fieldscan.io.zarr_stores import find_series, open_store, unwritten

# What netCDF leaves where nothing was written. Bytes have no such value.
_DEFAULT_FILL = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
# scipy either reads a netCDF-3 file whole, for every frame, or maps it, and then the process dies
# if a writer cuts the file short. So only files above this size are mapped.
_UNMAPPED_BYTES = 2**26


def count_frames(path: Path) -> int:
    return sum(_lengths(path, file_state(path)).values())


@lru_cache(maxsize=16)  # every frame asks
def _lengths(path: Path, state: tuple[int, ...]) -> dict[Path, int]:
    """Count the frames of each series. Only an OME-Zarr can have several."""
    lengths = {}
    for series in find_series(path) if path.is_dir() else (path,):
        with _opened(series) as stack:
            lengths[series] = math.prod(stack.sizes[dim] for dim in find_axes(stack).stack)
    return lengths


def decode_frame(request: Request) -> Decoded:
    """Return one frame with its coordinates, unpacked, and with NaN for what is not valid."""
    page = request.page
    for series, length in _lengths(request.path, file_state(request.path)).items():
        if page < length:
            return _decode(replace(request, path=series, page=page))
        page -= length
    raise FieldscanError(f"{request.path}: it holds no frames")


def _decode(request: Request) -> Decoded:
    with _opened(request.path) as stack:
        axes = find_axes(stack)
        sizes = [stack.sizes[dim] for dim in axes.stack]
        if not stack.size:
            raise FieldscanError(f"{request.path}: it holds no frames")
        place = dict(zip(axes.stack, map(int, np.unravel_index(request.page, sizes)), strict=True))
        shape = tuple(stack.sizes[dim] for dim in axes.image)
        request.check_size(*shape[:2])
        reader = _FrameReader(request.path.absolute(), shape, stack.dtype, place, axes.image)
        if reader.is_large:
            chunks = stack.encoding.get("preferred_chunks", {})
            stored = reader.to_array((chunks.get(axes.image[0], 1), chunks.get(axes.image[1], 1)))
        else:
            stored = reader.cut(stack, slice(None), slice(None))
        coords = {
            axis: (axis, _unpacked(stack[dim].values, stack[dim].attrs), _units(stack[dim]))
            for axis, dim in zip(("row", "column"), axes.image, strict=False)
            if dim in stack.coords and stack[dim].dtype.kind in "iuf"
        }
    attrs, doubts = _units(stack), []
    if stored.dtype.kind not in "iuf":
        return Decoded(stored, coords, attrs, axes.image[:2])
    pixels = _unpacked(stored, stack.attrs)
    for holes in _outside_valid_range(stored, pixels, stack.attrs):
        pixels = with_holes(pixels, holes)
    if request.path.is_dir() and (gaps := unwritten(request.path, stack, place, axes.image)):
        # zarr also leaves out a chunk that is all fill value, as a black one of a picture is.
        fate = "are read as its fill value"
        if stored.dtype.kind == "f" or "_FillValue" in stack.attrs:
            holes, fate = gaps.to_array(gaps.block), "are not inspected"
            pixels = with_holes(pixels, holes if pixels.ndim == 3 else holes[..., 0])
        count = f"{gaps.missing.sum()} of its {gaps.missing.size} chunks"
        doubts.append(Doubt(Code.MISSING_CHUNKS, f"{count} are missing from the store, and {fate}"))
    fill = _DEFAULT_FILL.get(stored.dtype.str[1:])
    is_default = "_FillValue" not in stack.attrs and not request.path.is_dir()
    if fill and (is_default or stored.dtype.kind == "f"):  # the floats' one survives conversions
        is_fill = stored == stored.dtype.type(fill)
        if stored.dtype.kind == "f" or anywhere(is_fill):  # counts keep their type if they can
            pixels = with_holes(pixels, is_fill)
            if stored.dtype.kind == "u":  # a camera's saturated pixels look the same
                text = f"pixels of {fill}, netCDF's fill value, are not inspected"
                doubts.append(Doubt(Code.FILL_VALUE, text))
    return Decoded(
        pixels, coords, attrs, axes.image[:2], alpha_is_declared=False, doubts=tuple(doubts)
    )


@contextmanager
def _opened(path: Path) -> Iterator[xr.DataArray]:
    """Open the one variable with rows and columns, in its stored values, and read none of them."""
    with _dataset(path) as dataset:
        planes = [variable for variable in dataset.values() if variable.ndim >= 2]
        planes = [plane for plane in planes if sum(n > 1 for n in plane.shape) >= 2] or planes
        if len(planes) != 1:
            raise FieldscanError(
                f"{path}: expected one variable with rows and columns, "
                f"but found {', '.join(str(plane.name) for plane in planes) or 'none'}"
            )
        yield planes[0]


@contextmanager
def _dataset(path: Path) -> Iterator[xr.Dataset]:
    if path.is_dir():
        with open_store(path) as dataset:
            yield dataset
        return
    # Given a path, HDF5 locks the file, and a program that appends to it then fails.
    with path.open("rb") as file:
        start = file.read(4)
        if start == b"CDF\x05":
            raise FieldscanError(f"{path}: the CDF-5 variant is not read; save it as netCDF-4")
        file.seek(0)
        is_classic = start.startswith(b"CDF")
        with xr.open_dataset(
            path if is_classic and path.stat().st_size > _UNMAPPED_BYTES else file,
            engine="scipy" if is_classic else "h5netcdf",
            mask_and_scale=False,
            decode_times=False,
            decode_timedelta=False,
            decode_coords="all",
        ) as dataset:
            yield dataset


def _unpacked(stored: Any, attrs: dict[Hashable, Any], keys: tuple[str, ...] = _PACKING) -> Any:
    packing = {key: attrs[key] for key in keys if key in attrs}
    if not packing:
        return stored
    variable = (("row", "column", "channel")[: stored.ndim], stored, packing)
    return xr.decode_cf(xr.Dataset({"values": variable}))["values"].data


def _outside_valid_range(stored: Any, unpacked: Any, attrs: dict[Hashable, Any]) -> Iterator[Any]:
    """The limits are in stored units, unless their type shows that they cannot be."""
    limits = attrs.get("valid_range", (attrs.get("valid_min"), attrs.get("valid_max")))
    for given, is_beyond in zip(limits, (np.less, np.greater), strict=False):
        limit = np.ravel(given)
        if limit.dtype.kind == "f":
            values = stored if stored.dtype.kind == "f" else unpacked
            yield is_beyond(values, limit.item())
        elif limit.dtype.kind in "iu":
            values, limit = (_unpacked(each, attrs, ("_Unsigned",)) for each in (stored, limit))
            yield is_beyond(values, limit[0])


def _units(variable: xr.DataArray) -> dict[str, str]:
    return {"units": str(variable.attrs["units"])} if "units" in variable.attrs else {}


@dataclass(frozen=True)
class _FrameReader(WindowReader):
    place: dict[Hashable, int]
    dims: tuple[Hashable, ...]

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        with _opened(self.path) as stack:
            return self.cut(stack, rows, columns)

    def cut(self, stack: xr.DataArray, rows: slice, columns: slice) -> np.ndarray:
        window = stack.variable.isel(self.place | {self.dims[0]: rows, self.dims[1]: columns})
        return np.require(window.load().transpose(*self.dims).values, requirements="W")
