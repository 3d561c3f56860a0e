"""X3P, and instruments' own formats."""

import struct
import sys
import zipfile
from importlib.util import find_spec

import numpy as np
import pytest
import tifffile

from fieldscan import FieldscanError
from fieldscan.io.discovery import find_images
from fieldscan.io.images import read_image
from tests.io.files import cut

needs_extra = pytest.mark.skipif(not find_spec("SurfaceTopography"), reason="needs the extra")
HEIGHTS = 1e-6 * np.random.default_rng(0).normal(size=(20, 30))
HEIGHTS[3, 4] = np.nan


def write_x3p(path, folder="", revision="ISO5436 - 2000", listed=False, feature="SUR", offset=""):
    kind, dtype = ("F", "<f4") if offset else ("D", "<f8")
    axes = "".join(
        f"<C{axis}><AxisType>{type_}</AxisType><DataType>{kind}</DataType>"
        f"<Increment>{step}</Increment><Offset>{offset and offset * times}</Offset></C{axis}>"
        for axis, type_, step, times in [("X", "I", 2e-6, 2), ("Y", "I", 3e-6, 3), ("Z", "A", 1, 1)]
    )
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
        archive.writestr(f"{folder}bindata/data.bin", HEIGHTS.astype(dtype).tobytes())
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
    with pytest.raises(FieldscanError, match=r'a\.x3p: .*pip install "\.\[heights\]"'):
        read_image(entry.file)


@needs_extra
def test_x3p_offsets_are_kept_and_cost_no_digits(tmp_path):
    image = read_image(write_x3p(tmp_path / "a.x3p", offset=0.076))
    np.testing.assert_allclose(image - 0.076, HEIGHTS, atol=1e-12)
    assert (image["row"].item(0), image["column"].item(0)) == pytest.approx((0.228, 0.152))


@needs_extra
def test_the_pixels_of_an_nms_file_are_in_nanometres(tmp_path):
    header = bytearray(3468)
    struct.pack_into("<2d", header, 16, 0, 5)
    struct.pack_into("<2I2d", header, 1368, 30, 20, 1500, 2500)
    (tmp_path / "a.nms").write_bytes(header + np.arange(600, dtype="<u2").tobytes())
    image = read_image(tmp_path / "a.nms")
    assert (image["row"].item(1), image["column"].item(1)) == pytest.approx((2.5, 1.5))
    assert image["row"].units == "µm"


@needs_extra
def test_the_heights_behind_a_park_preview_are_read(tmp_path):
    header, counts = bytearray(580), np.arange(600, dtype="<i2").reshape(20, 30)
    struct.pack_into("<I64s", header, 0, 0, "Topography".encode("utf-16-le"))
    struct.pack_into("<II", header, 100, 30, 20)
    struct.pack_into("<dd", header, 140, 15, 5)
    struct.pack_into("<ddd16s", header, 220, 0.5, 1, 0, "um".encode("utf-16-le"))
    tags = [(50432, "I", 1, 0x0E031301), (50433, "I", 1, 0x1000001)]
    tags += [(50434, "B", 1200, counts[::-1].tobytes()), (50435, "B", 580, bytes(header))]
    tifffile.imwrite(tmp_path / "a.tiff", np.zeros((10, 15), "u1"), extratags=tags)
    image = read_image(tmp_path / "a.tiff")
    np.testing.assert_array_equal(image, counts / 2)
    assert image.attrs["heights"] and image["column"][1] == 0.5


def write_nanoscope(path, channels):
    """The n-th channel holds the number n. Those that are no angles are in nanometres."""
    lines = ["*File list", "Version: 0x05120000", "*Scanner list", "@Sens. Z: V 1 nm/V"]
    for number, name in enumerate(channels, 1):
        scale = "[Sens. Phase] (1 deg/LSB) 65536 deg" if name == "Lag" else "[Sens. Z] (1) 65536 V"
        lines += ["*Ciao image list", f"Data offset: {2000 * number}", "Data length: 1200"]
        lines += ["Samps/line: 30", "Number of lines: 20", "Scan size: 60 40 nm"]
        lines += [f'@2:Image Data: S [{name}] "{name}"', f"@2:Z scale: V {scale}"]
    header = "".join(f"\\{line}\r\n" for line in [*lines, "*File list end"]).encode()
    data = np.arange(1, len(channels) + 1, dtype="<i2").repeat(1000)
    path.write_bytes(header.ljust(2000) + data.tobytes())
    return path


@needs_extra
@pytest.mark.parametrize("name", ["a.spm", "a.di", "a.001"])
def test_only_heights_count_among_a_probe_microscopes_channels(tmp_path, name):
    write_nanoscope(tmp_path / name, ["Lag", "AmplitudeError", "Height"])
    image = read_image(find_images(tmp_path)[0].file)
    np.testing.assert_array_equal(image, np.full((20, 30), 3))
    assert image.attrs == {"heights": True, "units": "nm"}
    with pytest.raises(FieldscanError, match="no map of heights, only Lag"):
        read_image(write_nanoscope(tmp_path / name, ["Lag"]))


@needs_extra
def test_files_that_are_not_read_are_found_and_the_true_cause_named(tmp_path):
    (tmp_path / "a.sur").write_bytes(b"DSCOMPRESSED" + bytes(600))
    (tmp_path / "b.di").write_bytes(b"?*File list\r\n")
    (tmp_path / "c.ibw").write_bytes(bytes(9))
    (tmp_path / "d.mi").write_bytes(b"no such thing")
    causes = ["compressed Digital Surf", "stored as text", "truncated", "Molecular Imaging"]
    for entry, cause in zip(find_images(tmp_path), causes, strict=True):
        with pytest.raises(FieldscanError, match=cause):
            read_image(entry.file)
