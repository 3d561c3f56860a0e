"""Decoders of array files, such as height maps: ``.npy`` and netCDF."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import Request, WindowReader
from fieldscan.io.values import MAX_CHANNELS

_MAPPED_BYTES = 2**24


def decode_npy(request: Request) -> Any:
    """Return the array of a ``.npy`` file. Mapping it reads only the header, and never a pickle."""
    mapped = np.load(request.path, mmap_mode="r")
    _check_shape(mapped.shape, request)
    return _NpyReader(request.path.absolute(), mapped.shape, mapped.dtype).to_array()


def decode_netcdf(request: Request) -> xr.DataArray:
    """Return the one image in a netCDF file, with its coordinates; fill values become NaN."""
    with _open_netcdf(request.path) as dataset:
        name = _image_name(dataset, request.path)
        image = arrange_axes(dataset[name])
        _check_shape(image.shape, request)
        axes = dict(zip(("row", "column", "channel"), image.dims, strict=False))
        coordinates = {
            axis: (axis, image[stored].to_numpy(), _units(image[stored]))
            for axis, stored in axes.items()
            if axis != "channel" and stored in image.coords and image[stored].dtype.kind in "iuf"
        }
        reader = _NetcdfReader(request.path.absolute(), image.shape, image.dtype, name)
        return xr.DataArray(reader.to_array(), coordinates, tuple(axes), attrs=_units(image))


def _check_shape(shape: tuple[int, ...], request: Request) -> None:
    most = math.inf if request.band else MAX_CHANNELS
    if len(shape) != 2 and not (len(shape) == 3 and 1 <= shape[2] <= most):
        raise FieldscanError(
            f"{request.path}: an array of shape {shape} is not an image; expected (rows, columns) "
            f"or (rows, columns, 1 to {MAX_CHANNELS} channels)"
        )
    request.check_size(*shape[:2])


def _open_netcdf(path: Path) -> xr.Dataset:
    with path.open("rb") as file:
        engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
    return xr.open_dataset(
        path, engine=engine, decode_times=False, decode_timedelta=False, decode_coords="all"
    )


def _image_name(dataset: xr.Dataset, path: Path) -> str:
    names = [str(name) for name, variable in dataset.items() if variable.squeeze().ndim >= 2]
    if len(names) != 1:
        raise FieldscanError(
            f"{path}: expected one variable with rows and columns, "
            f"but found {', '.join(names) or 'none'}"
        )
    return names[0]


def arrange_axes(variable: xr.DataArray) -> xr.DataArray:
    """Drop axes of length one, and put the axes in the order row, column, channel."""
    image = variable.squeeze(drop=True)
    if {"row", "column"} <= set(image.dims):
        return image.transpose("row", "column", ...)
    if image.ndim == 3 and image.dims[0] in ("band", "channel"):
        return image.transpose(..., image.dims[0])
    return image


def _units(variable: xr.DataArray) -> dict[str, str]:
    return {"units": str(variable.attrs["units"])} if "units" in variable.attrs else {}


class _NpyReader(WindowReader):
    def read(self, rows: slice, columns: slice) -> np.ndarray:
        """Map the file anew for each band of rows, as mapped pages stay in memory until then."""
        extent = (rows.stop - rows.start, columns.stop - columns.start)
        window = np.empty(extent + self.shape[2:], self.dtype)
        band = max(_MAPPED_BYTES // (math.prod(self.shape[1:]) * self.dtype.itemsize), 1)
        for top in range(0, len(window), band):
            part = slice(top, top + band)
            window[part] = np.load(self.path, mmap_mode="r")[rows, columns][part]
        return window


@dataclass(frozen=True)
class _NetcdfReader(WindowReader):
    name: str

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        with _open_netcdf(self.path) as dataset:
            return arrange_axes(dataset[self.name])[rows, columns].to_numpy()
