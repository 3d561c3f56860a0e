"""The decoder of X3P and of instruments' own formats, through SurfaceTopography."""

import re
from typing import Any

import numpy as np

from fieldscan.doubts import Code, Doubt
from fieldscan.errors import FieldscanError
from fieldscan.io import x3p
from fieldscan.io.decoding import Decoded, Request, missing_extra
from fieldscan.io.formats import identify
from fieldscan.io.units import even_axes

# A probe microscope records these beside the heights, and some of them in nanometres too.
_OTHER_SIGNAL = re.compile(
    "adhesion|amplitude|current|deflection|deformation|dissipation|error|friction|indentation"
    "|intensity|modulus|phase|potential",
    re.IGNORECASE,
)
_REMEDY = "export it as X3P or as a text matrix"


def decode_map(request: Request) -> Decoded:
    """Return a file's main height map, with its units and coordinates."""
    known = identify(request.path)
    return decode_with(known.reader, known.name, request)


def decode_with(reader: str, name: str, request: Request) -> Decoded:
    """Decode a file of the format `name` with the library's reader for it."""
    path = request.path
    try:
        from SurfaceTopography import Exceptions, open_topography
    except ImportError:
        raise missing_extra(path, f"this height map ({name})", "heights") from None

    with path.open("rb") as file:
        if file.read(12) == b"DSCOMPRESSED":
            raise FieldscanError(
                f"{path}: compressed {name} files are not read; save it uncompressed, or {_REMEDY}"
            )
    source, offsets = x3p.repack(request) if reader == "x3p" else (str(path), [0.0] * 3)
    try:
        with open_topography(source, reader) as opened:
            return _main_map(opened, request, offsets)
    except (Exceptions.UnsupportedFormatFeature, Exceptions.UnsupportedSchema) as error:
        cause = f"this kind of {name} file is not read ({error}); {_REMEDY}"
        raise FieldscanError(f"{path}: {cause}") from error
    except Exceptions.FileFormatMismatch as error:
        cause = f"the file is truncated, or is no {name} file of a kind that is read ({error})"
        raise FieldscanError(f"{path}: {cause}") from error


def _main_map(reader: Any, request: Request, offsets: list[float]) -> Decoded:
    maps = [channel for channel in reader.channels if channel.dim == 2 and _holds_heights(channel)]
    if not maps:
        others = ", ".join(str(channel.name) for channel in reader.channels if channel.dim == 2)
        content = f"no map of heights, only {others or 'other data'}"
        if not others and any(channel.dim == 1 for channel in reader.channels):
            content = "a line profile, not a map"
        raise FieldscanError(f"{request.path}: it holds {content}")
    default = reader.default_channel.index
    channel = next((each for each in maps if each.index == default), maps[0])
    columns, rows = map(int, channel.nb_grid_pts)
    request.check_size(rows, columns)
    sizes = channel.physical_sizes
    surface = channel.topography(**({"physical_sizes": (1, 1)} if sizes is None else {}))
    # The library's first index is x.
    heights = np.ma.filled(surface.heights().astype(float), np.nan).T + offsets[2]
    unit = surface.unit if isinstance(surface.unit, str) else ""
    attrs: dict[str, Any] = {"heights": True} | ({"units": unit} if unit else {})
    text = f"of its {len(maps)} height maps, only {channel.name!r} is inspected"
    doubts = (Doubt(Code.ONE_HEIGHT_MAP, text),) if len(maps) > 1 else ()
    if sizes is None:
        return Decoded(heights, attrs=attrs, doubts=doubts)
    steps = [sizes[1] / rows, sizes[0] / columns]
    if reader.format() == "nms" and "dx_mm" in channel.info.get("raw_metadata", ()):
        steps = [step / 1e6 for step in steps]  # what the library takes for millimetres are nm
    coords = even_axes((rows, columns), [(step, unit) for step in steps], offsets[:2])
    return Decoded(heights, coords, attrs, doubts=doubts)


def _holds_heights(channel: Any) -> bool:
    """The library calls all of Bruker's channels heights, but gives the others a pair of units."""
    is_length = channel.is_height_channel and not isinstance(channel.unit, tuple)
    return is_length and not _OTHER_SIGNAL.search(str(channel.name))
