"""Model files: JSON that holds data only, with a format version and a checksum."""

import base64
import hashlib
import json
import math
import os
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.inspection.calibration.p_values import Calibration
from fieldscan.inspection.calibration.tails import Tail
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.evidence.norms import Norms
from fieldscan.inspection.fields.diagnostics import Profile
from fieldscan.inspection.fields.features import Tone
from fieldscan.inspection.fields.memory import Memory
from fieldscan.io.atomic import write_atomically
from fieldscan.monitor.baseline import Baseline
from fieldscan.version import __version__

FORMAT_VERSION = 2

_FORMAT_NAME = "fieldscan model"
_OPENING = json.dumps({"format": _FORMAT_NAME})[:-1].encode()
_SNIFF_BYTES = 256
_MEMORY_ARRAYS = ("centre", "metric", "prototypes", "precisions", "landmarks", "contents")
# Format 1 is format 2 without a memory. It did not record how much of its images was inspected.
_FORMAT_1_LACKS = {
    "memory": None,
    "usual_share": 0.3,
    "heights": False,
    "nodata": None,
    "band": None,
}


@dataclass(frozen=True)
class Reading:
    """How the good images were read, which later scans follow."""

    heights: bool = False
    nodata: float | None = None
    band: int | None = None


@dataclass(frozen=True)
class Contents:
    """What a model file holds.

    `skipped` and `suspects` name good images: unread, and seemingly flawed. `checksum` is that of
    the file, if the contents come from one.
    """

    detector: Detector
    baseline: Baseline
    roi: np.ndarray | None
    skipped: tuple[str, ...]
    suspects: tuple[str, ...]
    reading: Reading = Reading()
    checksum: str | None = None


def checksum(contents: Contents) -> str:
    return _digest(_to_data(contents))


def write_model(contents: Contents, path: str | os.PathLike[str]) -> None:
    data = _to_data(contents)
    document = {
        "format": _FORMAT_NAME,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "checksum": _digest(data),
        "model": data,
    }
    with write_atomically(path) as temporary:
        temporary.write_text(json.dumps(document, allow_nan=False) + "\n", encoding="ascii")


def read_model(path: str | os.PathLike[str]) -> Contents:
    """Raise a FieldscanError that says whether a bad file is cut, foreign, newer or damaged."""
    document = _document(Path(path))
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise FieldscanError(
            f"{path}: a newer fieldscan wrote this model, in format {version}; "
            f"this one reads up to format {FORMAT_VERSION}, so upgrade fieldscan"
        )
    try:
        if version not in (1, FORMAT_VERSION) or _digest(document["model"]) != document["checksum"]:
            raise ValueError("its contents do not match its checksum")
        data = _FORMAT_1_LACKS | document["model"] if version == 1 else document["model"]
        return _from_data(data, document["checksum"])
    except (AttributeError, KeyError, TypeError, ValueError, zlib.error) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise FieldscanError(f"{path}: the model file is damaged: {cause}") from error


def _document(path: Path) -> dict[str, Any]:
    foreign = FieldscanError(f"{path}: this is not a fieldscan model; `fieldscan fit` writes one")
    try:
        with path.open("rb") as file:
            text = file.read(_SNIFF_BYTES)
            if not text:
                raise FieldscanError(f"{path}: the model file is empty")
            if not text.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"{"):
                raise foreign
            text += file.read()
    except OSError as error:
        raise FieldscanError(f"{path}: cannot read the model: {error.strerror}") from error
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        if _FORMAT_NAME.encode() in text[:_SNIFF_BYTES] or _OPENING.startswith(text):
            raise FieldscanError(f"{path}: the model file is cut short or damaged") from error
        raise foreign from error
    if document.get("format") != _FORMAT_NAME:
        raise foreign
    return dict(document)


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()


def _to_data(contents: Contents) -> dict[str, Any]:
    detector, hole = contents.detector, contents.detector.smallest_hole
    assert detector.profile is not None  # only fitted detectors are stored
    return {
        "false_alarm": detector.false_alarm,
        "polarity": detector.polarity,
        "backdrop": hole is not None,
        "smallest_hole": None if hole == math.inf else hole,
        "background": {
            table: {name: _pack(values) for name, values in arrays.items()}
            for table, arrays in vars(detector.norms).items()
        },
        "tails": {name: asdict(tail) for name, tail in detector.calibration.tails.items()},
        "scores": list(detector.calibration.scores),
        "profile": asdict(detector.profile),
        "baseline": contents.baseline.to_dict(),
        "roi": None if contents.roi is None else _pack(contents.roi),
        "skipped": list(contents.skipped),
        "suspects": list(contents.suspects),
        "memory": None if detector.memory is None else _memory_to_data(detector.memory),
        "usual_share": detector.usual_share,
        "heights": contents.reading.heights,
        # As text, since JSON has no infinity.
        "nodata": None if contents.reading.nodata is None else repr(contents.reading.nodata),
        "band": contents.reading.band,
    }


def _from_data(data: Mapping[str, Any], digest: str) -> Contents:
    background = {
        table: {name: _unpack(values) for name, values in arrays.items()}
        for table, arrays in data["background"].items()
    }
    tails = {name: Tail(**tail) for name, tail in data["tails"].items()}
    profile = data["profile"] | {key: tuple(data["profile"][key]) for key in ("units", "contrasts")}
    detector = Detector(
        false_alarm=data["false_alarm"],
        polarity=data["polarity"],
        smallest_hole=(data["smallest_hole"] or math.inf) if data["backdrop"] else None,
        norms=Norms(**background),
        calibration=Calibration(tails, tuple(data["scores"])),
        profile=Profile(**profile),
        memory=None if data["memory"] is None else _memory_from_data(data["memory"]),
        usual_share=data["usual_share"],
    )
    roi = None if data["roi"] is None else _unpack(data["roi"])
    baseline = Baseline.from_dict(data["baseline"])
    names = tuple(data["skipped"]), tuple(data["suspects"])
    reading = Reading(data["heights"], data["nodata"] and float(data["nodata"]), data["band"])
    return Contents(detector, baseline, roi, *names, reading, digest)


def _memory_to_data(memory: Memory) -> dict[str, Any]:
    return {
        "tone": asdict(memory.tone),
        "calm": {name: _pack(weights) for name, weights in memory.calm.items()},
        **{name: _pack(getattr(memory, name)) for name in _MEMORY_ARRAYS},
    }


def _memory_from_data(data: Mapping[str, Any]) -> Memory:
    tuples = {name: tuple(data["tone"][name]) for name in ("quantiles", "exposures")}
    return Memory(
        tone=Tone(**data["tone"] | tuples),
        calm={name: _unpack(weights) for name, weights in data["calm"].items()},
        **{name: _unpack(data[name]) for name in _MEMORY_ARRAYS},
    )


def _pack(values: np.ndarray) -> dict[str, Any]:
    """Doubles as nested lists. In base 64: single floats, and a mask as its bits, compressed."""
    if values.dtype == np.float32:
        floats = base64.b64encode(values.astype("<f4").tobytes())
        return {"shape": list(values.shape), "floats": floats.decode()}
    if values.dtype != bool:
        return {"values": values.tolist()}
    bits = base64.b64encode(zlib.compress(np.packbits(values).tobytes()))
    return {"shape": list(values.shape), "bits": bits.decode()}


def _unpack(data: Mapping[str, Any]) -> np.ndarray:
    if "values" in data:
        return np.array(data["values"], float)
    if "floats" in data:
        floats = np.frombuffer(base64.b64decode(data["floats"]), "<f4")
        return floats.astype(np.float32).reshape(data["shape"])
    bits = np.frombuffer(zlib.decompress(base64.b64decode(data["bits"])), np.uint8)
    return np.unpackbits(bits)[: math.prod(data["shape"])].reshape(data["shape"]).view(bool)
