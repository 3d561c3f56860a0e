"""A real cluster on loopback: a scheduler in this process and two worker processes."""

import os
import signal

import pytest
import tifffile

from fieldscan import api
from fieldscan.batch import scan_folder
from fieldscan.cli import main
from tests.batch.folders import contents, fitted_model, surface, write_folder

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    fitted_model()  # compiles the kernels once, before the workers look for them
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # a scheduler always opens this port; None means 8787
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        yield cluster


def forbid_local_scans(monkeypatch):
    monkeypatch.setattr(api, "scan", lambda *a, **k: pytest.fail("it ran outside the cluster"))


def test_the_command_gives_the_same_files_on_a_cluster(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers were started elsewhere
    (write_folder(tmp_path / "in", 8) / "empty.png").touch()
    fitted_model().save("model")
    command = ["scan", "in", "--model", "model", "--coco"]
    assert main([*command, "-o", "local"]) == 1
    forbid_local_scans(monkeypatch)
    assert main([*command, "-o", "remote", "--scheduler", cluster.scheduler_address]) == 1
    assert contents(tmp_path / "remote") == contents(tmp_path / "local")


def test_the_tiles_of_a_large_image_are_shared_out(cluster, tmp_path):
    image = tmp_path / "large.tif"
    tifffile.imwrite(image, surface(0, scratched=True, shape=(2100, 2100)), tile=(256, 256))
    assert scan_folder(image, tmp_path / "local", fitted_model(), workers=2).defective
    with distributed.Client(cluster) as client, distributed.get_task_stream(client) as stream:
        scan_folder(image, tmp_path / "remote", fitted_model())
    assert len({task["worker"] for task in stream.data}) == 2
    assert contents(tmp_path / "remote") == contents(tmp_path / "local")


def test_a_worker_killed_part_way_changes_nothing(cluster, tmp_path, monkeypatch):
    folder = write_folder(tmp_path / "in", 30)
    scan_folder(folder, tmp_path / "local", fitted_model(), report=False)
    forbid_local_scans(monkeypatch)
    with distributed.Client(cluster) as client:
        address, victim = min(client.run(os.getpid).items())

        def kill(done, total):
            if done == 5:
                os.kill(victim, signal.SIGKILL)

        scan_folder(folder, tmp_path / "remote", fitted_model(), report=False, progress=kill)
        assert address not in client.nthreads()
    assert contents(tmp_path / "remote") == contents(tmp_path / "local")
