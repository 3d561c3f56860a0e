"""Open a zarr store, whether xarray, an OME-Zarr tool or zarr itself wrote it."""

import itertools
from collections.abc import Hashable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from natsort import natsorted
from xarray.backends import BackendArray
from xarray.core import indexing

from fieldscan.io.decoding import file_state, missing_extra
from fieldscan.io.units import symbol
from fieldscan.io.windows import GapReader


def find_series(path: Path) -> tuple[Path, ...]:
    """List the OME-Zarr images below the top of a store, as of a plate; or else the store."""
    return _find_series(path, file_state(path))


@lru_cache(maxsize=16)  # every frame asks
def _find_series(path: Path, state: tuple[int, ...]) -> tuple[Path, ...]:
    return tuple(path / name for name in _image_groups(_open(path))) or (path,)


def _image_groups(node: Any) -> Iterator[str]:
    if _pyramids(node):
        yield node.path
    elif hasattr(node, "groups"):
        for _, group in natsorted(node.groups(), key=lambda item: item[0]):
            yield from _image_groups(group)


def _open(path: Path) -> Any:
    try:
        import zarr
    except ImportError:
        raise missing_extra(path, "a zarr store", "zarr") from None
    return zarr.open(path, mode="r")


def _pyramids(node: Any) -> Any:
    return node.attrs.get("ome", node.attrs).get("multiscales")


def open_store(path: Path) -> xr.Dataset:
    """Return the arrays at the top of a store, in their stored values, and read none of them."""
    top = _open(path)
    if not hasattr(top, "groups"):
        return xr.Dataset({"image": _variable(top, _names(top))})
    if pyramids := _pyramids(top):
        return _finest_level(top, pyramids[0])
    arrays = dict(sorted(top.arrays()))
    if all(_names(array) or not array.ndim for array in arrays.values()):
        dataset = xr.open_dataset(
            path,
            engine="zarr",
            consolidated=False,
            mask_and_scale=False,
            decode_times=False,
            decode_timedelta=False,
            decode_coords="all",
        )
        for name, array in arrays.items():
            # xarray takes format 2's fill value for a mark of holes, but 0 is only zarr's default.
            if "_FillValue" not in array.attrs and array.metadata.zarr_format == 2:
                attrs = dataset.variables[name].attrs
                if attrs.get("_FillValue") == 0:
                    del attrs["_FillValue"]
        return dataset
    planes = [(name, array) for name, array in arrays.items() if array.ndim >= 2]
    return xr.Dataset(
        {
            name: _variable(array, [f"dim_{number}{axis}" for axis in range(array.ndim)])
            for number, (name, array) in enumerate(planes)
        }
    )


def _finest_level(group: Any, pyramid: dict[str, Any]) -> xr.Dataset:
    """An OME-Zarr image, with coordinates along the axes that it gives a scale or a unit."""
    level = pyramid["datasets"][0]
    array = group[level["path"]]
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in pyramid.get("axes", ())]
    steps, starts = np.ones(array.ndim), np.zeros(array.ndim)
    for owner in (level, pyramid):
        for change in owner.get("coordinateTransformations", ()):
            scale = np.array(change.get("scale", 1))
            steps, starts = steps * scale, starts * scale + change.get("translation", 0)
    coords = {}
    for axis, size, step, start in zip(axes, array.shape, steps, starts, strict=False):
        units = {"units": symbol(axis["unit"])} if axis.get("unit") else {}
        if axis["name"] in ("x", "y") and (units or (steps[-2:] != 1).any()):
            coords[axis["name"]] = axis["name"], start + step * np.arange(size), units
    return xr.Dataset({"image": _variable(array, [axis["name"] for axis in axes])}, coords)


def unwritten(
    path: Path, stack: xr.DataArray, place: dict[Hashable, int], dims: tuple[Hashable, ...]
) -> GapReader | None:
    """Return a reader of the pixels of one frame whose chunk has no file, if there are any."""
    folder = path / stack.encoding.get("array_path", str(stack.name))
    array = _open(folder)
    sides = dict(zip(stack.dims, array.shards or array.chunks, strict=True))
    grid = {dim: range(-(-stack.sizes[dim] // side)) for dim, side in sides.items()}
    missing = np.zeros([len(grid[dim]) for dim in dims[:2]], bool)
    for indices in itertools.product(*(grid[dim] for dim in dims)):
        chunk = {dim: index // sides[dim] for dim, index in place.items()}
        chunk |= zip(dims, indices, strict=True)
        key = array.metadata.encode_chunk_key(tuple(chunk[dim] for dim in stack.dims))
        missing[indices[:2]] |= not (folder / key).is_file()
    shape, block = (stack.sizes[dims[0]], stack.sizes[dims[1]], 1), (sides[dims[0]], sides[dims[1]])
    return GapReader(path, shape, np.dtype(bool), missing, block) if missing.any() else None


def _names(array: Any) -> list[str]:
    names = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    return list(names) if names and all(names) else []


def _variable(array: Any, names: list[str]) -> xr.Variable:
    dims = names or [f"dim_{axis}" for axis in range(array.ndim)]
    encoding = {
        "preferred_chunks": dict(zip(dims, array.chunks, strict=True)),
        "array_path": array.path,
    }
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Array(array)), array.attrs, encoding)


class _Array(BackendArray):
    """A zarr array as xarray's guide to back ends wraps one, so that it is read on demand."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self.array.__getitem__
        )
