"""What good images show about the level and the texture of a surface, column by column."""

import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.models.estimation import estimate_field
from fieldscan.monitor.strip import features
from fieldscan.monitor.strip.dead_rows import Activity, ActivityTally
from fieldscan.monitor.strip.features import NEIGHBOURS, Contrast, Moments
from fieldscan.monitor.strip.spread import WINDOWS, Spread, SpreadTally

# Good images are also measured in bands of rows, to foresee strips that are not as tall.
_MAX_BANDS = 4
_MIN_BAND_ROWS = 8
# A constant column counts as having this share of the first good image's innovation variance.
_TEXTURE_FLOOR = 1e-4
# Four coefficients need no more than this many rows and columns of that image.
_FIELD_SAMPLE = 1024
# Rows times the variance of the log variance of independent Gaussian pixels.
_LOG_VARIANCE_SPREAD = 2.0
_MAX_LOG_VARIANCE = math.log(sys.float_info.max) ** 2
_POSITIVE, _LARGEST = sys.float_info.min, sys.float_info.max


@dataclass(frozen=True)
class Baseline:
    """The good surface as the strip monitor sees it, in the images' own grey levels.

    Attributes
    ----------
    coefficients
        Of the field model that predicts a pixel from `features.NEIGHBOURS`.
    texture_floor
        The least innovation variance that a column is credited with.
    level, texture, texture_step
        The spread of each series; None if the images had too few usable columns.
    activity
        How little a row varies; None if dead rows cannot be told from sound ones.
    """

    coefficients: tuple[float, ...]
    texture_floor: float
    level: Spread | None
    texture: Spread | None
    texture_step: Spread | None
    activity: Activity | None

    def to_dict(self) -> dict[str, Any]:
        """Plain data that JSON can hold."""
        return asdict(self, dict_factory=_with_lists)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Baseline":
        """Read back what `to_dict` gave, raising FieldscanError if it is damaged."""
        _require_keys(data, cls)
        return cls(
            coefficients=_numbers(data, "coefficients", len(NEIGHBOURS), -math.inf),
            texture_floor=_number(data["texture_floor"], "texture_floor", _POSITIVE),
            level=_spread(data["level"]),
            texture=_spread(data["texture"]),
            texture_step=_spread(data["texture_step"]),
            activity=_activity(data["activity"]),
        )


def fit_baseline(images: Iterable[np.ndarray]) -> Baseline:
    """Measure good images in one pass.

    Parameters
    ----------
    images
        Grey images of any sizes, with the lighting not levelled. NaN is not inspected.
    """
    tally = None
    for image in images:
        tally = tally or _Tally.for_image(image)
        if tally:
            tally.add(image)
    if not tally:
        raise FieldscanError("no good image has any variation to learn from")
    return tally.baseline()


class _Tally:
    """The sums behind a `Baseline`."""

    def __init__(self, coefficients: tuple[float, ...], variance: float) -> None:
        self._coefficients = coefficients
        self._floor = _TEXTURE_FLOOR * variance
        self._level, self._texture, self._step = SpreadTally(), SpreadTally(), SpreadTally()
        self._scatter = self._pixels = 0.0
        self._activity = ActivityTally()

    @classmethod
    def for_image(cls, image: np.ndarray) -> "_Tally | None":
        """Start with the field model of this image, unless it is constant.

        One image will do: the limits are learned for whatever predictor is used.
        """
        middle = tuple(
            slice(max(size - _FIELD_SAMPLE, 0) // 2, (size + _FIELD_SAMPLE) // 2)
            for size in image.shape
        )
        for sample in (image[middle], image):
            known = sample[np.isfinite(sample)]
            if known.size and known.min() < known.max():
                break
        else:
            return None
        mean, deviation = known.mean(dtype=float), float(known.std(dtype=float))
        try:
            field = estimate_field([(sample - mean) / deviation], NEIGHBOURS)
        except FieldscanError:  # nearly constant, or mostly holes: nothing can be predicted
            return cls((0.0,) * len(NEIGHBOURS), deviation**2)
        coefficients = tuple(field.coefficients.get(offset, 0.0) for offset in NEIGHBOURS)
        return cls(coefficients, field.process_variance * deviation**2)

    def add(self, image: np.ndarray) -> None:
        bands = int(np.clip(len(image) // _MIN_BAND_ROWS, 1, _MAX_BANDS))
        previous = np.full(len(image), np.nan)
        pixel_parts, error_parts = [], []
        for chunk in features.chunks(image):
            errors = features.innovations(chunk, previous, self._coefficients)
            pixel_parts.append(Moments.of(chunk, bands))
            error_parts.append(Moments.of(errors, bands))
            previous = chunk[:, -1]
        pixels = Moments(*np.concatenate(pixel_parts, axis=-1))
        innovations = Moments(*np.concatenate(error_parts, axis=-1))
        whole = pixels.pooled()
        self._scatter += float(whole.scatter.sum())
        self._pixels += float(whole.pixels.sum())
        self._level.add(features.level(whole), features.level(pixels))
        texture = features.texture(innovations.pooled(), self._floor)
        band_texture = features.texture(innovations, self._floor)
        self._texture.add(texture, band_texture)
        self._step.add(Contrast(1).push(texture), Contrast(bands).push(band_texture))
        self._activity.add(image)

    def baseline(self) -> Baseline:
        return Baseline(
            coefficients=self._coefficients,
            texture_floor=self._floor,
            level=self._level.spread(max(self._scatter / self._pixels, self._floor)),
            texture=self._texture.spread(_LOG_VARIANCE_SPREAD),
            texture_step=self._step.spread(_LOG_VARIANCE_SPREAD),
            activity=self._activity.activity(),
        )


def _with_lists(items: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name: list(value) if isinstance(value, tuple) else value for name, value in items}


def _require_keys(data: Any, kind: type) -> None:
    names = [field.name for field in fields(kind)]
    if not isinstance(data, Mapping) or set(data) != set(names):
        raise FieldscanError(f"the monitor's baseline is damaged: expected {', '.join(names)}")


def _number(value: Any, name: str, least: float, most: float = _LARGEST) -> float:
    if type(value) not in (int, float) or not max(least, -_LARGEST) <= value <= most:
        raise FieldscanError(f"the monitor's baseline is damaged: {name} holds {value!r:.40}")
    return float(value)


def _numbers(data: Mapping[str, Any], name: str, count: int, least: float) -> tuple[float, ...]:
    values = data[name]
    if not isinstance(values, list) or len(values) != count:
        raise FieldscanError(f"the monitor's baseline is damaged: {name} needs {count} numbers")
    return tuple(_number(value, name, least) for value in values)


def _activity(data: Any) -> Activity | None:
    if data is None:
        return None
    _require_keys(data, Activity)
    return Activity(
        log_variance=_number(data["log_variance"], "log_variance", 0, _MAX_LOG_VARIANCE),
        lowest=_number(data["lowest"], "lowest", 1e-6, 1),
        longest_still=int(_number(data["longest_still"], "longest_still", 0, 2**31)),
    )


def _spread(data: Any) -> Spread | None:
    if data is None:
        return None
    _require_keys(data, Spread)
    return Spread(
        mean=_number(data["mean"], "mean", -math.inf),
        column_variance=_number(data["column_variance"], "column_variance", _POSITIVE),
        rows=_number(data["rows"], "rows", 1),
        variance=_numbers(data, "variance", len(WINDOWS), _POSITIVE),
        freedom=_numbers(data, "freedom", len(WINDOWS), 0.5),
        row_variance=_numbers(data, "row_variance", len(WINDOWS), 0),
    )
