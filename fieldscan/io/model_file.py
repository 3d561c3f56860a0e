"""Model files: JSON that holds data only, with a format version and a checksum."""

import hashlib
import json
import os
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from fieldscan.errors import FieldscanError
from fieldscan.io.atomic import write_atomically
from fieldscan.io.model_layout import FORMAT_VERSION, Contents, from_data, to_data
from fieldscan.version import __version__

_FORMAT_NAME = "fieldscan model"
_OPENING = json.dumps({"format": _FORMAT_NAME})[:-1].encode()
_SNIFF_BYTES = 256


def checksum(contents: Contents) -> str:
    return _digest(to_data(contents))


def write_model(contents: Contents, path: str | os.PathLike[str]) -> None:
    data = to_data(contents)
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
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(f"there is no format {version!r}")
        if _digest(document["model"]) != document["checksum"]:
            raise ValueError("its contents do not match its checksum")
        contents = from_data(document["model"], document["format_version"])
        return replace(contents, checksum=document["checksum"])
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
