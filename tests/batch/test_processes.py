"""Local worker processes. Scripts run in a fresh interpreter, whose single thread allows a fork."""

import os
import signal
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from fieldscan.batch import engines, scan_folder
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
        "from fieldscan.batch import engines, job, scan_folder\n"
        f"{source}\nscan_folder('in', {str(out)!r}, 'model', workers=2, progress=progress)"
    )
    run = subprocess.run([sys.executable, script], cwd=work, capture_output=True, timeout=120)
    assert run.returncode == 0 and b"Traceback" not in run.stderr, run.stderr.decode()
    return run.stdout.decode().split()


@pytest.mark.slow
def test_spawned_workers_give_the_same_files_and_do_not_rerun_the_script(work, tmp_path):
    source = """
import multiprocessing, threading
print("started")
threading.Thread(target=threading.Event().wait, daemon=True).start()
engines._FEWEST_IMAGES["loky"] = 0
def progress(done, total):
    if done == 20:
        print(*(type(child).__name__ for child in multiprocessing.active_children()))
"""
    assert run_script(work, tmp_path / "out", source) == ["started", *["LokyProcess"] * 2]
    assert contents(tmp_path / "out") == contents(work / "serial")


@linux_only
@pytest.mark.parametrize("fatal", [["0.png"], ["21.png", "22.png", "39.png"]])
@pytest.mark.slow
def test_an_image_that_kills_its_worker_is_tried_twice_and_fails_alone(work, tmp_path, fatal):
    source = f"""
import os, loky
run, pool = job.Job.run, loky.ProcessPoolExecutor
def run_or_die(self, entry):
    os.write(1, entry.name.encode() + b" ")
    return os.kill(os.getpid(), 9) if entry.name in {fatal} else run(self, entry)
def counted_pool(*args, **options):
    os.write(1, b"pool ")
    return pool(*args, **options)
job.Job.run, loky.ProcessPoolExecutor, progress = run_or_die, counted_pool, None
engines._start_method = lambda: "fork"  # a spawned worker would not have `run_or_die`
"""
    starts = Counter(run_script(work, tmp_path / "out", source))
    assert starts.pop("pool") <= 1 + 2 * len(fatal)
    assert max(starts.values()) == 2 == starts[fatal[0]]
    assert_consistent(tmp_path / "out")
    found, expected = image_rows(tmp_path / "out"), image_rows(work / "serial")
    for name in fatal:
        assert "died twice" in found.pop(name)["error"]
        del expected[name]
    assert found == expected


@linux_only
@pytest.mark.slow
def test_a_worker_killed_from_outside_changes_nothing(work, tmp_path):
    source = """
import multiprocessing
def progress(done, total):
    if done == 5:
        multiprocessing.active_children()[0].kill()
"""
    run_script(work, tmp_path / "out", source)
    assert contents(tmp_path / "out") == contents(work / "serial")


def test_windows_gets_no_more_processes_than_it_can_wait_for(monkeypatch):
    sizes = []

    def pool(size, **options):
        sizes.append(size)
        return ThreadPoolExecutor(1)

    monkeypatch.setattr("loky.ProcessPoolExecutor", pool)
    monkeypatch.setattr(engines, "sys", SimpleNamespace(platform="win32"))
    engines.local_engine(SimpleNamespace(warm_up=int), 10**4, 64, None)
    assert sizes == [61]


def test_threads_stand_in_where_no_process_can_start(work, tmp_path, monkeypatch, caplog):
    def refuse(*args, **options):
        raise OSError("no semaphores")

    monkeypatch.setitem(engines._FEWEST_IMAGES, "loky", 0)
    monkeypatch.setattr("loky.ProcessPoolExecutor", refuse)
    with caplog.at_level("INFO", "fieldscan"):
        scan_folder(work / "in", tmp_path, work / "model", workers=2)
    assert "no semaphores" in caplog.text
    assert contents(tmp_path) == contents(work / "serial")


@linux_only
@pytest.mark.parametrize("stop", ["kill", "ctrl-c"])
@pytest.mark.slow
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
