"""Tell which dimensions of a labelled array are rows, columns, colours, or count the frames."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from fieldscan.io.values import MAX_CHANNELS

_COLOUR_NAME = re.compile(r"band|chan|colou?r|rgb|bgr|component|^[cs]$", re.IGNORECASE)
_COLOUR_LABELS = {"r", "g", "b", "a", "red", "green", "blue", "alpha"}
_STACK_NAME = re.compile(r"time|frame|part|page|image|^t$", re.IGNORECASE)
_UNNAMED = re.compile(r"(phony_)?dim_\d+")


@dataclass(frozen=True)
class Axes:
    """The dimensions of one image, as (row, column) or (row, column, channel), and the others."""

    image: tuple[Hashable, ...]
    stack: tuple[Hashable, ...]


def find_axes(array: xr.DataArray, band: int | None = None) -> Axes:
    """Go by names first. A short dimension is colour only if its name, or lack of one, says so."""
    dims = list(array.dims)
    colours = [dim for dim in dims if len(dims) > 2 and _is_colour(array, dim, band)][-1:]
    others = [dim for dim in dims if dim not in colours]
    if {"row", "column"} <= set(others):
        plane: list[Hashable] = ["row", "column"]
    else:
        likeliest = sorted(others, key=lambda dim: _likeness_to_a_side(array, dim))[-2:]
        plane = [dim for dim in others if dim in likeliest]
    return Axes((*plane, *colours), tuple(dim for dim in others if dim not in plane))


def could_be_channels(shape: tuple[int, ...], band: int | None) -> bool:
    """Tell whether the last axis of a bare array holds bands, rather than a side of its frames."""
    return shape[-1] <= MAX_CHANNELS or (band is not None and shape[-1] < min(shape[-3:-1]))


def _is_colour(array: xr.DataArray, dim: Hashable, band: int | None) -> bool:
    if _UNNAMED.fullmatch(str(dim)):
        return dim == array.dims[-1] and could_be_channels(array.shape, band)
    if dim in array.coords and array[dim].dtype.kind in "OUT":
        labels = {str(label).lower() for label in array[dim].values}
        if array.sizes[dim] > 2 and labels <= _COLOUR_LABELS and labels & {"r", "red"}:
            return True
    return bool(_COLOUR_NAME.search(str(dim)))


def _likeness_to_a_side(array: xr.DataArray, dim: Hashable) -> tuple[bool, ...]:
    name, size = str(dim), array.sizes[dim]
    return size > 1, name.lower() in ("x", "y"), not _STACK_NAME.search(name), size > MAX_CHANNELS
