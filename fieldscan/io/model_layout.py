"""The stored form of a model: what each entry of the file is called, and how older formats differ.

This is the only place that knows those names. The scanner's own may change freely.
"""

import base64
import copy
import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fieldscan.inspection.appearance.usual import Appearance
from fieldscan.inspection.calibration.p_values import Calibration, ImageScores
from fieldscan.inspection.calibration.tails import Tail
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.evidence.norms import Norms
from fieldscan.inspection.expecting.album import Album, Picture
from fieldscan.inspection.fields.diagnostics import Profile
from fieldscan.inspection.fields.features import GreyScale
from fieldscan.inspection.fields.layout import Layout
from fieldscan.inspection.fields.memory import Memory
from fieldscan.inspection.fields.prototypes import Prototypes
from fieldscan.inspection.fields.tokens import Tokeniser, TokenMemory
from fieldscan.inspection.locating.part import Part
from fieldscan.inspection.search.channels import ALWAYS, PROBES
from fieldscan.inspection.teaching.classes import Classes
from fieldscan.inspection.teaching.discriminant import Discriminant
from fieldscan.inspection.teaching.teaching import Example, Teaching
from fieldscan.inspection.teaching.weighing import Standing
from fieldscan.io.values import nodata_values, plain_nodata
from fieldscan.models.colour import ColourField
from fieldscan.models.field import FieldModel
from fieldscan.monitor.baseline import Baseline
from fieldscan.retired.knees import KneedCalibration, KneedTail
from fieldscan.retired.probes import RETIRED

FORMAT_VERSION = 4


@dataclass(frozen=True)
class Reading:
    """How the good images were read, which later scans follow."""

    heights: bool = False
    nodata: float | tuple[float, ...] | None = None
    band: int | None = None


@dataclass(frozen=True)
class Contents:
    """What a model file holds.

    `images`, `skipped` and `suspects` name good images: used, unread, and seemingly flawed.
    `origin` is the fingerprint that `fit` gave, if the threshold has been moved since.
    `checksum` is that of the file, if the contents come from one.
    """

    detector: Detector
    baseline: Baseline
    roi: np.ndarray | None
    skipped: tuple[str, ...]
    suspects: tuple[str, ...]
    reading: Reading = Reading()
    images: tuple[str, ...] = ()
    appearance: Appearance | None = None
    colours: ColourField | None = None
    origin: str | None = None
    checksum: str | None = None


class _Form(NamedTuple):
    """How one kind of value is written as JSON data, and read back."""

    write: Callable[[Any], Any]
    read: Callable[[Any], Any]


def _pack(values: np.ndarray) -> dict[str, Any]:
    """Doubles as nested lists. In base 64: single floats, bytes, and a mask's compressed bits."""
    if values.dtype == np.float32:
        kind, raw = "floats", values.astype("<f4").tobytes()
    elif values.dtype == np.int8:
        kind, raw = "bytes", values.tobytes()
    elif values.dtype == bool:
        kind, raw = "bits", zlib.compress(np.packbits(values).tobytes())
    else:
        return {"values": values.tolist()}
    return {"shape": list(values.shape), kind: base64.b64encode(raw).decode()}


def _unpack(data: Mapping[str, Any]) -> np.ndarray:
    if "values" in data:
        return np.array(data["values"], float)
    for kind, stored, dtype in (("floats", "<f4", np.float32), ("bytes", "i1", np.int8)):
        if kind in data:
            values = np.frombuffer(base64.b64decode(data[kind]), stored)
            return values.astype(dtype).reshape(data["shape"])
    bits = np.frombuffer(zlib.decompress(base64.b64decode(data["bits"])), np.uint8)
    return np.unpackbits(bits)[: math.prod(data["shape"])].reshape(data["shape"]).view(bool)


def _optional(form: _Form) -> _Form:
    return _Form(*(lambda value, f=f: None if value is None else f(value) for f in form))


def _table(form: _Form) -> _Form:
    return _Form(*(lambda table, f=f: {key: f(v) for key, v in table.items()} for f in form))


def _rows(form: _Form) -> _Form:
    return _Form(*(lambda rows, f=f: tuple(map(f, rows)) for f in form))


def _record(kind: type, *entries: str | tuple[str, _Form] | tuple[str, _Form, str]) -> _Form:
    """Each entry is a stored name, then its form unless plain, then its field if named otherwise.

    An entry that a file lacks takes the field's default.
    """
    rows: list[Any] = [(each, _PLAIN) if isinstance(each, str) else each for each in entries]
    rows = [(*row, row[0])[:3] for row in rows]
    return _Form(
        lambda value: {name: form.write(getattr(value, field)) for name, form, field in rows},
        lambda data: kind(
            **{field: form.read(data[name]) for name, form, field in rows if name in data}
        ),
    )


_PLAIN = _Form(lambda value: value, lambda value: value)
_TUPLE, _ARRAY = _Form(list, tuple), _Form(_pack, _unpack)
_ARRAYS = _table(_ARRAY)
# As text, since JSON has no infinity.
_ANY_NUMBER = _optional(_Form(repr, float))
_ONE_OR_MORE = _optional(
    _Form(
        lambda values: " ".join(map(repr, nodata_values(values))),
        lambda text: plain_nodata(list(map(float, text.split()))),
    )
)

_GREY_SCALE = _record(
    GreyScale,
    *("shrink", "unit", "pedestal", "step", "floor", "colour"),
    ("quantiles", _TUPLE),
    ("exposures", _TUPLE),
)
_TOKENS = _record(
    TokenMemory,
    ("lens", _record(Tokeniser, "stride", "white", "float_mlps"), "tokeniser"),
    *((name, _ARRAY) for name in ("centre", "axes")),
    ("prototypes", _Form(lambda kept: _pack(kept.points), lambda data: Prototypes(_unpack(data)))),
    *("step", "usual"),
    ("places", _optional(_ARRAY), "strays"),
)
_LAYOUT = _record(
    Layout,
    "cell",
    ("allowance", _ARRAY),
    ("shape", _optional(_TUPLE)),
    ("pictures", _optional(_ARRAY)),
)
_MEMORY = _record(
    Memory,
    ("tone", _GREY_SCALE, "scale"),
    ("calm", _ARRAYS, "z_weights"),
    *((name, _ARRAY) for name in ("centre", "metric", "prototypes", "precisions")),
    ("landmarks", _ARRAY),
    ("contents", _ARRAY),
    ("dinov2", _optional(_TOKENS), "tokens"),
    ("layout", _optional(_LAYOUT)),
)
_NORMS = _record(
    Norms,
    *((name, _ARRAYS) for name in ("correlations", "frames", "stripes", "places")),
    ("tails", _ARRAYS, "extremes"),
)
_TAIL = _Form(vars, lambda data: (KneedTail if "knee" in data else Tail)(**data))
_IMAGE_SCORES = _record(ImageScores, "digest", "fold", "megapixels", "best")
_CALIBRATION = _record(
    Calibration,
    ("tails", _table(_TAIL)),
    *((name, _TUPLE) for name in ("scores", "leading")),
    ("images", _rows(_IMAGE_SCORES)),
)
_PROFILE = _record(
    Profile,
    ("units", _TUPLE),
    ("contrasts", _TUPLE),
    *("misfit", "colour", "centre", "deviation", "whiteness", "tail_share"),
)
_EXAMPLE = _record(Example, "name", "label", "digest", "mask")
_STANDING = _optional(_record(Standing, "auroc", "found"))
_CLASSES = _record(
    Classes,
    ("labels", _TUPLE),
    *((name, _ARRAY) for name in ("points", "scales", "axes")),
    *("reach", "right"),
)
_TEACHING = _record(
    Teaching,
    ("examples", _rows(_EXAMPLE)),
    ("discriminant", _optional(_record(Discriminant, ("direction", _ARRAY), "offset"))),
    *((name, _STANDING) for name in ("before", "after")),
    ("classes", _optional(_CLASSES)),
)
_PART = _record(
    Part,
    *("cell", "edge", "poses", "rim", "loss", "handed"),
    *((name, _ARRAY) for name in ("relief", "outline", "region")),
    *((name, _TUPLE) for name in ("areas", "radii", "scales", "counts")),
)
_BYTES = _Form(lambda raw: base64.b64encode(raw).decode(), base64.b64decode)
_PICTURE = _record(Picture, ("jpeg", _BYTES), "low", "step")
_ALBUM = _record(Album, ("shape", _TUPLE), ("pictures", _rows(_PICTURE)))
_DETECTOR = _record(
    Detector,
    *("false_alarm", "polarity", "usual_share", "aligns_lines", "least_extent"),
    ("threshold", _PLAIN, "chosen_threshold"),
    ("smallest_hole", _ANY_NUMBER),
    ("background", _NORMS, "norms"),
    ("calibration", _CALIBRATION),
    ("profile", _PROFILE),
    ("memory", _optional(_MEMORY)),
    ("teaching", _optional(_TEACHING)),
    ("part", _optional(_PART)),
    ("album", _optional(_ALBUM)),
)
_APPEARANCE = _record(
    Appearance, ("thumbnails", _ARRAY), ("bands", _ARRAY), "step", ("shape", _optional(_TUPLE))
)
_TAPS = _Form(
    lambda taps: [[*offset, value] for offset, value in taps.items()],
    lambda rows: {(row, column): value for row, column, value in rows},
)
_FIELD = _record(FieldModel, ("coefficients", _TAPS), "process_variance", "noise_variance")
_FIELDS = _Form(*(lambda fields, f=f: list(map(f, fields)) for f in _FIELD))
_COLOURS = _record(ColourField, ("fields", _FIELDS), ("mixing", _ARRAY), ("mean", _ARRAY))
_CONTENTS = _record(
    Contents,
    ("detector", _DETECTOR),
    ("baseline", _Form(Baseline.to_dict, Baseline.from_dict)),
    ("roi", _optional(_ARRAY)),
    *((name, _TUPLE) for name in ("images", "skipped", "suspects")),
    ("reading", _record(Reading, "heights", ("nodata", _ONE_OR_MORE), "band")),
    ("appearance", _optional(_APPEARANCE)),
    ("colours", _optional(_COLOURS)),
    "origin",
)


def to_data(contents: Contents) -> dict[str, Any]:
    return dict(_CONTENTS.write(contents))


def from_data(data: Mapping[str, Any], version: int) -> Contents:
    if version == 1:
        data = _from_format_1(data)
    if version <= 2:
        data = _from_format_2(data)
    if version <= 3:
        data = _from_format_3(data)
    contents: Contents = _CONTENTS.read(data)
    return replace(contents, detector=_completed(contents.detector))


def _completed(detector: Detector) -> Detector:
    """A file's tails tell which probes its model has, and by which rule it joins them."""
    calibration = detector.calibration
    if any(isinstance(tail, KneedTail) for tail in calibration.tails.values()):
        calibration = KneedCalibration(calibration.tails, calibration.scores)
    named = {channel[:-2] for channel in calibration.tails}
    probes = tuple(p for p in PROBES + RETIRED if p in ALWAYS or p.name in named)
    return replace(detector, calibration=calibration, probes=probes)


def _from_format_1(data: Mapping[str, Any]) -> dict[str, Any]:
    """It has no memory, and did not record how much of its images was inspected."""
    lacks = {"memory": None, "usual_share": 0.3, "heights": False, "nodata": None, "band": None}
    return lacks | dict(data)


def _from_format_2(data: Mapping[str, Any]) -> dict[str, Any]:
    """It is one flat table, and keeps the norms of a view under the first probe that used it."""

    def pick(*names: str) -> dict[str, Any]:
        return {name: data[name] for name in names}

    def by_view(table: Mapping[str, Any]) -> dict[str, Any]:
        views = {"scratch": "sharp", "crack": "soft", "patch": "wide", "damage": "plain"}
        return {
            f"{plane} {views[family]}": table[f"{plane} {family}"]
            for plane, family in (name.split(" ", 1) for name in table)
            if family in views
        }

    detector = pick("false_alarm", "polarity", "usual_share", "background", "profile", "memory")
    detector["smallest_hole"] = (data["smallest_hole"] or "inf") if data["backdrop"] else None
    channels = {"outline chip": "outline chip +", "novelty lack": "contents lack +"}
    tails = {channels.get(name, name): tail for name, tail in data["tails"].items()}
    detector["calibration"] = {"tails": tails, "scores": data["scores"]}
    detector["background"] = data["background"] | {
        table: by_view(data["background"][table]) for table in ("frames", "stripes")
    }
    if data["memory"] is not None:
        detector["memory"] = data["memory"] | {"calm": by_view(data["memory"]["calm"])}
    reading = pick("heights", "nodata", "band")
    return pick("baseline", "roi", "skipped", "suspects") | {
        "detector": detector,
        "reading": reading,
    }


def _from_format_3(data: Mapping[str, Any]) -> dict[str, Any]:
    """Its network had 8-bit products throughout, and every tail had a place for a knee."""
    data = copy.deepcopy(dict(data))
    for tail in data["detector"]["calibration"]["tails"].values():
        if tail.get("knee") is None:
            tail.pop("knee", None)
    if tokens := (data["detector"]["memory"] or {}).get("dinov2"):
        tokens["lens"]["float_mlps"] = 0
    return data
