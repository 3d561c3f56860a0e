"""What good images show about a surface, for the strip monitor, and how that is stored.

Every scan imports this module to read its model, so it loads none of the monitor's machinery.
"""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.monitor.strip.records import (
    AGES,
    LEAST_FREEDOM,
    NEIGHBOURS,
    WIDTHS,
    WINDOWS,
    Activity,
    Law,
    Profiles,
    Spread,
)

_VERSION = 2
# Version 1 has these entries alone, and does not state its version.
_FIRST_NAMES = ("coefficients", "texture_floor", "level", "texture", "texture_step", "activity")
_MOST_LAGS = 256
_MAX_LOG_VARIANCE = math.log(sys.float_info.max) ** 2
_POSITIVE, _LARGEST = sys.float_info.min, sys.float_info.max


@dataclass(frozen=True)
class Baseline:
    """The good surface as the strip monitor sees it, in the images' own grey levels.

    An entry is None if the good images could not give it, or if its version lacks it.

    Attributes
    ----------
    coefficients
        Of the field model that predicts a pixel from `NEIGHBOURS`.
    texture_floor
        The least innovation variance that a column is credited with.
    level, texture, texture_step, tilt, detail
        The spread of each series.
    activity
        How little a row varies.
    contrast
        The mean log variance of a column.
    jumps
        The law of the level's differences.
    row_level, row_texture
        The laws across the rows.
    """

    coefficients: tuple[float, ...]
    texture_floor: float
    level: Spread | None
    texture: Spread | None
    texture_step: Spread | None
    activity: Activity | None
    version: int = 1
    tilt: Spread | None = None
    detail: Spread | None = None
    contrast: float = 0.0
    jumps: Law | None = None
    row_level: Profiles | None = None
    row_texture: Profiles | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain data that JSON can hold. Version 1 stays as it was, and so does its checksum."""
        data = asdict(self, dict_factory=_with_lists)
        return data if self.version > 1 else {name: data[name] for name in _FIRST_NAMES}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Baseline":
        """Read back what `to_dict` gave, raising FieldscanError if it is damaged."""
        versioned = isinstance(data, Mapping) and "version" in data
        _require_keys(data, _names(cls) if versioned else _FIRST_NAMES)
        later: dict[str, Any] = {}
        if versioned:
            later = {
                "version": int(_number(data["version"], "version", _VERSION, _VERSION)),
                "contrast": _number(data["contrast"], "contrast", -math.inf),
                **{name: _spread(data[name]) for name in ("tilt", "detail")},
                "jumps": _law(data["jumps"], AGES, AGES),
                **{name: _profiles(data[name]) for name in ("row_level", "row_texture")},
            }
        return cls(
            coefficients=_numbers(data, "coefficients", len(NEIGHBOURS), -math.inf),
            texture_floor=_number(data["texture_floor"], "texture_floor", _POSITIVE),
            level=_spread(data["level"]),
            texture=_spread(data["texture"]),
            texture_step=_spread(data["texture_step"]),
            activity=_activity(data["activity"]),
            **later,
        )


def fit_baseline(images: Iterable[np.ndarray]) -> Baseline:
    """Measure good images in one pass.

    Parameters
    ----------
    images
        Grey images of any sizes, with the lighting not levelled. NaN is not inspected.
    """
    from fieldscan.monitor.strip.learning import learn

    return Baseline(version=_VERSION, **learn(images))


def _with_lists(items: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: list(value) if isinstance(value, tuple) else value for name, value in items}


def _names(kind: type) -> list[str]:
    return [field.name for field in fields(kind)]


def _require_keys(data: Any, names: Sequence[str]) -> None:
    if not isinstance(data, Mapping) or set(data) != set(names):
        raise FieldscanError(f"the monitor's baseline is damaged: expected {', '.join(names)}")


def _number(value: Any, name: str, least: float, most: float = _LARGEST) -> float:
    if type(value) not in (int, float) or not max(least, -_LARGEST) <= value <= most:
        raise FieldscanError(f"the monitor's baseline is damaged: {name} holds {value!r:.40}")
    return float(value)


def _numbers(
    data: Mapping[str, Any], name: str, count: int | range, least: float
) -> tuple[float, ...]:
    values, counts = data[name], count if isinstance(count, range) else [count]
    if not isinstance(values, list) or len(values) not in counts:
        raise FieldscanError(f"the monitor's baseline is damaged: {name} has a wrong length")
    return tuple(_number(value, name, least) for value in values)


def _activity(data: Any) -> Activity | None:
    if data is None:
        return None
    _require_keys(data, _names(Activity))
    return Activity(
        log_variance=_number(data["log_variance"], "log_variance", 0, _MAX_LOG_VARIANCE),
        lowest=_number(data["lowest"], "lowest", 1e-6, 1),
        longest_still=int(_number(data["longest_still"], "longest_still", 0, 2**31)),
    )


def _spread(data: Any) -> Spread | None:
    if data is None:
        return None
    _require_keys(data, _names(Spread))
    return Spread(
        mean=_number(data["mean"], "mean", -math.inf),
        column_variance=_number(data["column_variance"], "column_variance", _POSITIVE),
        rows=_number(data["rows"], "rows", 1),
        variance=_numbers(data, "variance", len(WINDOWS), _POSITIVE),
        freedom=_numbers(data, "freedom", len(WINDOWS), 0.5),
        row_variance=_numbers(data, "row_variance", len(WINDOWS), _POSITIVE),
    )


def _law(data: Any, lags: int | range, shapes: int | range) -> Law | None:
    if data is None:
        return None
    _require_keys(data, _names(Law))
    deviation = _numbers(data, "deviation", shapes, _POSITIVE)
    return Law(
        covariance=_numbers(data, "covariance", lags, -math.inf),
        deviation=deviation,
        freedom=_numbers(data, "freedom", len(deviation), LEAST_FREEDOM),
        tail=_numbers(data, "tail", len(deviation), _POSITIVE),
    )


def _profiles(data: Any) -> Profiles | None:
    if data is None:
        return None
    _require_keys(data, _names(Profiles))
    sizes = range(2, _MOST_LAGS), range(1, len(WIDTHS) + 1)
    law, about_pattern = _law(data["law"] or {}, *sizes), _law(data["about_pattern"], *sizes)
    assert law is not None
    rows = range(2, sys.maxsize) if about_pattern else 0
    return Profiles(law, _numbers(data, "pattern", rows, -math.inf), about_pattern)
