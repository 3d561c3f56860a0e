"""Local worker processes. Scripts run in a fresh interpreter, whose single thread allows a fork."""

import os
import signal
import subprocess
import sys
import time

import pytest

from fieldscan.batch import processes, scan_folder
from tests.batch.folders import (
    assert_consistent,
    contents,
    fitted_model,
    image_rows,
    write_folder,
)

COUNT = 40
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only on Linux")


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A folder with images, a model, and the results of one worker."""
    work = tmp_path_factory.mktemp("processes")
    fitted_model().save(work / "model")
    scan_folder(write_folder(work / "in", COUNT), work / "serial", work / "model", workers=1)
    return work


def run_script(work, out, source):
    """Run a script that has no guard against being imported, and return what it printed."""
    script = out.with_suffix(".py")
    script.write_text(
        "from fieldscan.batch import job, processes, scan_folder\n"
        f"{source}\nscan_folder('in', {str(out)!r}, 'model', workers=2, progress=progress)"
    )
    run = subprocess.run([sys.executable, script], cwd=work, capture_output=True, timeout=120)
    assert run.returncode == 0 and b"Traceback" not in run.stderr, run.stderr.decode()
    return run.stdout.decode().split()


def test_spawned_workers_give_the_same_files_and_do_not_rerun_the_script(work, tmp_path):
    source = """
import multiprocessing, threading
print("started")
threading.Thread(target=threading.Event().wait, daemon=True).start()
processes._FEWEST_IMAGES["spawn"] = 0
def progress(done, total):
    if done == 20:
        print(*(type(child).__name__ for child in multiprocessing.active_children()))
"""
    assert run_script(work, tmp_path / "out", source) == ["started", *["SpawnProcess"] * 2]
    assert contents(tmp_path / "out") == contents(work / "serial")


@linux_only
def test_only_an_image_that_keeps_killing_its_worker_fails(work, tmp_path):
    source = """
import multiprocessing, os
run = job.Job.run
job.Job.run = lambda self, entry: os._exit(1) if entry.name == "21.png" else run(self, entry)
def progress(done, total):
    if done == 5:
        multiprocessing.active_children()[0].kill()
"""
    run_script(work, tmp_path / "out", source)
    assert_consistent(tmp_path / "out")
    found, expected = image_rows(tmp_path / "out"), image_rows(work / "serial")
    assert "died" in found.pop("21.png")["error"]
    del expected["21.png"]
    assert found == expected


def test_threads_stand_in_where_no_process_can_start(work, tmp_path, monkeypatch, caplog):
    def refuse(*args):
        raise OSError("no semaphores")

    monkeypatch.setitem(processes._FEWEST_IMAGES, "spawn", 0)
    monkeypatch.setattr(processes, "ProcessPoolExecutor", refuse)
    with caplog.at_level("INFO", "fieldscan"):
        scan_folder(work / "in", tmp_path, work / "model", workers=2)
    assert "no semaphores" in caplog.text
    assert contents(tmp_path) == contents(work / "serial")


@linux_only
@pytest.mark.parametrize("stop", ["kill", "ctrl-c"])
def test_a_stopped_command_leaves_no_worker_and_is_finished_by_the_next(work, tmp_path, stop):
    command = [sys.executable, "-m", "fieldscan", "scan", "in", "--model", "model", "-o", tmp_path]
    with subprocess.Popen(
        [*command, "--workers", "2"], cwd=work, stderr=subprocess.PIPE, start_new_session=True
    ) as process:
        while process.poll() is None and len(list(tmp_path.glob("masks/*.png"))) < 4:
            time.sleep(0.002)
        if stop == "kill":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        messages = process.communicate(timeout=60)[1].decode()  # it ends when the workers have
    assert "Traceback" not in messages
    if stop == "kill":
        (tmp_path / "masks/.fieldscan-0123.part").write_bytes(b"as if killed while writing")
    else:
        assert process.returncode == 130 and "same command again" in messages
    assert 3 <= scan_folder(work / "in", tmp_path, work / "model", workers=1).reused < COUNT
    assert contents(tmp_path) == contents(work / "serial")
