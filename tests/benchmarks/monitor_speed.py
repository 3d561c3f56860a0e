"""Speed of the strip monitor and scanner against `scan`, and the command's memory.

Run ``python -m tests.benchmarks.monitor_speed``. Strips have 2,048 rows of 16-bit grey.
"""

import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import dask
import numpy as np
import tifffile

import fieldscan
from fieldscan import StripScanner
from fieldscan.monitor import StripMonitor
from tests.benchmarks.commands import run_command
from tests.monitor.strips import strip

ROWS, COLUMNS, REPEATS, ROUNDS = 2048, 8192, (1, 10), 5


def cpu_seconds(works):
    """The least of several rounds, in which the works take turns so that they share any noise."""
    times = {name: [] for name in works}
    for _ in range(ROUNDS):
        for name, work in works.items():
            start = time.process_time()
            work()
            times[name].append(time.process_time() - start)
    return {name: min(each) for name, each in times.items()}


def push_all(kinds, model, values, width):
    watchers = [kind(model) for kind in kinds]
    for start in range(0, values.shape[1], width):
        for watcher in watchers:
            watcher.push(values[:, start : start + width])
    for watcher in watchers:
        if isinstance(watcher, StripScanner):
            watcher.finish()


def write_strips(work, values, repeats):
    """The same strip as a tiled TIFF, an array file and a folder of frames."""
    long = np.tile(values, repeats)
    tifffile.imwrite(work / "strip.tif", long, tile=(512, 512))
    np.save(work / "strip.npy", long)
    (work / "frames").mkdir(exist_ok=True)
    for index in range(repeats):
        tifffile.imwrite(work / "frames" / f"{index}.tif", values)
    return [work / name for name in ("strip.tif", "strip.npy", "frames")]


def in_python(model, values):
    works = {"scan": partial(fieldscan.scan, values, model)}
    for name, kinds, width in [
        *(("scanner", [StripScanner], width) for width in (512, 32, 1)),
        *(("monitor", [StripMonitor], width) for width in (512, 32, 1)),
        ("both", [StripScanner, StripMonitor], 512),
    ]:
        works[f"{name}, {width} columns a push"] = partial(push_all, kinds, model, values, width)
    with dask.config.set(scheduler="synchronous"):
        times = cpu_seconds(works)
    for name, seconds in times.items():
        print(
            f"{name}: {values.size / seconds / 1e6:.1f} megapixels/s, "
            f"{times['scan'] / seconds:.2f} times as fast as scan"
        )


def as_commands(model, values, work):
    for repeats in REPEATS:
        paths = write_strips(work, values, repeats)
        runs = [("monitor", path, "--flaws", "--continuous") for path in paths]
        for run in [*runs, ("scan", paths[0], "--workers", 1)]:
            cost = run_command(*run, "--model", model, "-o", work / run[0])
            print(
                f"{run[0]} {run[1].name}, {repeats * COLUMNS} columns: {cost.seconds:.1f} s, "
                f"peak {cost.megabytes:.0f} MB"
            )


def main(work):
    model = fieldscan.fit([strip(seed, 512, 256) for seed in range(1, 31)])
    values = strip(0, COLUMNS, ROWS).astype(np.uint16)
    in_python(model, values)
    model.save(work / "model")
    as_commands(work / "model", values, work)


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        main(Path(folder))
