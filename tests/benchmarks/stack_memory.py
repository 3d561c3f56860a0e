"""Memory of `scan_stack` from a zarr store to a zarr store, by the number of frames.

Run ``python -m tests.benchmarks.stack_memory [--counts 200 2000] [--chunk 10]``. Frames are
256 x 512, one in ten of them scratched. Each count gets a fresh process with a LocalCluster of two
workers, and each of its frames is compared with `scan`.
"""

import argparse
import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr
from distributed import Client, LocalCluster

import fieldscan
from tests.batch.folders import surface
from tests.benchmarks.commands import FRAME


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def prepare(work, count, chunk):
    fieldscan.fit([surface(10**6 + seed, shape=FRAME) for seed in range(40)]).save(work / "model")
    frames = [surface(seed, scratched=seed % 10 == 0, shape=FRAME) for seed in range(count)]
    stack = xr.DataArray(np.stack(frames), dims=("time", "y", "x"), name="grey")
    stack.chunk(time=chunk).to_zarr(work / "stack.zarr", consolidated=False)
    fieldscan.scan(frames[0], work / "model")  # so that no worker has to compile


def measure(work, count):
    warnings.filterwarnings("ignore", "Consolidated metadata")
    stack = xr.open_zarr(work / "stack.zarr", consolidated=False)["grey"][:count]
    model, store = fieldscan.load_model(work / "model"), work / f"result-{count}.zarr"
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        start = time.perf_counter()
        fieldscan.scan_stack(stack, model).to_zarr(store)
        seconds = time.perf_counter() - start
        peaks = [peak_megabytes(), *client.run(peak_megabytes).values()]
        cpu = sum(client.run(time.process_time).values())
    result = xr.open_zarr(store)
    for start in range(0, count, 100):
        frames, found = (
            each.isel(time=slice(start, start + 100)).load() for each in (stack, result)
        )
        for frame, labels, score in zip(frames, found["labels"], found["score"], strict=True):
            alone = fieldscan.scan(frame, model)
            np.testing.assert_array_equal(labels, alone["labels"])
            assert float(score) == alone.attrs["score"]
    print(
        f"{count} frames: {seconds:.0f} s, {cpu:.0f} s of the workers' CPU time, "
        f"{len(fieldscan.defect_table(result))} flaws; peak MB of "
        f"client and scheduler {peaks[0]:.0f}, of the workers {peaks[1]:.0f} and {peaks[2]:.0f}"
    )
    return sum(peaks)


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs=2, default=(200, 2000))
    parser.add_argument("--chunk", type=int, default=10, help="frames per chunk")
    args = parser.parse_args()
    with TemporaryDirectory() as folder:
        in_new_process(prepare, Path(folder), max(args.counts), args.chunk)
        few, many = (in_new_process(measure, Path(folder), count) for count in args.counts)
    print(f"memory of all processes, {args.counts[1]} against {args.counts[0]}: {many / few:.2f}")
