"""What a folder costs beyond the scans, and how threads compare with processes.

Run ``python -m tests.benchmarks.folder_overhead [--count 400]``. The images are 256 x 512 PNGs, one
in ten of them scratched. Start-up is left out, and each figure is the best of three rounds.
"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from fieldscan import api
from fieldscan.batch import engines, scan_folder
from fieldscan.batch.scheduling import local_cores
from tests.batch.folders import surface
from tests.benchmarks.commands import FRAME, write_frames

ROUNDS = 3


def scan_into_new_folder(frames, model, **options):
    """Return the elapsed seconds, and this process's CPU seconds."""
    with TemporaryDirectory() as out:
        start, cpu = time.perf_counter(), time.process_time()
        scan_folder(frames, out, model, **options)
        return time.perf_counter() - start, time.process_time() - cpu


def cpu_inside_and_outside_scans(frames, model, report):
    scan, inside = api.scan, 0.0

    def timed_scan(*args, **options):
        nonlocal inside
        start = time.process_time()
        result = scan(*args, **options)
        inside += time.process_time() - start
        return result

    with patch.object(api, "scan", timed_scan):
        _, total = scan_into_new_folder(frames, model, workers=1, report=report)
    return inside, total - inside


def main(frames, count):
    with local_cores(None):
        model = api.fit([surface(10**6 + seed, shape=FRAME) for seed in range(40)])
    for report in (False, True):
        rounds = [cpu_inside_and_outside_scans(frames, model, report) for _ in range(ROUNDS)]
        inside, outside = (1000 * min(seconds) / count for seconds in zip(*rounds, strict=True))
        print(f"report={report}: CPU per image: scan {inside:.1f} ms, the rest {outside:.1f} ms")

    def elapsed(workers, use_processes):
        fewest = dict.fromkeys(engines._FEWEST_IMAGES, 0 if use_processes else count + 1)
        with patch.dict(engines._FEWEST_IMAGES, fewest):
            return scan_into_new_folder(frames, model, workers=workers, report=False)[0]

    rounds = [(elapsed(1, False), elapsed(2, False), elapsed(2, True)) for _ in range(ROUNDS)]
    one, threaded, forked = map(min, zip(*rounds, strict=True))
    print(f"throughput of two against one: {one / threaded:.2f} on threads")
    print(f"throughput of two against one: {one / forked:.2f} on processes")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=400)
    count = parser.parse_args().count
    with TemporaryDirectory() as folder:
        main(write_frames(Path(folder), range(count)), count)
