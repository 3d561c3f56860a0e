"""What a scan found, as an xarray Dataset."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from fieldscan.inspection.flaws import Flaw
from fieldscan.inspection.measurement.geometry import geometry
from fieldscan.inspection.verdict import Item, Verdict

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


def to_dataset(
    verdict: Verdict,
    shape: tuple[int, int],
    p_value: Callable[[float], float],
    scale: Scale | None,
    attrs: Mapping[str, Any],
    maps: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Draw and tabulate the flaws that count. `p_value` gives that of a flaw's surprise."""
    labels, mask, drawn = np.zeros(shape, np.int32), np.zeros(shape, bool), verdict.flaws
    for number, flaw in enumerate(drawn, start=1):
        labels[flaw.rows, flaw.columns], mask[flaw.rows, flaw.columns] = number, True

    shapes = [geometry(flaw) for flaw in drawn]
    points = np.array([_point_on(flaw) for flaw in drawn], np.int64).reshape(-1, 2)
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
        "p_value": np.array([p_value(flaw.surprise) for flaw in drawn], float),
        "contrast": np.array([flaw.contrast for flaw in drawn], float),
        "label": np.array([flaw.label for flaw in drawn], str),
        "evidence": np.array([flaw.channel for flaw in drawn], str),
        "point_row": points[:, 0],
        "point_column": points[:, 1],
        "item": np.array([flaw.item for flaw in drawn], np.int64),
    }
    variables: dict[str, Any] = {"mask": (_AXES, mask), "labels": (_AXES, labels)}
    variables |= {name: (_AXES, values) for name, values in (maps or {}).items()}
    variables |= {name: ("defect", values) for name, values in table.items()}
    coordinates: dict[str, Any] = {"defect": np.arange(1, len(drawn) + 1)}
    if verdict.items is not None:
        variables |= _items(verdict.items, verdict.item_statuses)
        coordinates["part"] = np.arange(1, len(verdict.items) + 1)
    if scale is not None:
        variables |= _physical(drawn, table, scale)
        coordinates["row"] = ("row", scale.rows, {"units": scale.unit})
        coordinates["column"] = ("column", scale.columns, {"units": scale.unit})
    attrs = {"status": verdict.status, "n_tolerated": verdict.tolerated, **attrs}
    if scale is not None:
        return xr.Dataset(variables, coordinates, attrs)
    layout = tuple((name, axes, values.shape) for name, (axes, values) in variables.items())
    result = _form(layout).copy(data={name: v for name, (_, v) in variables.items()})
    result.attrs = dict(attrs)
    return result


def _point_on(flaw: Flaw) -> np.ndarray:
    """Its pixel nearest to the centroid, which lies beside a flaw that is bent."""
    points = flaw.points
    return points[np.square(points - points.mean(axis=0)).sum(axis=1).argmin()]


@lru_cache(maxsize=64)
def _form(layout: tuple[tuple[str, Any, tuple[int, ...]], ...]) -> xr.Dataset:
    """An empty result. To fill a copy takes a fifth of the time that building one does."""
    variables = {name: (axes, np.broadcast_to(0, shape)) for name, axes, shape in layout}
    counted = {axes: np.arange(1, shape[0] + 1) for _, axes, shape in layout if len(shape) == 1}
    return xr.Dataset(variables, counted)


def _items(items: Sequence[Item], statuses: Sequence[str]) -> dict[str, Any]:
    table = {
        f.name: np.array([getattr(item, f.name) for item in items], float) for f in fields(Item)
    }
    table["status"] = np.array(statuses, str)
    return {f"item_{name}": ("part", values) for name, values in table.items()}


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
