"""A real cluster on loopback: a scheduler in this process and two worker processes."""

import gc
import os
import signal
import sys

import dask.array
import numpy as np
import pytest
import tifffile
import xarray as xr

import fieldscan
from fieldscan import FieldscanError
from fieldscan.api import stacks
from fieldscan.batch import job, scan_folder
from fieldscan.cli import main
from tests.batch.folders import contents, fitted_model, image_rows, surface, write_folder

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
    for module in (job, stacks):
        monkeypatch.setattr(module, "scan_with", lambda *a: pytest.fail("not on the cluster"))


@pytest.mark.slow
def test_the_command_gives_the_same_files_on_a_cluster(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers were started elsewhere
    (write_folder(tmp_path / "in", 8) / "empty.png").touch()
    fitted_model().save("model")
    command = ["scan", "in", "--model", "model", "--coco"]
    assert main([*command, "-o", "local"]) == 1
    forbid_local_scans(monkeypatch)
    assert main([*command, "-o", "remote", "--scheduler", cluster.scheduler_address]) == 1
    assert contents(tmp_path / "remote") == contents(tmp_path / "local")


@pytest.mark.slow
def test_the_tiles_of_a_large_image_are_shared_out(cluster, tmp_path):
    image = tmp_path / "large.tif"
    tifffile.imwrite(image, surface(0, scratched=True, shape=(2100, 2100)), tile=(256, 256))
    assert scan_folder(image, tmp_path / "local", fitted_model(), workers=2).defective
    with distributed.Client(cluster) as client, distributed.get_task_stream(client) as stream:
        scan_folder(image, tmp_path / "remote", fitted_model())
    assert len({task["worker"] for task in stream.data}) == 2
    assert contents(tmp_path / "remote") == contents(tmp_path / "local")


@pytest.mark.parametrize("tile_size", [None, 128])
def test_a_persisted_image_is_scanned(cluster, tile_size):
    image = surface(0, scratched=True, shape=(256, 300))
    expected = fieldscan.scan(image, fitted_model(), tile_size=tile_size)
    with distributed.Client(cluster):
        persisted = xr.DataArray(dask.array.from_array(image, chunks=100)).persist()
        xr.testing.assert_identical(
            fieldscan.scan(persisted, fitted_model(), tile_size=tile_size), expected
        )


def test_a_stack_is_scanned_and_stored_by_the_workers(cluster, tmp_path, monkeypatch):
    stack = xr.DataArray(np.stack([surface(seed, scratched=seed % 2) for seed in range(6)]))
    expected = fieldscan.scan_stack(stack, fitted_model())
    forbid_local_scans(monkeypatch)
    with distributed.Client(cluster):
        result = fieldscan.scan_stack(stack.chunk(dim_0=2).persist(), fitted_model())
        result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "result.nc"), expected)


def test_a_worker_holds_one_model_however_many_chunks_it_scans(cluster):
    def models():
        gc.collect()
        return sum(isinstance(each, fieldscan.Model) for each in gc.get_objects())

    stack = xr.DataArray(np.stack([surface(seed) for seed in range(12)])).chunk(dim_0=1)
    with distributed.Client(cluster) as client:
        before = client.run(models)
        result = fieldscan.scan_stack(stack, fitted_model()).persist()
        distributed.wait(result)
        assert all(count <= before[worker] + 1 for worker, count in client.run(models).items())


def test_a_worker_without_fieldscan_or_with_another_is_named(cluster, folder, out, monkeypatch):
    def hide():
        sys.modules["hidden"] = sys.modules.pop("fieldscan.version", None)
        sys.modules["fieldscan.version"] = None

    def restore():
        del sys.modules["fieldscan.version"]
        if hidden := sys.modules.pop("hidden"):
            sys.modules["fieldscan.version"] = hidden

    with distributed.Client(cluster) as client:
        client.run(hide)
        try:
            with pytest.raises(FieldscanError, match=r"worker at tcp.* cannot import fieldscan"):
                scan_folder(folder, out, fitted_model())
        finally:
            client.run(restore)
        monkeypatch.setattr("fieldscan.batch.folder.__version__", "99")
        with pytest.raises(FieldscanError, match=r"worker at tcp.* instead of 99"):
            scan_folder(folder, out, fitted_model())


@pytest.mark.slow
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


def make_fatal(client, names, log):
    """Have the workers, and those that replace them, die at these images."""

    class Fatal(distributed.WorkerPlugin):
        def setup(self, worker):
            from fieldscan.batch.job import Job

            def run_or_die(job, entry, run=Job.run):
                if entry.name in names:
                    with log.open("a") as file:
                        print(entry.name, file=file)
                    os._exit(1)
                return run(job, entry)

            Job.run = run_or_die

    client.register_plugin(Fatal(), name="fatal")


@pytest.mark.slow
def test_a_fatal_image_is_tried_twice_and_fails_alone(cluster, tmp_path, out):
    with distributed.Client(cluster) as client:
        make_fatal(client, ["fatal.png"], tmp_path / "log")
        folder = write_folder(tmp_path / "in", 10)
        (folder / "3.png").rename(folder / "fatal.png")
        assert scan_folder(folder, out, fitted_model(), report=False).failed == 1
    assert "died twice" in image_rows(out)["fatal.png"]["error"]
    assert (tmp_path / "log").read_text().split() == ["fatal.png"] * 2


@pytest.mark.slow
def test_workers_that_only_die_end_the_run(cluster, tmp_path, folder, out, monkeypatch):
    monkeypatch.setattr("fieldscan.batch.cluster._PATIENCE_SECONDS", 0)
    with distributed.Client(cluster) as client:
        make_fatal(client, [file.name for file in folder.iterdir()], tmp_path / "log")
        with pytest.raises(FieldscanError, match="workers keep dying"):
            scan_folder(folder, out, fitted_model(), report=False)
