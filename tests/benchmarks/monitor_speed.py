"""Speed of the strip monitor and scanner against `scan`, and the command's memory.

Run ``python -m tests.benchmarks.monitor_speed``. Strips have 2,048 rows of 16-bit grey.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import dask
import numpy as np
import tifffile

import fieldscan
from fieldscan import StripScanner
from fieldscan.monitor import StripMonitor
from fieldscan.monitor.baseline import fit_baseline
from tests.benchmarks.commands import run_command
from tests.monitor.strips import strip

ROWS, COLUMNS, REPEATS = 2048, 8192, (1, 10)


def cpu_seconds(work):
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def push_all(watchers, values, width):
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


def main(work):
    good = [strip(seed, 512, 256) for seed in range(1, 31)]
    model, values = fieldscan.fit(good), strip(0, COLUMNS, ROWS).astype(np.uint16)
    each = cpu_seconds(lambda: fit_baseline(good)) / len(good)
    print(f"baseline: {1000 * each:.1f} ms for a 256 x 512 image")
    with dask.config.set(scheduler="synchronous"):
        scanning = cpu_seconds(lambda: fieldscan.scan(values, model))
    print(f"scan: {values.size / scanning / 1e6:.1f} megapixels/s")
    for name, kinds, width in [
        *(("monitor", [StripMonitor], width) for width in (512, 32, 8, 1)),
        *(("scanner", [StripScanner], width) for width in (512, 1)),
        ("both", [StripScanner, StripMonitor], 512),
    ]:
        part = values[:, : 512 * width] if kinds == [StripMonitor] else values
        seconds = cpu_seconds(
            lambda k=kinds, p=part, w=width: push_all([e(model) for e in k], p, w)
        )
        speed = part.size / seconds
        print(
            f"{name}, {width} columns a push: {speed / 1e6:.1f} megapixels/s, "
            f"{speed * scanning / values.size:.2f} times as fast as scan"
        )

    model.save(work / "model")
    for repeats in REPEATS:
        for path in write_strips(work, values, repeats):
            cost = run_command(
                "monitor",
                path,
                "--model",
                work / "model",
                "-o",
                work / "out",
                "--flaws",
                "--continuous",
            )
            print(
                f"{path.name}, {repeats * COLUMNS} columns: {cost.seconds:.1f} s, "
                f"peak {cost.megabytes:.0f} MB"
            )


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        main(Path(folder))
