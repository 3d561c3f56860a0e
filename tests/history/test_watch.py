"""What befalls a watched folder, and what the history then says."""

import errno
import hashlib
import io
import shutil
import sys
import threading
import time

import numpy as np
import pytest
import tifffile
from PIL import Image
from watchdog import events

from fieldscan import FieldscanWarning
from fieldscan.batch.arrivals import Arrivals
from fieldscan.batch.job import Job
from tests.batch.folders import SHAPE, fitted_model, image_rows, mask, surface
from tests.batch.test_watch import wait_for, watching
from tests.history.entries import eventually, table, verdicts
from tests.io.files import write_png

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who is writing")


@pytest.fixture
def camera(tmp_path, monkeypatch):
    monkeypatch.setattr("fieldscan.batch.listing._SECONDS_BETWEEN_SEARCHES", 0.05)
    monkeypatch.setattr("fieldscan.batch.arrivals._UNANNOUNCED_SECONDS", 0.15)
    monkeypatch.setattr("fieldscan.batch.arrivals._SECONDS_BETWEEN_SAMPLES", 0.05)
    (tmp_path / "camera").mkdir()
    return tmp_path / "camera"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def expect(out, *expected):
    eventually(lambda: verdicts(out), list(expected), 20)


def half_written(path):
    """A good image of which only the upper half is there, so that it looks defective."""
    pixels = np.lib.format.open_memmap(path, "w+", np.uint8, SHAPE)
    pixels[:] = 141
    pixels[:32] = surface(0)[:32]
    pixels[40:44, 20:70] = 0
    return pixels


def test_every_verdict_and_mask_outlasts_its_file_and_the_watch(camera, out):
    with watching(camera, out):
        write_png(camera / "a.png", surface(1, scratched=True))
        expect(out, first := ("a.png", "defective"))
        wait_for(out, dict([first]))
        flawed, found = (camera / "a.png").read_bytes(), mask(out, "a.png")
        (camera / "a.png").rename(camera / "a.png.done")
        time.sleep(0.3)
        assert image_rows(out)["a.png"]["status"] == "defective"
        write_png(camera / "a.png", surface(0))
        expect(out, first, second := ("a.png", "clean"))
        (camera / "a.png").unlink()
        write_png(camera / "a.png", surface(0))  # the same bytes, but another part
        expect(out, first, second, second)
        (camera / "a.png").touch()
        time.sleep(0.3)
    before = table(out)
    with watching(camera, out):
        wait_for(out, dict([second]))
    shutil.rmtree(camera)
    camera.mkdir()
    with watching(camera, out):
        wait_for(out, {})
    assert table(out) == before and len(before) == 3
    assert before[0]["digest"] == hashlib.sha256(flawed).hexdigest()
    assert before[0]["model"] == fitted_model().fingerprint
    (stored,) = table(out, "masks")
    np.testing.assert_array_equal(Image.open(io.BytesIO(stored["png"])), found)
    assert (out / "history.files" / table(out, "images")[0]["file"]).read_bytes() == flawed


def test_each_file_that_goes_unscanned_is_an_error(camera, out, monkeypatch):
    run, busy, gone = Job.run, threading.Event(), threading.Event()
    monkeypatch.setattr(Job, "run", lambda *a, **k: (busy.set(), gone.wait(20), run(*a, **k))[2])
    with watching(camera, out) as summary:
        wait_for(out, {})
        for seed in range(60):
            write_png(camera / f"{seed}.png", surface(seed))
            if seed == 9:  # these are waiting for a scan, and the others were not even listed
                assert busy.wait(20)
        write_png(camera / "part.png", surface(0))
        (camera / "part.png").rename(camera / "whole.png")
        for name in (".hidden.png", "notes.txt"):
            (camera / name).write_text("no image")
            (camera / name).unlink()
        for seed in range(60):
            (camera / f"{seed}.png").unlink()
        gone.set()
        expected = {f"{seed}.png": "error" for seed in range(60)} | {"whole.png": "clean"}
        wait_for(out, expected)
    assert sorted(verdicts(out)) == sorted(expected.items())
    assert summary.result().failed == 60
    assert "before it could be scanned" in image_rows(out)["3.png"]["error"]


@on_linux
@pytest.mark.parametrize("case", ["plain", "linked root", "new folder", "opened before the watch"])
@pytest.mark.slow
def test_a_writer_that_pauses_is_waited_for(camera, out, tmp_path, case):
    root, name = camera, "night/a.npy" if case == "new folder" else "a.npy"
    if case == "linked root":
        (root := tmp_path / "link").symlink_to(camera)
    if case == "opened before the watch":
        pixels = half_written(camera / "a.npy")
    with watching(root, out):
        wait_for(out, {})
        if case != "opened before the watch":
            (camera / name).parent.mkdir(exist_ok=True)
            pixels = half_written(camera / name)
        (camera / name).read_bytes()  # a reader that closes it is not its writer
        time.sleep(0.6)
        pixels[:] = surface(0)
        del pixels
        expect(out, (name, "clean"))


@on_linux
@pytest.mark.filterwarnings("ignore:.*model mismatch")
def test_a_mapped_file_is_judged_again_when_its_bytes_change(camera, out, monkeypatch):
    monkeypatch.setattr("fieldscan.batch.arrivals.PATIENCE_SECONDS", 0.3)
    with watching(camera, out):
        wait_for(out, {})
        pixels = half_written(camera / "a.npy")
        expect(out, bad := ("a.npy", "defective"))
        pixels[:] = surface(0)  # no event tells of this, and the file's dates stay as they are
        expect(out, bad, good := ("a.npy", "clean"))
        whole = hashlib.sha256((camera / "a.npy").read_bytes()).hexdigest()
        pixels[:] = surface(1, scratched=True)
        del pixels
        expect(out, bad, good, bad)
        wait_for(out, dict([bad]))
    assert table(out)[1]["digest"] == whole


@on_linux
def test_a_mapped_file_is_still_followed_when_two_openings_are_told_as_one(camera):
    """The system merges like events that follow each other, so closings can outnumber openings."""
    file, arrivals = camera / "a.npy", Arrivals(lambda file: True)
    pixels, opened, read = half_written(file), events.FileOpenedEvent, events.FileClosedNoWriteEvent
    for event in (opened, events.FileModifiedEvent):
        arrivals.on_any_event(event(str(file)))
    time.sleep(0.1)  # until its bytes are first compared
    assert arrivals.changed() == [file]
    arrivals.take(file)
    for event in (opened, read, read):
        arrivals.on_any_event(event(str(file)))
    assert arrivals.changed() == []
    pixels[:] = surface(0)
    eventually(arrivals.changed, [file], 5)


def test_a_store_waits_for_its_last_chunk(camera, out):
    zarr = pytest.importorskip("zarr")
    with watching(camera, out):
        wait_for(out, {})
        store = zarr.create_array(camera / "a.zarr", shape=SHAPE, chunks=(8, 96), dtype="u1")
        store[:56] = surface(0)[:56]
        time.sleep(0.7)
        store[56:] = surface(0)[56:]
        expect(out, ("a.zarr", "clean"))
    np.testing.assert_array_equal(np.load(next(out.glob("history.files/images/*/*"))), surface(0))


def test_a_growing_stack_enters_each_page_once(camera, out):
    pages = [surface(0), surface(1, scratched=True), surface(2)]
    with watching(camera, out):
        for page in pages[:2]:
            tifffile.imwrite(camera / "a.tif", page, append=True)
        eventually(lambda: len(verdicts(out) or ()), 2)
        tifffile.imwrite(camera / "a.tif", pages[2], append=True)
        wait_for(out, expected := {"a.tif#1": "clean", "a.tif#2": "defective", "a.tif#3": "clean"})
    assert sorted(verdicts(out)) == [*expected.items()]


def test_a_file_that_is_overwritten_again_and_again_ends_with_its_last_verdict(camera, out):
    large = np.tile(surface(0), (8, 8))
    with watching(camera, out):
        wait_for(out, {})
        for pause in np.linspace(0.08, 0.16, 8):
            tifffile.imwrite(camera / "a.tif", large)
            time.sleep(pause)
        tifffile.imwrite(camera / "a.tif", surface(1, scratched=True))
        last = hashlib.sha256((camera / "a.tif").read_bytes()).hexdigest()
        eventually(lambda: [row["digest"] for row in table(out)[-1:]], [last])
    assert ("a.tif", "error") not in verdicts(out)


def test_without_events_the_search_goes_on(camera, out, monkeypatch):
    def refuse(observer):
        raise OSError(errno.ENOSPC, "inotify watch limit reached")

    monkeypatch.setattr("fieldscan.batch.arrivals.Observer.start", refuse)
    with pytest.warns(FieldscanWarning, match="inotify watch limit"), watching(camera, out):
        wait_for(out, {})
        write_png(camera / "a.png", surface(0))
        expect(out, ("a.png", "clean"))
