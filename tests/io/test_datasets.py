"""netCDF's conventions, and stacks in netCDF and zarr."""

import pickle
import sys

import numpy as np
import pytest
import xarray as xr

from fieldscan import FieldscanError
from fieldscan.io import windows
from fieldscan.io.decoding import file_state
from fieldscan.io.discovery import find_images
from fieldscan.io.images import read_image

STACK = np.random.default_rng(0).integers(0, 256, (3, 40, 50), dtype=np.uint8)
GREY = STACK[0]
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@pytest.fixture(params=["whole", "lazy"], autouse=True)
def size(request, monkeypatch):
    if request.param == "lazy":
        monkeypatch.setattr(windows, "LAZY_PIXELS", 1000)
        monkeypatch.setattr(windows, "CHUNK_SIDE", 32)


def read_back(tmp_path, stored, engine="h5netcdf", **attrs):
    array = xr.DataArray(stored, dims=("y", "x"), name="z", attrs=attrs)
    array.to_netcdf(tmp_path / "a.nc", engine=engine, encoding={"z": {"_FillValue": None}})
    return read_image(tmp_path / "a.nc")


def frames(folder):
    entries = find_images(folder)
    images = [pickle.loads(pickle.dumps(read_image(each.file, each.page))) for each in entries]
    return [each.name for each in entries], images


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize(
    ("dtype", "fill"), [("f4", 9.969209968386869e36), ("f8", 9.969209968386869e36), ("i2", -32767)]
)
def test_the_default_fill_value_is_a_hole(tmp_path, engine, dtype, fill):
    stored = np.where(GREY < 9, fill, GREY.astype(dtype))
    image = read_back(tmp_path, stored, engine, scale_factor=0.5)
    np.testing.assert_array_equal(image, np.where(GREY < 9, np.nan, GREY / 2))


def test_counts_keep_their_type_and_a_fill_that_may_be_saturation_is_named(tmp_path):
    for counts in (GREY, GREY.astype("u2")):
        image = read_back(tmp_path, counts)
        assert image.dtype == counts.dtype and not image.attrs
    assert "65535" in read_back(tmp_path, GREY * np.uint16(257)).attrs["warnings"][0]


@pytest.mark.parametrize(
    "limits",
    [
        {"valid_min": np.int16(10), "valid_max": np.int16(200)},
        {"valid_range": np.int16([10, 200])},
        {"valid_range": [5.0, 100.0]},
    ],
)
def test_values_outside_the_valid_range_are_holes(tmp_path, limits):
    image = read_back(tmp_path, GREY.astype("i2"), scale_factor=0.5, **limits)
    np.testing.assert_array_equal(image, np.where((GREY < 10) | (GREY > 200), np.nan, GREY / 2))


@pytest.mark.parametrize("name", ["s.nc", "s.zarr", "store"])
@pytest.mark.parametrize("order", [("part", "y", "x"), ("y", "x", "part")])
def test_each_frame_of_a_stack_is_an_image(tmp_path, name, order):
    coords = {"part": [7, 8, 9], "x": ("x", 0.5 * np.arange(50), {"units": "mm"})}
    stack = xr.DataArray(STACK, coords, ("part", "y", "x"), "z").transpose(*order)
    if name == "s.nc":
        stack.to_netcdf(tmp_path / name, engine="h5netcdf")
    else:
        pytest.importorskip("zarr")
        stack.chunk(part=1, x=20).to_zarr(tmp_path / name)
    names, images = frames(tmp_path)
    assert names == [f"{name}#1", f"{name}#2", f"{name}#3"]
    np.testing.assert_array_equal(images, STACK)
    with pytest.raises(FieldscanError, match=r"stack of 3 images.*scan_stack"):
        read_image(tmp_path / name)
    assert images[2].dtype == np.uint8 and images[2]["column"].attrs == {"units": "mm"}


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("kind", ["array", "group", "ome", "xarray"])
def test_stores_of_other_writers(tmp_path, kind, version):
    zarr, path = pytest.importorskip("zarr"), tmp_path / "s.zarr"
    if kind == "array":
        zarr.create_array(path, data=STACK, zarr_format=version)
    elif kind == "xarray":
        xr.DataArray(STACK, name="z").to_zarr(path, zarr_format=version)
    else:
        group = zarr.create_group(path, zarr_format=version)
        group.create_array("0", data=STACK)
        if kind == "ome":
            group.create_array("1", data=STACK[:, ::2, ::2])
            levels, axes = [{"path": "0"}, {"path": "1"}], [{"name": name} for name in "tyx"]
            group.attrs["multiscales"] = [{"datasets": levels, "axes": axes}]
    np.testing.assert_array_equal(frames(path)[1], STACK)


def test_a_store_changes_with_any_chunk_and_a_damaged_one_spoils_only_its_frame(tmp_path):
    zarr, path = pytest.importorskip("zarr"), tmp_path / "s.zarr"
    zarr.create_array(path, data=STACK, chunks=(1, 40, 50), zarr_format=3)
    before = file_state(path)
    (path / "c/1/0/0").write_bytes(b"spoilt")
    assert file_state(path) != before
    np.testing.assert_array_equal(read_image(path, 2), STACK[2])
    with pytest.raises(FieldscanError, match=r"s\.zarr: the file is truncated or damaged"):
        read_image(path, 1).compute()


def test_without_zarr_a_store_is_found_and_the_remedy_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    (tmp_path / "s.zarr").mkdir()
    (tmp_path / "s.zarr/zarr.json").write_text("{}")
    with pytest.raises(FieldscanError, match=r'pip install "\.\[zarr\]"'):
        frames(tmp_path)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_black_is_no_hole_in_a_store_with_zarrs_default_fill_value(tmp_path, dtype):
    zarr, picture = pytest.importorskip("zarr"), (GREY * (np.arange(50) > 5)).astype(dtype)
    group = zarr.create_group(tmp_path / "s.zarr", zarr_format=2)
    group.create_array("z", data=picture, fill_value=0).attrs["_ARRAY_DIMENSIONS"] = ["y", "x"]
    group.create_array("x", data=np.arange(50.0), fill_value=0).attrs["_ARRAY_DIMENSIONS"] = ["x"]
    image = read_image(tmp_path / "s.zarr")
    np.testing.assert_array_equal(image, picture)
    np.testing.assert_array_equal(image["column"], np.arange(50))
    encoding = {"z": {"_FillValue": 7}}
    xr.DataArray(picture, name="z").to_zarr(tmp_path / "t.zarr", zarr_format=2, encoding=encoding)
    expected = np.where(picture == 7, np.nan, picture)
    np.testing.assert_array_equal(read_image(tmp_path / "t.zarr"), expected)


@pytest.mark.parametrize(("version", "chunk"), [(2, "1.1.0"), (3, "c/1/1/0")])
@pytest.mark.parametrize(("dtype", "fill"), [("f4", 0), ("f4", np.nan), ("u1", 0)])
@pytest.mark.parametrize("writer", ["zarr", "xarray"])
def test_a_missing_chunk_is_named(tmp_path, version, chunk, dtype, fill, writer):
    zarr, path, stack = pytest.importorskip("zarr"), tmp_path / "s.zarr", STACK.astype(dtype)
    if writer == "zarr":
        zarr.create_array(
            path, data=stack, chunks=(1, 25, 30), fill_value=fill, zarr_format=version
        )
    else:
        array = xr.DataArray(stack, dims=("part", "y", "x"), name="z")
        array.chunk(part=1, y=25, x=30).to_zarr(path, zarr_format=version)
    (path / ("z" if writer == "xarray" else "") / chunk).unlink()
    stack[1, 25:, :30] = np.nan if dtype == "f4" else 0
    images = frames(path)[1]
    np.testing.assert_array_equal(images, stack)
    assert ["warnings" in image.attrs for image in images] == [False, True, False]
    assert images[1].attrs["warnings"][0].startswith("1 of its 4 chunks are missing")


@pytest.mark.filterwarnings("ignore:Object at")
@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("series", [[""], ["0"], ["0", "2", "10"], ["A/1/0", "B/1/0"]])
def test_ome_zarr_has_its_scale_wherever_its_images_lie(tmp_path, version, series):
    zarr = pytest.importorskip("zarr")
    top = zarr.create_group(tmp_path / "s.zarr", zarr_format=version)
    axes = [{"name": name} | ({"unit": "micrometer"} if name in "yx" else {}) for name in "tczyx"]
    changes = [
        {"type": "scale", "scale": [1, 1, 1, 0.5, 0.25]},
        {"type": "translation", "translation": [0, 0, 0, 10, 0]},
    ]
    pyramid = {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": changes}]}
    for name, frame in zip(series, STACK, strict=False):
        group = top.create_group(name) if name else top
        group.create_array("0", data=frame[None, None, None])
        attrs = {"multiscales": [pyramid]}
        group.attrs.update(attrs if version == 2 else {"ome": attrs})
    (tmp_path / "s.zarr/METADATA.ome.xml").write_text("<OME/>")
    images = frames(tmp_path)[1]
    np.testing.assert_array_equal(images, STACK[: len(series)])
    assert (images[-1]["row"][1], images[-1]["column"][1]) == (10.5, 0.25)
    assert images[-1]["row"].attrs == {"units": "µm"}
