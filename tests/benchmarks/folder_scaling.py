"""Memory and time of `fieldscan scan`, by the number of images and of workers.

Run ``python -m tests.benchmarks.folder_scaling [--counts 500 5000]``. The images are 256 x 512
PNGs, one in ten of them scratched, and the report is written. Memory is the largest process's.
"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.commands import fit_and_warm_up, run_command, write_frames


def main(work, few, many):
    model, start_up = fit_and_warm_up(work)
    print(f"one image, start-up and report included: {start_up.seconds:.2f} s")
    folders = [write_frames(work / "a", range(few)), write_frames(work / "b", range(few, many))]

    def measure(count, workers):
        out = work / f"out-{count}-{workers}"
        paths = folders if count == many else folders[:1]
        cost = run_command("scan", *paths, "-o", out, "--model", model, "--workers", workers)
        each = (cost.seconds - start_up.seconds) / count
        print(
            f"{count} images, {workers} workers: {cost.seconds:.1f} s, "
            f"{1000 * each:.1f} ms per image after start-up, peak {cost.megabytes:.0f} MB"
        )
        return cost, each

    (small, small_each), (large, large_each) = measure(few, 2), measure(many, 2)
    serial, serial_each = measure(many, 1)
    resumed = run_command("scan", *folders, "-o", work / f"out-{many}-1", "--model", model)
    print(f"the same command again, with nothing to redo: {resumed.seconds:.1f} s")
    print(f"peak memory, {many} against {few} images: {large.megabytes / small.megabytes:.2f}")
    print(f"time per image, {many} against {few} images: {large_each / small_each:.2f}")
    print(
        f"throughput, two workers against one: {serial.seconds / large.seconds:.2f} "
        f"({serial_each / large_each:.2f} after start-up)"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs=2, default=(500, 5000))
    counts = parser.parse_args().counts
    with TemporaryDirectory() as folder:
        main(Path(folder), *counts)
