import warnings
from collections import Counter

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fieldscan
from fieldscan import FieldscanError, defect_table, scan_stack
from fieldscan.batch import scan_folder
from tests.batch.folders import SHAPE, fitted_model, surface


@pytest.fixture
def stack():
    """Two trays of three parts. The odd ones are scratched, and the last shows nothing."""
    frames = [surface(seed, scratched=seed % 2) for seed in range(5)] + [np.zeros(SHAPE, np.uint8)]
    coords = {
        "tray": ["left", "right"],
        "time": pd.date_range("2024-01-01", periods=3),
        "y": ("y", np.arange(SHAPE[0]) * 0.5, {"units": "mm"}),
        "x": ("x", np.arange(SHAPE[1]) * 0.5, {"units": "mm"}),
        "batch": ("time", [7, 7, 8]),
    }
    return xr.DataArray(np.reshape(frames, (2, 3, *SHAPE)), coords, ("tray", "time", "y", "x"))


def counted(stack, reads):
    def read(block, block_id=None):
        reads[block_id] += 1
        return block

    chunks = dask.array.from_array(stack.values, (1, 2, 32, -1))
    return stack.copy(data=chunks.map_blocks(read, meta=np.empty((0,) * 4, stack.dtype)))


@pytest.mark.parametrize("options", [{}, {"polarity": "bright"}, {"min_area": 500}])
def test_each_image_gets_what_scan_gives(stack, options):
    result = scan_stack(stack.chunk(time=2), fitted_model(), **options).compute()
    assert result["mask"].dims == stack.dims and result["status"].dims == ("tray", "time")
    assert result.coords.to_dataset().drop_attrs(deep=False).identical(stack.coords.to_dataset())
    for index in list(np.ndindex(2, 3))[:5]:
        alone = fieldscan.scan(stack[index], fitted_model(), **options)
        for name in ("mask", "labels"):
            np.testing.assert_array_equal(result[name][index], alone[name])
        for name in ("status", "score", "p_value", "n_tolerated", "warnings"):
            assert result[name][index] == alone.attrs[name]
        assert result["inspected_share"][index] == alone.attrs["inspected_share"]
        assert result["n_defects"][index] == alone.sizes["defect"]
    failed = result.isel(tray=1, time=2)
    assert failed["status"] == "error" and "constant" in failed["error"].item()
    assert np.isnan(failed["score"]) and not failed["mask"].any()
    assert stack.where(result["mask"]).dims == stack.dims


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
@pytest.mark.parametrize("kind", ["netcdf", "zarr"])
@pytest.mark.slow
def test_nothing_is_read_until_it_is_stored_and_then_once(stack, tmp_path, kind):
    if kind == "zarr":
        pytest.importorskip("zarr")
    reads, path = Counter(), tmp_path / f"result.{kind}"
    result = scan_stack(counted(stack, reads), fitted_model())
    assert "status" in repr(result) and not reads
    with warnings.catch_warnings(action="error", category=xr.SerializationWarning):
        getattr(result, f"to_{kind}")(path)
    assert len(reads) == 8 and set(reads.values()) == {1}
    stored = xr.load_dataset(path, engine="zarr" if kind == "zarr" else "h5netcdf")
    expected = scan_stack(stack, fitted_model())
    for name in expected:
        np.testing.assert_equal(stored[name].values.tolist(), expected[name].values.tolist())
    assert stored["time"].equals(stack["time"])
    assert stored["mask"].dtype == bool and stored.attrs == expected.attrs
    assert defect_table(stored).values.tolist() == defect_table(expected).values.tolist()


def test_a_part_of_the_result_reads_only_its_chunks(stack):
    reads = Counter()
    result = scan_stack(counted(stack, reads), fitted_model())
    assert defect_table(result.isel(tray=0, time=1))["tray"].tolist() == ["left"]
    assert {index[:2] for index in reads} == {(0, 0)}


def test_the_table_is_that_of_a_folder_with_the_coordinates_in_front(stack, folder, out):
    scan_folder(folder, out, fitted_model(), pixel_size=0.5, report=False)
    expected = pd.read_csv(out / "defects.csv", keep_default_na=False).drop(columns="path")
    table = defect_table(scan_stack(stack, fitted_model()))
    assert table.iloc[:, :3].values.tolist() == [
        ["left", pd.Timestamp("2024-01-02"), 7],
        ["right", pd.Timestamp("2024-01-01"), 7],
    ]
    pd.testing.assert_frame_equal(table.iloc[:, 3:], expected)


def test_a_table_without_flaws_or_with_a_clash_of_names(stack):
    result = scan_stack(stack.rename(tray="row"), fitted_model())
    assert defect_table(result)["image_row"].tolist() == ["left", "right"]
    for part in (result.isel(time=[2]), result.isel(time=[])):
        assert defect_table(part).empty and "area" in defect_table(part)


@pytest.mark.slow
def test_the_image_may_lie_along_any_dimensions_and_have_colour(stack):
    expected = scan_stack(stack, fitted_model())
    turned = stack.transpose("x", "tray", "y", "time")
    result = scan_stack(turned.chunk(), fitted_model(), dims=("y", "x"))
    assert result["mask"].dims == turned.dims
    xr.testing.assert_identical(result.transpose(*stack.dims), expected)
    colour = stack.expand_dims(channel=list("rgb"), axis=-1)
    xr.testing.assert_identical(scan_stack(colour, fitted_model()), expected)
    planar = colour.transpose("channel", ...).chunk(channel=1)
    result = scan_stack(planar, fitted_model(), dims=("y", "x", "channel"))
    xr.testing.assert_identical(result, expected)
    xr.testing.assert_identical(
        scan_stack(stack[0, 1], fitted_model()), expected.isel(tray=0, time=1)
    )


def test_a_band_is_picked_wherever_its_dimension_lies(stack):
    bands = xr.concat([0 * stack, stack], "band").transpose("tray", "band", ...)
    result = scan_stack(bands, fitted_model(), band=2)
    xr.testing.assert_identical(result, scan_stack(stack, fitted_model()))


def test_an_roi_is_aligned_by_name(stack):
    roi = (stack["y"] > 15).broadcast_like(stack[0, 0]).transpose("x", "y")
    assert not scan_stack(stack[0], fitted_model(), roi=roi)["mask"].any()


def test_doubts_are_kept_for_each_image_and_not_issued(stack):
    with warnings.catch_warnings(action="error", category=fieldscan.FieldscanWarning):
        result = scan_stack(stack[0].astype(np.uint16) * 257, fitted_model())
    assert all(result["warnings"].values) and not any(result["error"].values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dims": ("y", "z")}, "dims must name"),
        ({"dims": ("y", "y")}, "dims must name"),
        ({"dims": "yx"}, "dims must name"),
        ({"polarity": "drak"}, "polarity"),
        ({"roi": np.ones((20, 20))}, "ROI"),
        ({"model": "absent"}, "absent"),
    ],
)
def test_a_bad_option_is_refused_at_once(stack, options, message):
    with pytest.raises(FieldscanError, match=message):
        scan_stack(stack.chunk(), **options)


def test_what_is_no_stack_is_refused(stack):
    for wrong, message in [
        (stack.to_dataset(name="grey"), "pick its variable"),
        (stack.transpose("y", "x", ...), "dims="),
        (stack.rename(batch="status"), "rename"),
        (stack[0, 0, 0], "no image"),
    ]:
        with pytest.raises(FieldscanError, match=message):
            scan_stack(wrong)
    with pytest.raises(TypeError, match="polarty"):
        scan_stack(stack.chunk(), polarty="dark")
