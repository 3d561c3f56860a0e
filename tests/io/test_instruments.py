"""X3P, and one profilometer's own format."""

import struct
import sys
import zipfile
from importlib.util import find_spec

import numpy as np
import pytest

from fieldscan import FieldscanError
from fieldscan.io.discovery import find_images
from fieldscan.io.images import read_image
from tests.io.files import cut

needs_extra = pytest.mark.skipif(not find_spec("SurfaceTopography"), reason="needs the extra")
HEIGHTS = 1e-6 * np.random.default_rng(0).normal(size=(20, 30))
HEIGHTS[3, 4] = np.nan


def write_x3p(path, folder="", revision="ISO5436 - 2000", listed=False, feature="SUR"):
    axis = "<C{0}><AxisType>{1}</AxisType><DataType>D</DataType><Increment>{2}</Increment>"
    axes = [("X", "I", 2e-6), ("Y", "I", 3e-6), ("Z", "A", 1)]
    axes = "".join((axis + "<Offset/></C{0}>").format(*each) for each in axes)
    data = "<DataLink><PointDataLink>bindata/data.bin</PointDataLink></DataLink>"
    if listed:
        points = "".join(f"<Datum>{z}</Datum>" for z in HEIGHTS.flat).replace("nan", "")
        data = f"<DataList>{points}</DataList>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            f"{folder}main.xml",
            '<p:ISO5436_2 xmlns:p="http://www.opengps.eu/2008/ISO5436_2"><Record1>'
            f"<Revision>{revision}</Revision><FeatureType>{feature}</FeatureType>"
            f"<Axes>{axes}</Axes></Record1><Record2><Date>N/A</Date></Record2><Record3>"
            "<MatrixDimension><SizeX>30</SizeX><SizeY>20</SizeY><SizeZ>1</SizeZ></MatrixDimension>"
            f"{data}</Record3></p:ISO5436_2>",
        )
        archive.writestr(f"{folder}bindata/data.bin", HEIGHTS.astype("<f8").tobytes())
    return path


def write_tmd(path):
    header = struct.pack("<iiffff", 30, 20, 15, 5, 0, 0)
    title = b"Binary TrueMap Data File v2.0\r\n\0Created by TrueMap v6\r\n\0"
    path.write_bytes(title + header + np.nan_to_num(HEIGHTS).astype("<f4").tobytes())
    return path


@needs_extra
@pytest.mark.parametrize(
    "form", [{}, {"folder": "part/"}, {"revision": "ISO25178-72:2017/DAM1"}, {"listed": True}]
)
def test_x3p_as_its_writers_save_it(tmp_path, form):
    image = read_image(write_x3p(tmp_path / "a.x3p", **form))
    np.testing.assert_array_equal(image, HEIGHTS)
    assert image.attrs == {"heights": True, "units": "m"}
    assert (image["row"].item(1), image["column"].item(1)) == pytest.approx((3e-6, 2e-6))
    assert image["row"].attrs == {"units": "m"}


@needs_extra
def test_a_vendors_format_keeps_its_rows_and_units(tmp_path):
    image = read_image(write_tmd(tmp_path / "a.TMD"))
    np.testing.assert_allclose(image, np.nan_to_num(HEIGHTS), rtol=1e-6)
    assert (image["row"][1], image["column"][1], image.attrs["units"]) == (0.25, 0.5, "mm")


@needs_extra
@pytest.mark.parametrize(("name", "write"), [("a.x3p", write_x3p), ("a.tmd", write_tmd)])
def test_large_and_cut_files_are_refused(tmp_path, name, write):
    with pytest.raises(FieldscanError, match="20 x 30 pixels"):
        read_image(write(tmp_path / name), max_pixels=599)
    cut(tmp_path / name, 0.7)
    with pytest.raises(FieldscanError, match=f"{name}: the file is truncated"):
        read_image(tmp_path / name)


@needs_extra
def test_a_profile_is_no_map(tmp_path):
    with pytest.raises(FieldscanError, match="line profile"):
        read_image(write_x3p(tmp_path / "a.x3p", feature="PRF"))


def test_without_the_extra_the_file_is_found_and_the_remedy_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "SurfaceTopography", None)
    write_x3p(tmp_path / "a.x3p")
    (entry,) = find_images(tmp_path)
    with pytest.raises(FieldscanError, match=r'a\.x3p: .*pip install "fieldscan\[heights\]"'):
        read_image(entry.file)
