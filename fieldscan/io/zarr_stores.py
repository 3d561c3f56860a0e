"""Open a zarr store, whether xarray, an OME-Zarr tool or zarr itself wrote it."""

from pathlib import Path
from typing import Any

import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from fieldscan.io.decoding import missing_extra


def open_store(path: Path) -> xr.Dataset:
    """Return the arrays at the top of a store, in their stored values, and read none of them."""
    try:
        import zarr
    except ImportError:
        raise missing_extra(path, "a zarr store", "zarr") from None

    top: Any = zarr.open(path, mode="r")
    if isinstance(top, zarr.Array):
        return xr.Dataset({"image": _variable(top, _names(top))})
    if scales := top.attrs.get("ome", top.attrs).get("multiscales"):
        finest = top[scales[0]["datasets"][0]["path"]]
        names = [axis["name"] for axis in scales[0].get("axes", ()) if isinstance(axis, dict)]
        return xr.Dataset({"image": _variable(finest, names)})
    arrays = dict(sorted(top.arrays()))
    if all(_names(array) or not array.ndim for array in arrays.values()):
        return xr.open_dataset(
            path,
            engine="zarr",
            consolidated=False,
            mask_and_scale=False,
            decode_times=False,
            decode_timedelta=False,
            decode_coords="all",
        )
    planes = [(name, array) for name, array in arrays.items() if array.ndim >= 2]
    return xr.Dataset(
        {
            name: _variable(array, [f"dim_{number}{axis}" for axis in range(array.ndim)])
            for number, (name, array) in enumerate(planes)
        }
    )


def _names(array: Any) -> list[str]:
    names = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    return list(names) if names and all(names) else []


def _variable(array: Any, names: list[str]) -> xr.Variable:
    dims = names or [f"dim_{axis}" for axis in range(array.ndim)]
    encoding = {"preferred_chunks": dict(zip(dims, array.chunks, strict=True))}
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Array(array)), array.attrs, encoding)


class _Array(BackendArray):
    """A zarr array as xarray's guide to back ends wraps one, so that it is read on demand."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self.array.__getitem__
        )
