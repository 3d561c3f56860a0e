"""Time a scan and a fit with pretrained features against the built-in ones, on one core.

Run from the top of the checkout: python -m tests.benchmarks.pretrained_speed SET [--images N]
SET is a labelled set of parts. Scans are timed from the file to the mask, on N of its test images.
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import fieldscan
from fieldscan.batch.scheduling import local_cores
from tests.benchmarks.scan_speed import best_times


def scan_all(paths, model):
    for path in paths:
        fieldscan.scan(path, model)


def main(folder, count):
    paths = sorted(folder.glob("test/*/*"))
    paths = paths[:: max(len(paths) // count, 1)]
    models, fits = {}, {}
    for features in ("builtin", "dinov2"):
        fieldscan.scan(paths[0], fieldscan.fit(paths[:2], features=features))  # loads everything
        start = time.process_time()
        models[features] = fieldscan.fit(folder / "train/good", features=features)
        fits[features] = time.process_time() - start
    scans = best_times({name: partial(scan_all, paths, m) for name, m in models.items()}, rounds=2)
    for name, times, share in (("fit", fits, 1), ("scan", scans, len(paths))):
        built_in, pretrained = (times[features] / share for features in models)
        print(f"{name}: {built_in:.3g} s, and {pretrained:.3g} s: {pretrained / built_in:.2f} x")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("set", type=Path)
    parser.add_argument("--images", type=int, default=16)
    args = parser.parse_args()
    with local_cores(1), warnings.catch_warnings(action="ignore"):
        main(args.set, args.images)
