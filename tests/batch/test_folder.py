import copy
import dataclasses
import errno
import json
import re
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import numpy as np
import pytest
import threadpoolctl
import xarray as xr

import fieldscan
from fieldscan import FieldscanError, FieldscanWarning
from fieldscan.batch import job, scan_folder
from fieldscan.batch.folder import FolderSummary
from tests.batch.folders import (
    assert_consistent,
    contents,
    fitted_model,
    image_rows,
    mask,
    rows,
    surface,
    write_folder,
)
from tests.io.files import write_png


def before_each_scan(monkeypatch, action):
    scan = job.scan_with
    monkeypatch.setattr(job, "scan_with", lambda *a: (action(*a[:2]), scan(*a))[1])


def test_the_files_hold_what_scan_returns(folder, out):
    calls = []
    options = {
        "pixel_size": np.float32(0.5),
        "unit": "um",
        "beam_width": np.int64(20),
        "polarity": "dark",
    }
    summary = scan_folder(
        folder, out, fitted_model(), netcdf=True, progress=lambda *n: calls.append(n), **options
    )
    assert summary == FolderSummary(out, clean=2, defective=2, failed=0, reused=0)
    assert calls == [(done, 4) for done in range(5)]
    assert_consistent(out)
    result = fieldscan.scan(folder / "1.png", fitted_model(), **options)
    xr.testing.assert_identical(fieldscan.load_result(out / "results/1.png.nc"), result)
    np.testing.assert_array_equal(mask(out, "1.png") > 0, result["mask"])
    assert float(image_rows(out)["1.png"]["score"]) == result.attrs["score"]
    row, flaw = rows(out / "defects.csv")[0], result.sel(defect=1)
    assert [row.pop(key) for key in ("path", "id", "kind", "unit")] == [
        "1.png",
        "1",
        flaw.kind,
        "um",
    ]
    assert "physical_area" in row
    assert [row.pop("label"), row.pop("evidence")] == [flaw.label, flaw.evidence]
    for column, value in row.items():
        assert float(value) == flaw[f"centroid_{column}" if column in ("row", "column") else column]


def test_the_report_and_coco_cover_the_run(folder, out):
    (folder / "empty.png").touch()
    scan_folder(folder, out, fitted_model(), coco=True)
    coco = json.loads((out / "coco.json").read_text())
    assert [image["file_name"] for image in coco["images"]] == [f"{i}.png" for i in range(4)]
    assert sum(flaw["area"] for flaw in coco["annotations"]) == sum(
        np.count_nonzero(mask(out, name)) for name in ("1.png", "3.png")
    )
    page = (out / "report.html").read_text()
    pictures = list((out / "report").iterdir())
    assert len(pictures) >= 4 and all(f"report/{picture.name}" in page for picture in pictures)
    assert "the file is empty" in page


def test_the_number_of_workers_changes_no_byte(tmp_path):
    folder = write_folder(tmp_path / "in", 9)
    for workers in (1, 3):
        scan_folder(folder, tmp_path / str(workers), fitted_model(), workers=workers)
    assert_consistent(tmp_path / "3")
    assert contents(tmp_path / "1") == contents(tmp_path / "3")


def test_one_worker_stays_in_the_calling_thread_with_serial_blas(folder, out, monkeypatch):
    seen = set()

    def observe(*args):
        blas = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        seen.add((threading.get_ident(), blas))

    model = fitted_model()
    before_each_scan(monkeypatch, observe)
    with threadpoolctl.threadpool_limits(2):
        scan_folder(folder, out, model, workers=1, report=False)
    assert seen == {(threading.get_ident(), 1)}


def test_two_workers_scan_side_by_side(folder, out, monkeypatch):
    model, meeting = fitted_model(), threading.Barrier(2, timeout=20)
    before_each_scan(monkeypatch, lambda *args: meeting.wait())
    assert scan_folder(folder, out, model, workers=2, report=False).failed == 0


def test_overlapping_calls_succeed_and_leave_every_setting_as_it_was(folder, tmp_path, monkeypatch):
    """The first to start ends first, and the other goes on to an image that needs its threads."""
    write_png(tmp_path / "large.png", surface(0, shape=(256, 256)))
    model, both_run, first_is_done = fitted_model(), threading.Barrier(2), threading.Event()
    scan = job.scan_with

    def overlap(image, model, roi, options, maps):
        both_run.wait(20)
        if image.shape == (256, 256):
            assert first_is_done.wait(20)
            with pytest.raises(FieldscanWarning):  # somebody else's is still heard
                warnings.warn("another thread's", FieldscanWarning, stacklevel=1)
        return scan(image, model, roi, dataclasses.replace(options, tile_size=128), maps)

    def settings():
        blas = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        return copy.deepcopy(dask.config.config), blas, warnings.filters[:], sys.modules["__main__"]

    scan_folder(folder, tmp_path / "warm", model)  # an import may add a filter of its own
    monkeypatch.setattr(job, "scan_with", overlap)
    warnings.filterwarnings("error", "another thread's")
    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(2) as threads:
        before = settings()
        first = threads.submit(scan_folder, folder / "0.png", tmp_path / "a", model, workers=2)
        first.add_done_callback(lambda _: first_is_done.set())
        while not both_run.n_waiting and not first.done():
            time.sleep(0.01)
        second = threads.submit(
            scan_folder, tmp_path / "large.png", tmp_path / "b", model, workers=2
        )
        assert (first.result().failed, second.result().failed) == (0, 0)
        assert settings() == before


@pytest.mark.parametrize("name", ["images.csv", "defects.csv", "report.html"])
def test_a_file_that_a_spreadsheet_holds_does_not_stop_the_run(folder, out, monkeypatch, name):
    def refusing(action):
        def act(*paths, **options):
            if paths[-1] == out / name:
                raise PermissionError(errno.EACCES, "in use")
            return action(*paths, **options)

        return act

    scan_folder(folder / "0.png", out, fitted_model())
    with monkeypatch.context() as patch, pytest.warns(FieldscanWarning) as caught:
        patch.setattr("fieldscan.batch.run._SECONDS_BETWEEN_TABLES", 0)
        patch.setattr(Path, "replace", refusing(Path.replace))
        patch.setattr(Path, "unlink", refusing(Path.unlink))
        assert scan_folder(folder, out, fitted_model()).defective == 2
    spare = out / name.replace(".", ".new.")
    (message,) = (str(warning.message) for warning in caught)
    assert name in message and spare.name in message
    written = spare.read_bytes()
    assert scan_folder(folder, out, fitted_model()).reused == 4
    assert (out / name).read_bytes() == written and not spare.exists()


def test_huge_images_take_turns(folder, out, monkeypatch):
    model, threads = fitted_model(), []
    monkeypatch.setattr(job, "SIDE_BY_SIDE_PIXELS", 100)
    before_each_scan(monkeypatch, lambda *args: threads.append(threading.get_ident()))
    assert scan_folder(folder, out, model, workers=2, report=False).failed == 0
    assert threads == [threading.get_ident()] * 4


def test_an_unforeseen_fault_in_one_image_spares_the_rest(folder, out, monkeypatch):
    def fail_on_the_first(image, model):
        if np.array_equal(image, surface(0)):
            raise ZeroDivisionError("over\ntwo lines")

    model = fitted_model()
    before_each_scan(monkeypatch, fail_on_the_first)
    assert scan_folder(folder, out, model).failed == 1
    assert image_rows(out)["0.png"]["error"] == "ZeroDivisionError: over two lines"
    assert_consistent(out)


def test_an_image_replaced_during_its_scan_gets_no_verdict(folder, out, monkeypatch):
    model = fitted_model()
    before_each_scan(monkeypatch, lambda *args: write_png(folder / "0.png", surface(7)))
    scan_folder(folder / "0.png", out, model)
    assert "changed while" in image_rows(out)["0.png"]["error"]


def test_a_name_too_long_for_its_mask_fails_alone(folder, out):
    name = "n" * 251 + ".png"
    write_png(folder / name, surface(0))
    assert scan_folder(folder, out, fitted_model()).failed == 1
    assert re.search("no mask .* its name .* too long", image_rows(out)[name]["error"])
    assert scan_folder(folder, out, fitted_model()).reused == 4
    (folder / name).unlink()
    assert scan_folder(folder, out, fitted_model()).failed == 0
    assert_consistent(out)


def test_a_warning_is_issued_once_and_kept_for_each_image(tmp_path, out):
    for seed in range(3):
        write_png(tmp_path / f"in/{seed}.png", surface(seed).astype(np.uint16) * 257)
    for _ in ("scanned", "reused"):
        with warnings.catch_warnings(record=True, action="always") as caught:
            scan_folder(tmp_path / "in", out, fitted_model(), report=False)
        messages = [str(w.message) for w in caught if w.category is FieldscanWarning]
        assert messages and all(re.match(r"\d\.png: .* for 2 more", m) for m in messages)
        assert all(row["warning"] for row in image_rows(out).values())


@pytest.mark.parametrize("name", ["images.csv", "defects.csv", "report.html", "masks", ""])
def test_a_foreign_file_stops_the_run_before_it_starts(tmp_path, folder, out, name):
    (out / name).parent.mkdir(exist_ok=True)
    (out / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(FieldscanError, match=r"fieldscan did not write it|this is a file"):
        scan_folder(folder, out, fitted_model())
    assert contents(tmp_path) == before


def test_foreign_files_among_the_results_survive(folder, out):
    scan_folder(folder / "1.png", out, fitted_model(), report=False)
    mine = {"notes.txt", "report.html", "masks/0.png.png", "masks/drawn.png"}
    for name in mine:
        (out / name).write_text("mine")
    for _ in range(2):
        assert scan_folder(folder, out, fitted_model(), report=False).failed == 1
    assert "fieldscan did not write it" in image_rows(out)["0.png"]["error"]
    scan_folder(folder / "1.png", out, fitted_model(), report=False)
    assert {name for name, data in contents(out).items() if data == b"mine"} == mine


def test_inputs_are_never_where_results_go(folder, out):
    scan_folder(folder, out, fitted_model())
    before = contents(out)
    with pytest.raises(FieldscanError, match="this input lies where"):
        scan_folder(out / "masks", out)
    with pytest.raises(FieldscanError, match="this input lies where"):
        scan_folder(folder, out, roi=out / "masks/1.png.png")
    assert contents(out) == before


def test_two_runs_cannot_share_a_folder(folder, out):
    def intrude(done, total):
        with pytest.raises(FieldscanError, match="another run"):
            scan_folder(folder, out, fitted_model())

    assert scan_folder(folder / "0.png", out, fitted_model(), progress=intrude).clean == 1


@pytest.mark.parametrize(
    "options",
    [
        {"workers": 0},
        {"polarity": "drak"},
        {"beam_width": 0},
        {"effect": "hide"},
        {"pixel_size": -1},
        {"min_area": -1},
        {"band": 0},
        {"roi": np.zeros((64, 96))},
    ],
)
def test_a_bad_option_leaves_earlier_results_alone(folder, out, options):
    scan_folder(folder, out, fitted_model(), report=False)
    before = contents(out)
    with pytest.raises(FieldscanError):
        scan_folder(folder, out, fitted_model(), **options)
    assert contents(out) == before
