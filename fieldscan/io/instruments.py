"""The decoder of X3P and of profilometers' own formats, through SurfaceTopography."""

import io
import posixpath
import zipfile
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import Decoded, Request, missing_extra
from fieldscan.io.formats import INSTRUMENT_READERS


def decode_map(request: Request) -> Decoded:
    """Return a file's first height map, with its units and coordinates."""
    path = request.path
    try:
        from SurfaceTopography import open_topography
    except ImportError:
        raise missing_extra(path, "profilometer files", "heights") from None

    kind = INSTRUMENT_READERS.get(path.suffix.lower(), "metropro")
    with open_topography(_plain_x3p(request) if kind == "x3p" else str(path), kind) as reader:
        maps = [channel for channel in reader.height_channels if channel.dim == 2]
        if not maps:
            is_profile = any(channel.dim == 1 for channel in reader.channels)
            content = "a line profile, not a map" if is_profile else "no map of heights"
            raise FieldscanError(f"{path}: it holds {content}")
        default = reader.default_channel.index
        channel = next((each for each in maps if each.index == default), maps[0])
        columns, rows = map(int, channel.nb_grid_pts)
        request.check_size(rows, columns)
        sizes = channel.physical_sizes
        surface = channel.topography(**({"physical_sizes": (1, 1)} if sizes is None else {}))
        # The library's first index is x.
        heights = np.ma.filled(surface.heights().astype(float, copy=False), np.nan).T
    unit = {"units": surface.unit} if isinstance(surface.unit, str) else {}
    attrs: dict[str, Any] = {"heights": True} | unit
    if len(maps) > 1:
        attrs["warnings"] = (f"of its {len(maps)} height maps, only {channel.name!r} is inspected",)
    if sizes is None:
        return Decoded(heights, attrs=attrs)
    coords = {
        "row": ("row", np.arange(rows) * (sizes[1] / rows), unit),
        "column": ("column", np.arange(columns) * (sizes[0] / columns), unit),
    }
    return Decoded(heights, coords, attrs)


def _plain_x3p(request: Request) -> io.BytesIO:
    """Repack an X3P archive in the one form that the library takes.

    Writers put it in a folder, leave elements empty, name later revisions of the standard, or
    list the heights in the XML.
    """
    plain = io.BytesIO()
    with zipfile.ZipFile(request.path) as archive, zipfile.ZipFile(plain, "w") as repacked:
        indexes = [name for name in archive.namelist() if posixpath.basename(name) == "main.xml"]
        if not indexes:
            raise ValueError("there is no main.xml in it")
        index = min(indexes, key=len)
        root = ElementTree.fromstring(archive.read(index))
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        _check_is_a_map(root, request)
        for link in (*root.iter("PointDataLink"), *root.iter("ValidPointsLink")):
            if member := (link.text or "").strip().replace("\\", "/"):
                source = posixpath.normpath(posixpath.join(posixpath.dirname(index), member))
                link.text = link.tag
                repacked.writestr(link.tag, archive.read(source))
        if listed := [float((point.text or "").strip() or "nan") for point in root.iter("Datum")]:
            repacked.writestr("listed", np.array(listed, "<f8").tobytes())
            _set(root, "Record1/Axes/CZ/DataType", "D")
            _set(root, "Record3/DataLink/PointDataLink", "listed")
        _set(root, "Record1/Revision", "ISO5436 - 2000")
        for parent in list(root.iter()):
            parent[:] = [child for child in parent if _is_needed(child)]
        repacked.writestr("main.xml", ElementTree.tostring(root))
    plain.seek(0)
    return plain


def _check_is_a_map(root: ElementTree.Element, request: Request) -> None:
    kind = root.findtext("Record1/FeatureType", "").strip()
    if kind != "SUR":
        content = "a line profile" if kind == "PRF" else "a cloud of points"
        raise FieldscanError(f"{request.path}: it holds {content}, not a map")
    rows, columns, layers = (int(root.findtext(f".//Size{axis}", "1")) for axis in "YXZ")
    request.check_size(rows, columns)
    if layers > 1:
        raise FieldscanError(f"{request.path}: it holds {layers} layers; save each on its own")
    if any(root.findtext(f"Record1/Axes/C{axis}/AxisType", "").strip() == "A" for axis in "XY"):
        raise FieldscanError(f"{request.path}: its points are not on a regular grid")


def _set(element: ElementTree.Element, path: str, text: str) -> None:
    for tag in path.split("/"):
        child = element.find(tag)
        element = ElementTree.SubElement(element, tag) if child is None else child
    element.text = text


def _is_needed(element: ElementTree.Element) -> bool:
    """Record2 holds only notes, in which a date that cannot be parsed would stop the library."""
    is_empty = not len(element) and not (element.text or "").strip()
    return not is_empty and element.tag not in ("Record2", "DataList")
