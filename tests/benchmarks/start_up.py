"""The time of a command that scans one small image, which is nearly all start-up.

Run ``python -m tests.benchmarks.start_up [--against CHECKOUT]``, to compare with another checkout
in the same run. Each figure is the least of nine, with the kernels cached and the report written.
"""

import argparse
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "datasets/sample"
ROUNDS = 9


def seconds(checkout, work, *arguments):
    """Return the elapsed and the CPU seconds of a command."""
    start, before = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command, env = [sys.executable, "-m", "fieldscan"], os.environ | {"PYTHONPATH": str(checkout)}
    subprocess.run([*command, *arguments], cwd=work, env=env, check=True, capture_output=True)
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return time.perf_counter() - start, cpu


def main(work, checkouts):
    image, costs = SAMPLE / "test/free/002.png", [[] for _ in checkouts]
    for n, checkout in enumerate(checkouts):
        seconds(checkout, work, "fit", SAMPLE / "train/good", "-o", f"{n}.model")
    for turn in range(ROUNDS):
        for n, checkout in enumerate(checkouts):
            options = "--model", f"{n}.model", "-o", f"out-{n}-{turn}"
            costs[n].append(seconds(checkout, work, "scan", image, *options))
    for checkout, cost in zip(checkouts, costs, strict=True):
        elapsed, cpu = map(min, zip(*cost, strict=True))
        print(f"{checkout}: {elapsed:.2f} s, {cpu:.2f} s of CPU")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, nargs="*", default=[])
    others = [path.absolute() for path in parser.parse_args().against]
    with TemporaryDirectory() as folder:
        main(folder, [ROOT, *others])
