"""Reduce stored values to what is inspected: grey or RGB, with NaN for holes."""

import numbers
import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from fieldscan.errors import FieldscanError

NoData = float | Sequence[float] | None

MAX_CHANNELS = 4
# Nothing is measured in numbers this large. Markers such as -3.4e38 are, and are quoted rounded.
_HUGE = 1e30
_QUOTED_PRECISION = 1e-5  # of a number printed with %g


def nodata_values(nodata: object) -> tuple[float, ...]:
    """Return the distinct values in None, a number, or several numbers."""
    if nodata is None:
        return ()
    given = np.ravel(np.array(nodata, object)).tolist()
    given = list(nodata) if isinstance(nodata, set | frozenset) else given
    if not all(isinstance(value, numbers.Real) for value in given):
        raise FieldscanError(f"the no-data value must be a number, or several, not {nodata!r}")
    return tuple(np.unique(np.array(given, float)).tolist())


def plain_nodata(nodata: object) -> float | tuple[float, ...] | None:
    """Return the one form in which no-data is kept: None, a float, or a tuple of several."""
    values = nodata_values(nodata)
    return values[0] if len(values) == 1 else values or None


def check_choices(nodata: object, band: object) -> None:
    """Refuse a no-data value or a band that could suit no image."""
    nodata_values(nodata)
    if band is not None and not (isinstance(band, numbers.Integral) and int(band) >= 1):
        raise FieldscanError(f"the band must be a whole number, counted from 1, not {band!r}")


def standardise(pixels: Any, name: str, nodata: NoData, band: int | None, is_cheap: bool) -> Any:
    """Reduce a numpy or dask array to grey or RGB, in a type that compiled code accepts.

    Unless the values are cheap to get, none is looked at, so equal channels stay three.
    """
    if pixels.dtype.kind not in "biuf":
        raise FieldscanError(f"{name}: its values are of type {pixels.dtype}, not real numbers")
    if band is not None:
        pixels = _one_band(pixels, band, name)
    if pixels.ndim == 3 and pixels.shape[2] > MAX_CHANNELS:
        raise FieldscanError(
            f"{name}: it has {pixels.shape[2]} channels; expected grey or RGB (--band picks one)"
        )
    if pixels.dtype == bool:
        pixels = pixels.astype(np.uint8) * np.uint8(255)
    elif pixels.dtype.kind == "f" and pixels.dtype.itemsize == 2:
        pixels = pixels.astype(np.float32)
    elif not pixels.dtype.isnative:
        pixels = pixels.astype(pixels.dtype.newbyteorder("="))
    if pixels.ndim == 3:
        pixels = _apply_alpha(pixels, is_cheap)
        if pixels.shape[2] == 1 or (is_cheap and _is_grey(pixels)):
            pixels = pixels[..., 0]
    if values := nodata_values(nodata):
        pixels = without_values(pixels, values)
    return np.ascontiguousarray(pixels) if isinstance(pixels, np.ndarray) else pixels


def without_values(pixels: Any, values: Sequence[float]) -> Any:
    """Make holes of the pixels that hold one of the values; in a photograph, in all channels."""
    return with_holes(pixels, reduce(operator.or_, (_marked(pixels, value) for value in values)))


def _marked(pixels: Any, value: float) -> Any:
    holes = holds(pixels, value)
    if pixels.ndim == 3:
        holes = (holes.all if pixels.dtype.kind == "u" else holes.any)(axis=2, keepdims=True)
    return holes


def with_holes(pixels: Any, holes: Any) -> Any:
    """Put NaN in the holes. An array in memory keeps its type if there are none."""
    if isinstance(holes, np.ndarray) and not holes.any():
        return pixels
    return np.where(holes, np.float32(np.nan), pixels)


def holds(pixels: Any, value: float) -> Any:
    """Compare with a number that may have been rounded on its way through text or float32."""
    if pixels.dtype.kind in "iu" and abs(value) >= 1 / _QUOTED_PRECISION:
        for end in (np.iinfo(pixels.dtype).min, np.iinfo(pixels.dtype).max):
            if abs(value - end) <= _QUOTED_PRECISION * abs(end):
                return (pixels == end) | (pixels == value)
    if pixels.dtype.kind != "f" or np.isnan(value):
        return pixels == value
    if abs(value) >= _HUGE:
        return pixels >= _HUGE if value > 0 else pixels <= -_HUGE
    return (pixels == value) | (pixels == float(np.float32(value)))


def _one_band(pixels: Any, band: int, name: str) -> Any:
    count = pixels.shape[2] if pixels.ndim == 3 else 1
    if band > count:
        raise FieldscanError(f"{name}: there is no band {band}; it has only {count}")
    return pixels[..., band - 1] if pixels.ndim == 3 else pixels


def has_unused_alpha(pixels: Any) -> bool:
    """Tell whether a second or fourth band is 0 everywhere, as a camera's spare byte is."""
    return pixels.ndim == 3 and pixels.shape[2] in (2, 4) and not anywhere(pixels[..., -1] != 0)


def _apply_alpha(pixels: Any, is_cheap: bool) -> Any:
    if pixels.shape[2] not in (2, 4):
        return pixels
    colours, transparent = pixels[..., :-1], pixels[..., -1:] == 0
    has_holes = not is_cheap or (anywhere(transparent) and not has_unused_alpha(pixels))
    return with_holes(colours, transparent) if has_holes else colours


def _is_grey(pixels: Any) -> bool:
    """One row settles it for nearly every colour image."""
    parts = (
        (pixels[len(pixels) // 2 :][:1], pixels) if isinstance(pixels, np.ndarray) else (pixels,)
    )
    return not any(
        anywhere((part[..., 1:] != part[..., :1]) & ~np.isnan(part[..., :1])) for part in parts
    )


def anywhere(condition: Any) -> bool:
    """Like `any`, but a dask array is read chunk by chunk, and only until the answer is known."""
    if isinstance(condition, np.ndarray):
        return bool(condition.any())
    return any(block.compute(scheduler="synchronous").any() for block in condition.blocks.ravel())
