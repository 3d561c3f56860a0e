from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray as xr

from fieldscan import FieldscanError, load_result, save_result
from tests.report.examples import SMALL_CLUSTER, result_of, scratch_and_ring, with_maps

VERSION_1 = Path(__file__).parents[1] / "data/result_v1.nc"
VERSION_2 = VERSION_1.with_name("result_v2.nc")


@pytest.fixture
def saved(tmp_path):
    save_result(result_of(scratch_and_ring()), tmp_path / "result.nc")
    return tmp_path / "result.nc"


def assert_same(loaded, result):
    xr.testing.assert_identical(loaded, result)
    assert dict(loaded.dtypes) == dict(result.dtypes)


@pytest.mark.parametrize("labels", [scratch_and_ring(), np.zeros((5, 7))], ids=["flawed", "clean"])
def test_a_result_comes_back_as_it_was(labels, tmp_path):
    save_result(result_of(labels), tmp_path / "new/résultat.nc")
    assert_same(load_result(tmp_path / "new/résultat.nc"), result_of(labels))


def test_a_file_of_version_1_still_loads():
    assert_same(load_result(VERSION_1), result_of(scratch_and_ring()))


def test_a_file_of_version_2_loads_with_its_maps():
    assert_same(load_result(VERSION_2), with_maps(result_of(scratch_and_ring())))


def test_a_file_of_version_3_loads_with_its_labels():
    result = load_result(VERSION_1.with_name("result_v3.nc"))
    assert (result["label"].item(), result["evidence"].item()) == ("line", "level/1 scratch -")
    assert result["contrast"].item() == pytest.approx(41.43, abs=0.01)
    assert result["mask"].sum() == result["area"].item()


def test_a_file_of_version_4_loads_with_its_parts():
    result = load_result(VERSION_1.with_name("result_v4.nc"))
    assert result["item_status"].values.tolist() == ["clean", "defective", "clean"]
    assert (result["item"].item(), result["item_labels"].max()) == (2, 3)


def test_the_maps_are_kept_exactly_and_compressed(tmp_path):
    result = with_maps(result_of(scratch_and_ring((800, 1000))))
    result["surprise"][:50, :50] = np.random.default_rng(0).normal(size=(50, 50))
    save_result(result.chunk(row=300), tmp_path / "result.nc")
    assert_same(load_result(tmp_path / "result.nc"), result)
    assert (tmp_path / "result.nc").stat().st_size < result["inspected"].nbytes / 5


def test_coordinates_units_and_the_users_additions_are_kept(tmp_path):
    result = result_of(scratch_and_ring()).assign_attrs(line="Linie 3, Süd", warnings="a\nb")
    result = result.assign_coords(row=("row", 0.1 * np.arange(60), {"units": "µm"}))
    result["depth"] = ("defect", [0.5, np.nan], {"units": "mm"})
    save_result(result.chunk(row=16), tmp_path / "result.nc")
    assert_same(load_result(tmp_path / "result.nc"), result)


def test_a_result_is_saved_beside_a_cluster_that_may_hold_it(tmp_path):
    distributed = pytest.importorskip("distributed")
    result = with_maps(result_of(scratch_and_ring()))
    with distributed.LocalCluster(**SMALL_CLUSTER) as cluster, distributed.Client(cluster):
        for given in (result, result.chunk(row=32).persist()):
            save_result(given, tmp_path / "result.nc")
            assert_same(load_result(tmp_path / "result.nc"), result)


def test_a_loaded_result_can_be_changed_and_saved_over_its_file(saved):
    worst = load_result(saved).isel(defect=[0], row=slice(50))
    save_result(worst, saved)
    assert_same(load_result(saved), worst)


def test_what_netcdf_cannot_hold_leaves_the_earlier_file(saved):
    before = saved.read_bytes()
    for value in ({"a": 1}, None, True, saved):
        with pytest.raises(FieldscanError, match="netCDF cannot hold"):
            save_result(load_result(saved).assign_attrs(setting=value), saved)
    with pytest.raises(FieldscanError, match="only a result"):
        save_result(load_result(saved).drop_vars("kind"), saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]


def test_a_file_that_is_cut_short_is_refused(saved):
    whole = saved.read_bytes()
    for length in (0, 4, *np.random.default_rng(0).integers(8, len(whole), 12)):
        saved.write_bytes(whole[:length])
        with pytest.raises(FieldscanError, match=r"result\.nc: .*cut short"):
            load_result(saved)


def test_a_damaged_byte_is_noticed(saved):
    whole = saved.read_bytes()
    for place in np.random.default_rng(0).integers(8, len(whole) - 20, 300):
        saved.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        with pytest.raises(FieldscanError, match="damaged"):
            load_result(saved)


def test_other_programs_can_read_and_edit_the_file(saved):
    assert xr.load_dataset(saved, engine="h5netcdf")["intensity"].values.tolist() == [-12.5, -25]
    with h5netcdf.File(saved, "a") as file:
        file["intensity"][0] = -13.5
    assert load_result(saved)["intensity"].values.tolist() == [-13.5, -25]


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({}, "not a fieldscan result"),
        ({"fieldscan_result_format": 5}, "upgrade fieldscan"),
        ({"fieldscan_result_format": 1}, "it has no mask, labels, kind"),
    ],
)
def test_other_netcdf_files_are_told_apart(attributes, cause, tmp_path):
    xr.Dataset({"x": ("x", [1])}, attrs=attributes).to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    with pytest.raises(FieldscanError, match=cause):
        load_result(tmp_path / "x.nc")


def test_a_missing_or_foreign_file_is_named(tmp_path):
    with pytest.raises(FieldscanError, match=r"x\.nc: No such file"):
        load_result(tmp_path / "x.nc")
    (tmp_path / "x.nc").write_text("path,status\n")
    with pytest.raises(FieldscanError, match=r"x\.nc: this is not a fieldscan result"):
        load_result(tmp_path / "x.nc")
