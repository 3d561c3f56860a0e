import dataclasses
import errno
import itertools
import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
from PIL import Image

from fieldscan import FieldscanError
from fieldscan.batch import scan_folder
from fieldscan.batch.output import OutputFolder
from fieldscan.batch.records import FORMAT_VERSION, record_key
from fieldscan.doubts import Code, Doubt
from tests.batch.folders import (
    SHAPE,
    assert_consistent,
    contents,
    fitted_model,
    image_rows,
    surface,
    write_folder,
)
from tests.io.files import write_png


@pytest.fixture
def scan(folder, out):
    def run(**options):
        return scan_folder(**{"paths": folder, "out": out, "model": fitted_model()} | options)

    return run


def record_file(out, name):
    return out / ".fieldscan/records" / f"{record_key(name)}.json"


def test_nothing_is_redone_when_nothing_changed(scan, folder, out, tmp_path):
    scan()
    before, written = contents(out), (out / "masks/1.png.png").stat().st_mtime_ns
    assert scan(workers=1).reused == 4
    assert scan(paths=shutil.copytree(folder, tmp_path / "copy")).reused == 4
    assert contents(out) == before
    assert (out / "masks/1.png.png").stat().st_mtime_ns == written


def test_a_changed_image_is_redone_even_with_its_old_size_and_date(scan, folder, out):
    tifffile.imwrite(folder / "a.tif", surface(0))
    scan()
    old = (folder / "a.tif").stat()
    tifffile.imwrite(folder / "a.tif", surface(0, scratched=True))
    os.utime(folder / "a.tif", ns=(old.st_atime_ns, old.st_mtime_ns))
    assert (folder / "a.tif").stat().st_size == old.st_size
    assert scan().reused == 4
    assert image_rows(out)["a.tif"]["status"] == "defective"


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_zarr_store_is_redone_only_when_its_bytes_change(scan, out, tmp_path):
    pytest.importorskip("zarr")
    stack = xr.DataArray([surface(0), surface(2)], dims=("time", "y", "x"), name="grey")
    stack.to_zarr(tmp_path / "a/parts.zarr")
    assert scan(paths=tmp_path / "a").clean == 2
    assert scan(paths=shutil.copytree(tmp_path / "a", tmp_path / "b")).reused == 2
    stack[1] = surface(2, scratched=True)
    stack.to_zarr(tmp_path / "c/parts.zarr")
    assert scan(paths=tmp_path / "c").reused == 0
    assert image_rows(out)["parts.zarr#2"]["status"] == "defective"


@pytest.mark.parametrize(
    "change",
    [
        {"polarity": "bright"},
        {"beam_width": 10},
        {"effect": "cover"},
        {"pixel_size": 2.0},
        {"roi": np.ones(SHAPE)},
        {"model": None},
        {"netcdf": True},
        {"coco": True},
    ],
    ids=lambda change: next(iter(change)),
)
@pytest.mark.slow
def test_other_options_give_what_a_fresh_run_gives(scan, out, tmp_path, change):
    scan()
    assert scan(**change).reused == 0
    assert scan(**change).reused == 4
    scan(out=tmp_path / "fresh", **change)
    assert contents(out) == contents(tmp_path / "fresh")


@pytest.mark.slow
def test_another_model_roi_or_version_is_noticed(scan, tmp_path, monkeypatch):
    files = {"model": tmp_path / "model", "roi": tmp_path / "roi.png", "report": False}
    roi = np.full(SHAPE, 255, np.uint8)
    roi[0] = 0
    write_png(files["roi"], roi)
    fitted_model().save(files["model"])
    assert [scan(**files).reused for _ in range(2)] == [0, 4]
    fitted_model(false_alarm=0.1).save(files["model"])
    assert scan(**files).reused == 0
    roi[:, :8] = 0
    write_png(files["roi"], roi)
    assert scan(**files).reused == 0
    monkeypatch.setattr("fieldscan.batch.folder.__version__", "99")
    assert scan(**files).reused == 0


def test_a_report_can_be_dropped_and_added(scan, out):
    scan()
    assert scan(report=False).reused == 4
    assert not (out / "report.html").exists()
    assert scan().reused == 4
    scan(report=False, beam_width=10)
    assert not any((out / "report").iterdir())
    assert scan(beam_width=10).reused == 0


def test_lost_and_damaged_results_are_remade(scan, out):
    scan()
    before = contents(out)
    (out / "masks/0.png.png").unlink()
    (out / "masks/1.png.png").write_bytes(b"")
    record_file(out, "2.png").write_text('{"pa')
    (out / "images.csv").unlink()
    assert scan().reused == 1
    assert contents(out) == before


@pytest.mark.slow
def test_nothing_stale_is_left_of_an_image_that_fails_or_is_gone(scan, folder, out, tmp_path):
    write_png(folder / "a/b/5.png", surface(5, scratched=True))
    scan(netcdf=True)
    shutil.rmtree(folder / "a")
    (folder / "1.png").write_text("camera offline")
    assert scan(netcdf=True).failed == 1
    assert_consistent(out)
    scan(out=tmp_path / "fresh", netcdf=True)
    assert contents(out) == contents(tmp_path / "fresh")
    assert not (out / "masks/a").exists()


def test_a_disk_that_fills_at_any_write_loses_nothing(scan, folder, out, tmp_path, monkeypatch):
    """The run with other options is stopped at each write in turn, and the first one repeated."""
    only = {"paths": folder / "1.png", "workers": 1, "report": False}
    scan(**only)
    expected, rename = contents(out), Path.replace
    for room in itertools.count():
        writes = itertools.count()

        def rename_until_full(source, target, room=room, writes=writes):
            if next(writes) >= room:
                raise OSError(errno.ENOSPC, "full")
            return rename(source, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", rename_until_full)
            try:
                scan(**only, polarity="bright")
                break
            except OSError as error:
                assert error.errno == errno.ENOSPC
        assert not (out / "images.csv").exists()
        scan(**only)
        assert contents(out) == expected
    assert room >= 4


@pytest.mark.parametrize("workers", [1, 2])
def test_after_ctrl_c_the_table_shows_what_is_left(scan, folder, out, workers):
    write_folder(folder, 30)

    def interrupt(done, total):
        if done == 3:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        scan(progress=interrupt, workers=workers, report=False)
    assert_consistent(out)
    waiting = [row for row in image_rows(out).values() if "not scanned yet" in row["error"]]
    assert 0 < len(waiting) <= 27
    assert scan(report=False).reused == 30 - len(waiting)


def test_tables_are_refreshed_while_the_run_lasts(scan, out, monkeypatch):
    monkeypatch.setattr("fieldscan.batch.run._SECONDS_BETWEEN_TABLES", 0)
    monkeypatch.setattr("fieldscan.batch.pace._WORK_PER_CHORE_TIME", 0)
    verdicts = []

    def look(done, total):
        if done > 1:
            verdicts.append(sum(row["status"] != "error" for row in image_rows(out).values()))

    scan(progress=look, workers=1, report=False)
    assert verdicts == [1, 2, 3]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_record_of_every_format_is_read_whole(out, version):
    record_file(out, "a/1.png").parent.mkdir(parents=True)
    stored = Path(__file__).parents[1] / f"data/record_v{version}.json"
    shutil.copy(stored, record_file(out, "a/1.png"))
    record = OutputFolder(out).load("a/1.png")
    assert json.loads(stored.read_text()).items() <= dataclasses.asdict(record).items()
    assert (record.status, record.n_tolerated) == ("defective", None if version == 1 else 0)


def test_the_reasons_of_format_3_open_without_codes(out):
    record_file(out, "a/1.png").parent.mkdir(parents=True)
    stored = json.loads((Path(__file__).parents[1] / "data/record_v3.json").read_text())
    record_file(out, "a/1.png").write_text(json.dumps(stored | {"reasons": ["it is grey"]}))
    assert OutputFolder(out).load("a/1.png").reasons == [Doubt(Code.OTHER, "it is grey")]


def test_a_record_of_format_1_is_renewed_with_the_columns_that_it_lacks(scan, out):
    scan()
    before, record = contents(out), json.loads(record_file(out, "1.png").read_text())
    del record["inspected"], record["n_tolerated"], record["threshold"]
    record_file(out, "1.png").write_text(json.dumps(record | {"format_version": 1}))
    assert scan().reused == 3
    assert contents(out) == before


def test_the_folder_of_a_newer_version_is_left_alone(scan, out):
    scan()
    record_file(out, "2.png").write_text(json.dumps({"format_version": FORMAT_VERSION + 1}))
    before = contents(out)
    with pytest.raises(FieldscanError, match="newer fieldscan"):
        scan()
    assert contents(out) == before


def test_a_record_cannot_have_other_files_deleted(scan, folder, out):
    scan()
    record = json.loads(record_file(out, "0.png").read_text())
    record["files"]["masks/../../in/1.png"] = 0
    record_file(out, "0.png").write_text(json.dumps(record))
    assert scan().failed == 0
    with Image.open(folder / "1.png") as picture:
        np.testing.assert_array_equal(picture, surface(1, scratched=True))
