"""What a scan found, as an xarray Dataset."""

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from fieldscan.errors import FieldscanError
from fieldscan.inspection.calibration.p_values import Calibration
from fieldscan.inspection.flaws import Flaw
from fieldscan.inspection.measurement.geometry import geometry

_AXES = ("row", "column")


@dataclass(frozen=True)
class Scale:
    """The physical place of every row and column."""

    rows: np.ndarray
    columns: np.ndarray
    unit: str

    @property
    def spacing(self) -> tuple[float, float]:
        rows, columns = (abs(a[-1] - a[0]) / (len(a) - 1) for a in (self.rows, self.columns))
        return float(rows), float(columns)


@dataclass(frozen=True)
class Limits:
    """A flaw below any of these is tolerated. Sizes are in pixels, or in a `Scale`'s unit."""

    min_length: float | None = None
    min_area: float | None = None
    min_contrast: float | None = None

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            number = isinstance(limit, numbers.Real) and not isinstance(limit, bool)
            if limit is not None and not (number and 0 <= limit < math.inf):
                raise FieldscanError(f"{name} must be a number, zero or more, not {limit!r}")

    def tolerate(self, flaw: Flaw, spacing: tuple[float, float] = (1.0, 1.0)) -> bool:
        """Whether a flaw on pixels of this (height, width) is too small or faint to count."""
        return (
            flaw.rows.size * spacing[0] * spacing[1] < (self.min_area or 0)
            or abs(flaw.intensity) < (self.min_contrast or 0)
            or (self.min_length is not None and geometry(flaw, spacing)[0].length < self.min_length)
        )


def to_dataset(
    flaws: Sequence[Flaw],
    shape: tuple[int, int],
    calibration: Calibration,
    scale: Scale | None,
    attrs: Mapping[str, Any],
    tolerated: Callable[[Flaw], bool] | None = None,
    maps: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Draw and tabulate flaws that are given worst first, less those that are `tolerated`."""
    labels, mask = np.zeros(shape, np.int32), np.zeros(shape, bool)
    drawn: list[Flaw] = []
    passed = 0
    for flaw in flaws:
        # Where flaws cross, the pixels go to the worse one.
        if not (free := ~mask[flaw.rows, flaw.columns]).any():
            continue
        flaw = flaw.only(free)
        if tolerated is not None and tolerated(flaw):
            passed += 1
            continue
        drawn.append(flaw)
        labels[flaw.rows, flaw.columns], mask[flaw.rows, flaw.columns] = len(drawn), True

    shapes = [geometry(flaw) for flaw in drawn]
    table = {
        "kind": np.array([kind for _, kind in shapes], str),
        "centroid_row": np.array([flaw.rows.mean() for flaw in drawn], float),
        "centroid_column": np.array([flaw.columns.mean() for flaw in drawn], float),
        "min_row": np.array([flaw.rows.min() for flaw in drawn], np.int64),
        "min_column": np.array([flaw.columns.min() for flaw in drawn], np.int64),
        "max_row": np.array([flaw.rows.max() for flaw in drawn], np.int64),
        "max_column": np.array([flaw.columns.max() for flaw in drawn], np.int64),
        "area": np.array([flaw.rows.size for flaw in drawn], np.int64),
        "length": np.array([size.length for size, _ in shapes], float),
        "width": np.array([size.width for size, _ in shapes], float),
        "angle": np.array([size.angle for size, _ in shapes], float),
        "intensity": np.array([flaw.intensity for flaw in drawn], float),
        "intensity_se": np.array([flaw.intensity_se for flaw in drawn], float),
        "statistic": np.array([flaw.statistic for flaw in drawn], float),
        "p_value": np.array([calibration.p_value(flaw.surprise) for flaw in drawn], float),
    }
    variables: dict[str, Any] = {"mask": (_AXES, mask), "labels": (_AXES, labels)}
    variables |= {name: (_AXES, values) for name, values in (maps or {}).items()}
    variables |= {name: ("defect", values) for name, values in table.items()}
    coordinates: dict[str, Any] = {"defect": np.arange(1, len(drawn) + 1)}
    if scale is not None:
        variables |= _physical(drawn, table, scale)
        coordinates["row"] = ("row", scale.rows, {"units": scale.unit})
        coordinates["column"] = ("column", scale.columns, {"units": scale.unit})
    status = "defective" if drawn else "clean"
    attrs = {"status": status, "n_tolerated": passed, **attrs}
    if scale is not None:
        return xr.Dataset(variables, coordinates, attrs)
    layout = tuple((name, axes, values.shape) for name, (axes, values) in variables.items())
    result = _form(layout, len(drawn)).copy(data={name: v for name, (_, v) in variables.items()})
    result.attrs = dict(attrs)
    return result


@lru_cache(maxsize=64)
def _form(layout: tuple[tuple[str, Any, tuple[int, ...]], ...], flaws: int) -> xr.Dataset:
    """An empty result. To fill a copy takes a fifth of the time that building one does."""
    variables = {name: (axes, np.broadcast_to(0, shape)) for name, axes, shape in layout}
    return xr.Dataset(variables, {"defect": np.arange(1, flaws + 1)})


def _physical(
    flaws: Sequence[Flaw], table: Mapping[str, np.ndarray], scale: Scale
) -> dict[str, Any]:
    sizes = [geometry(flaw, scale.spacing)[0] for flaw in flaws]
    columns = {
        "row": np.interp(table["centroid_row"], np.arange(len(scale.rows)), scale.rows),
        "column": np.interp(table["centroid_column"], np.arange(len(scale.columns)), scale.columns),
        "area": table["area"] * np.prod(scale.spacing),
        "length": np.array([size.length for size in sizes], float),
        "width": np.array([size.width for size in sizes], float),
    }
    squared = f"{scale.unit}^2" if scale.unit else ""
    return {
        f"physical_{name}": ("defect", values, {"units": squared if name == "area" else scale.unit})
        for name, values in columns.items()
    }
