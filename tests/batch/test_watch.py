import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import tifffile

from fieldscan import FieldscanError
from fieldscan.batch import scan_folder
from tests.batch.folders import assert_consistent, contents, fitted_model, image_rows, rows, surface
from tests.io.files import write_png


def wait_for(out, expected):
    """Wait until images.csv has exactly these statuses."""
    deadline, found = time.monotonic() + 60, None
    while found != expected and time.monotonic() < deadline:
        time.sleep(0.02)
        with suppress(FileNotFoundError):
            found = {name: row["status"] for name, row in image_rows(out).items()}
    assert found == expected
    assert len(rows(out / "images.csv")) == len(expected)


@contextmanager
def watching(paths, out, **options):
    stop = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        summary = thread.submit(scan_folder, paths, out, fitted_model(), watch=stop, **options)
        try:
            yield summary
        finally:
            stop.set()
        summary.result()


@pytest.fixture
def empty(tmp_path, monkeypatch):
    """A folder in which only events lead to a file."""
    monkeypatch.setattr("fieldscan.batch.listing._SECONDS_BETWEEN_SEARCHES", 1e3)
    monkeypatch.setattr("fieldscan.batch.watch._SECONDS_BETWEEN_REPORTS", 1e3)
    (tmp_path / "camera").mkdir()
    return tmp_path / "camera"


@pytest.mark.slow
def test_a_watch_ends_with_the_files_of_a_plain_scan(empty, tmp_path):
    out, expected = empty / "out", {}
    with watching(empty, out, coco=True, pixel_size=2) as summary:
        wait_for(out, expected)
        for seed, name in enumerate(["10.png", "9.png", "night/2.png", "night/1.png"]):
            write_png(empty / name, surface(seed, scratched=seed % 2))
            write_png(empty / f".{seed}.png", surface(seed))
            (empty / "camera.log").write_text(name)
            expected[name] = "defective" if seed % 2 else "clean"
            wait_for(out, expected)
            assert_consistent(out)
        tifffile.imwrite(empty / "pages.tif", np.stack([surface(0), surface(2)]))
        write_png(empty / "10.png", surface(0, scratched=True))
        expected |= {"pages.tif#1": "clean", "pages.tif#2": "clean", "10.png": "defective"}
        wait_for(out, expected)
        (empty / "9.png").rename(empty / "8.png")
        expected["8.png"] = expected.pop("9.png")
        wait_for(out, expected)
    assert (summary.result().clean, summary.result().defective) == (3, 3)
    scan_folder(empty, tmp_path / "plain", fitted_model(), coco=True, pixel_size=2)
    watched = {name: data for name, data in contents(out).items() if "history" not in name}
    assert watched == contents(tmp_path / "plain")


def test_a_half_written_file_waits_until_it_is_whole(empty, folder, out):
    whole = (folder / "1.png").read_bytes()
    (empty / "early.png").write_bytes(whole[:2000])
    with watching(empty, out):
        wait_for(out, {})
        (empty / "late.png").write_bytes(whole[:2000])
        write_png(empty / "blank.png", np.zeros((64, 64), np.uint8))  # whole, so it need not wait
        wait_for(out, {"blank.png": "error"})
        for name in ("early.png", "late.png"):
            with (empty / name).open("ab") as file:
                file.write(whole[2000:])
        wait_for(out, {"blank.png": "error", "early.png": "defective", "late.png": "defective"})


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells when a file is closed")
def test_a_readable_file_waits_until_it_is_closed(empty, folder, out):
    with watching(empty, out):
        wait_for(out, {})
        with (empty / "open.npy").open("wb", buffering=0) as file:
            np.save(file, surface(0))
            shutil.copy2(folder / "0.png", empty)
            wait_for(out, {"0.png": "clean"})
            file.seek(0)
            np.save(file, surface(0, scratched=True))
        wait_for(out, {"0.png": "clean", "open.npy": "defective"})


def test_a_file_that_stays_broken_gets_its_error(empty, out, monkeypatch):
    monkeypatch.setattr("fieldscan.batch.arrivals.PATIENCE_SECONDS", 0.2)
    with watching(empty, out):
        (empty / "0.png").write_text("camera offline")
        wait_for(out, {"0.png": "error"})
        write_png(empty / "0.png", surface(0))
        wait_for(out, {"0.png": "clean"})


def test_a_verdict_outlasts_its_image(empty, folder, out):
    with watching(empty, out):
        shutil.move(folder / "1.png", empty)
        wait_for(out, {"1.png": "defective"})
        (empty / "1.png").unlink()
        shutil.move(folder / "2.png", empty)
        wait_for(out, {"1.png": "defective", "2.png": "clean"})
    assert list(image_rows(out)) == ["1.png", "2.png"]
    assert_consistent(out)


def test_a_file_of_which_no_event_tells_is_found(folder, out, monkeypatch):
    monkeypatch.setattr("fieldscan.batch.listing._SECONDS_BETWEEN_SEARCHES", 0)
    monkeypatch.setattr("fieldscan.batch.arrivals.Arrivals.on_any_event", lambda *event: None)
    scan_folder(folder, out, fitted_model())
    expected = {name: row["status"] for name, row in image_rows(out).items()}
    (out / "images.csv").unlink()
    with watching(folder, out) as summary:
        wait_for(out, expected)
        write_png(folder / "4.png", surface(4))
        wait_for(out, expected | {"4.png": "clean"})
    assert summary.result().reused == 4


def test_a_missing_folder_is_refused(tmp_path, out):
    with pytest.raises(FieldscanError, match="no such"):
        scan_folder(tmp_path / "absent", out, watch=True)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_ctrl_c_leaves_complete_tables_and_a_report(empty, folder, out, tmp_path, ending):
    fitted_model().save(tmp_path / "model")
    command = [sys.executable, "-m", "fieldscan", "scan", empty, "-o", out, "--watch"]
    command += ["--model", tmp_path / "model", "--fail-on-defect"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        try:
            wait_for(out, {})
            (empty / "cut.png").write_bytes((folder / "0.png").read_bytes()[:2000])
            shutil.copy(folder / "1.png", empty)
            wait_for(out, {"1.png": "defective"})
        finally:
            process.send_signal(ending)
        try:
            said = process.communicate(timeout=60)[0].decode()
        finally:
            process.kill()
    assert process.returncode == 3 and "1 defective, 0 clean, 1 failed" in said, said
    assert "cut.png" in (out / "report.html").read_text()
    assert_consistent(out)
