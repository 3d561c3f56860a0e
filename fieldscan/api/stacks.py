"""Scan every image of an xarray stack, lazily."""

import json
import os
import pickle
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fieldscan.api.inputs import Image, load_roi
from fieldscan.api.many import cause_of, defect_rows
from fieldscan.api.model import Model, as_model
from fieldscan.api.options import ScanOptions
from fieldscan.api.scanning import scan_with
from fieldscan.errors import FieldscanError
from fieldscan.io.axes import find_axes
from fieldscan.io.discovery import PathLike
from fieldscan.io.values import MAX_CHANNELS
from fieldscan.models.field import FieldModel
from fieldscan.tiling import using_scheduler
from fieldscan.version import __version__

_AXES = ("row", "column", "channel")
# Told that the objects are text, xarray writes them without first computing them to find out.
_TEXT = np.dtype(object, metadata={"element_type": str})
_MAPS = {"mask": np.dtype(bool), "labels": np.dtype(np.int32)}
# The type of each figure of an image, and its value if the image could not be inspected.
_FIGURES: dict[str, tuple[Any, Any]] = {
    "status": (_TEXT, "error"),
    "score": (float, np.nan),
    "p_value": (float, np.nan),
    "n_defects": (np.int64, 0),
    "n_tolerated": (np.int64, 0),
    "inspected_share": (float, 0.0),
    "error": (_TEXT, ""),
    "warnings": (_TEXT, ""),
    "defects": (_TEXT, "[]"),
}


def scan_stack(
    stack: xr.DataArray | ArrayLike,
    model: Model | FieldModel | PathLike | None = None,
    *,
    dims: Sequence[Hashable] | None = None,
    roi: Image | None = None,
    **options: Any,
) -> xr.Dataset:
    """Find the flaws in every image of a stack.

    With a dask-backed stack nothing is computed until asked, and then on the current scheduler or
    cluster, with a task per chunk. An image that cannot be inspected gets the status ``error``.

    Parameters
    ----------
    stack : DataArray or array
        The images, along any number of further dimensions.
    model : Model, path or FieldModel, optional
        As in `scan`.
    dims : (rows, columns) or (rows, columns, channels), optional
        The names of an image's dimensions. By default the last two, or the last three if the last
        has a name such as ``channel``, ``band`` or ``rgb``. If a `band` is chosen, a
        dimension of such a name may lie anywhere.
    roi, **options
        Any option of `scan`, such as `false_alarm` or `threshold`. It applies to every image.

    Returns
    -------
    xarray.Dataset
        With the stack's dimensions and coordinates: `mask` and `labels` on all but the channels,
        and on those outside the image `status`, `score`, `p_value`, `n_defects`, `n_tolerated`,
        `inspected_share`, `error`, `warnings`, and `defects`, which `defect_table` reads.

    Examples
    --------
    >>> frames = np.random.default_rng(0).normal(100, 5, (2, 128, 128))
    >>> frames[1, 40, 20:100] -= 20
    >>> scan_stack(xr.DataArray(frames, dims=("part", "y", "x")))["status"].values.tolist()
    ['clean', 'defective']
    """
    if isinstance(stack, xr.Dataset | str | os.PathLike):
        raise FieldscanError(
            f"a stack is a DataArray, not a {type(stack).__name__}; "
            "open it with xarray, and pick its variable"
        )
    stack = stack if isinstance(stack, xr.DataArray) else xr.DataArray(stack)
    if model is not None and not isinstance(model, FieldModel):
        model = as_model(model)
    chosen = ScanOptions(**options)
    dims = _image_dimensions(stack, dims, chosen.with_defaults_of(model).band)
    scanner = _prepare(stack, dims, model, roi, chosen)
    chunks: dict[Hashable, int] = {} if stack.chunks else dict.fromkeys(stack.dims, 1)
    outputs = xr.apply_ufunc(
        scanner,
        stack.variable.chunk(chunks | dict.fromkeys(dims, -1)),
        input_core_dims=[dims],
        output_core_dims=[dims[:2]] * len(_MAPS) + [()] * len(_FIGURES),
        output_dtypes=[*_MAPS.values(), *(dtype for dtype, _ in _FIGURES.values())],
        dask="parallelized",
        keep_attrs=False,
    )
    channel = set(dims[2:])
    coords = {name: c.variable for name, c in stack.coords.items() if not channel & set(c.dims)}
    if taken := sorted({*_MAPS, *_FIGURES} & {*coords, *stack.dims}, key=str):
        raise FieldscanError(f"the result needs the name {taken[0]!r}; rename it in the stack")
    attrs = {
        "fieldscan_version": __version__,
        "model": "none" if scanner.model is None else scanner.model.fingerprint,
        "threshold": chosen.detector(model).threshold,
    }
    result = xr.Dataset(dict(zip([*_MAPS, *_FIGURES], outputs, strict=True)), coords, attrs)
    for name in _MAPS:
        result[name] = result[name].transpose(*stack.dims, missing_dims="ignore")
    return result if stack.chunks else result.compute()


def _image_dimensions(
    stack: xr.DataArray, dims: Sequence[Hashable] | None, band: int | None
) -> tuple[Hashable, ...]:
    if dims is None:
        if stack.ndim < 2:
            raise FieldscanError(f"an array of shape {stack.shape} holds no image")
        for dim in find_axes(stack, band).image[2:]:
            if band or dim == stack.dims[-1]:
                return (*[other for other in stack.dims if other != dim][-2:], dim)
        if min(stack.shape[-2:]) <= MAX_CHANNELS:
            raise FieldscanError(
                f"the last two dimensions of {dict(stack.sizes)} are too small for an image; "
                "name its rows, columns and any channels with dims="
            )
        return stack.dims[-2:]
    named = () if isinstance(dims, str) else tuple(dims)
    if len(named) not in (2, 3) or len(set(named) & set(stack.dims)) < len(named):
        raise FieldscanError(
            f"dims must name the rows, the columns and any channels among {stack.dims}, "
            f"not be {dims!r}"
        )
    return named


def _prepare(
    stack: xr.DataArray,
    dims: tuple[Hashable, ...],
    model: Model | FieldModel | None,
    roi: Image | None,
    options: ScanOptions,
) -> "_Scanner":
    """Check all that does not depend on the pixels, and read files here and not in each worker."""
    shape = tuple(stack.sizes[dim] for dim in dims[:2])
    labels = {dim: stack[dim].variable for dim in dims[:2] if dim in stack.coords}
    like = xr.DataArray(np.broadcast_to(0, shape), labels, dims[:2])
    roi = load_roi(roi, like=like)
    region = model.roi if roi is None and isinstance(model, Model) else roi
    if region is not None and region.shape != shape:
        raise FieldscanError(f"the ROI has the shape {region.shape}, and the images {shape}")
    coords = {
        axis: (axis, stack[dim].values, stack[dim].attrs)
        for axis, dim in zip(_AXES[:2], dims, strict=False)
        if dim in stack.coords
    }
    return _Scanner(model, roi, options, _AXES[: len(dims)], coords, dict(stack.attrs))


@dataclass(frozen=True)
class _Scanner:
    """Scans the images of a chunk, whose last axes are `axes`."""

    model: Model | FieldModel | None
    roi: np.ndarray | None
    options: ScanOptions
    axes: tuple[str, ...]
    coords: dict[str, Any]
    attrs: dict[Hashable, Any]

    @property
    def __name__(self) -> str:
        return "scan"  # dask names the tasks after it

    def __reduce__(self) -> tuple[Any, ...]:
        return _revived, (self._pickled,)

    @cached_property
    def _pickled(self) -> bytes:
        return pickle.dumps([getattr(self, field.name) for field in fields(self)])

    def __call__(self, chunk: np.ndarray) -> tuple[np.ndarray, ...]:
        outer = chunk.shape[: -len(self.axes)]
        found: dict[str, np.ndarray] = {
            name: np.zeros(chunk.shape[: len(outer) + 2], t) for name, t in _MAPS.items()
        }
        found |= {name: np.full(outer, value, t) for name, (t, value) in _FIGURES.items()}
        for index in np.ndindex(outer):
            try:
                values = self._scan(chunk[index])
            except Exception as error:  # whatever befalls one image, the others go on
                values = {"error": cause_of(error)}
            for name in found.keys() & values.keys():
                found[name][index] = values[name]
        return tuple(found.values())

    def _scan(self, pixels: np.ndarray) -> dict[str, Any]:
        image = xr.DataArray(pixels, self.coords, self.axes, attrs=self.attrs)
        with using_scheduler("synchronous"):  # the other workers have chunks of their own
            result = scan_with(image, self.model, self.roi, self.options).result
        rows = defect_rows(result)
        maps = {name: result.variables[name].values for name in _MAPS}
        return result.attrs | maps | {"n_defects": len(rows), "defects": json.dumps(rows)}


@lru_cache(maxsize=4)
def _revived(pickled: bytes) -> _Scanner:
    """A worker remembers its finished tasks, so they must share one model, not keep a copy each."""
    return _Scanner(*pickle.loads(pickled))
