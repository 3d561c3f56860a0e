"""Make an X3P archive, however its writer laid it out, fit for SurfaceTopography."""

import io
import posixpath
import zipfile
from xml.etree import ElementTree

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import Request


def repack(request: Request) -> tuple[io.BytesIO, list[float]]:
    """Return the archive in the one form that the library takes, and the offsets of y, x and z.

    Writers put it in a folder, leave elements empty, name later revisions of the standard, or
    list the heights in the XML. The offsets are taken out, as the library would drop two of them,
    and add the third in float32.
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
        places = [f"Record1/Axes/C{axis}/Offset" for axis in "YXZ"]
        offsets = [float(root.findtext(place, "").strip() or 0) for place in places]
        _set(root, places[-1], "0")
        _set(root, "Record1/Revision", "ISO5436 - 2000")
        for parent in list(root.iter()):
            parent[:] = [child for child in parent if _is_needed(child)]
        repacked.writestr("main.xml", ElementTree.tostring(root))
    plain.seek(0)
    return plain, offsets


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
