"""The time from closing a file to its row in images.csv, under `fieldscan scan --watch`.

Run ``python -m tests.benchmarks.watch_latency [--backlog 0]``. Twelve PNGs of one megapixel arrive,
every other one scratched, in a folder that already holds `backlog` small images.
"""

import argparse
import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.batch.folders import surface
from tests.benchmarks.commands import fit_and_warm_up
from tests.io.files import write_png


def main(work, backlog):
    model, _ = fit_and_warm_up(work)
    camera, table = work / "camera", work / "out/images.csv"
    camera.mkdir()
    for seed in range(backlog):
        write_png(camera / f"earlier-{seed}.png", surface(seed))
    command = [sys.executable, "-m", "fieldscan", "scan", camera, "-o", table.parent, "--watch"]
    delays = []
    with subprocess.Popen([*command, "--model", model], stderr=subprocess.PIPE) as process:
        next(line for line in process.stderr if b"Watching" in line)
        for seed in range(12):
            time.sleep(0.5)
            name = f"new-{seed}.png"
            write_png(camera / name, surface(seed, scratched=seed % 2, shape=(1000, 1000)))
            closed = time.perf_counter()
            while name.encode() not in table.read_bytes() and process.poll() is None:
                time.sleep(0.01)
            delays.append(time.perf_counter() - closed)
        process.send_signal(signal.SIGINT)
        process.communicate()
    assert process.returncode == 0
    print(
        f"seconds to the row: first {delays[0]:.2f}, median {statistics.median(delays):.2f}, "
        f"longest {max(delays):.2f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backlog", type=int, default=0)
    with TemporaryDirectory() as folder:
        main(Path(folder), parser.parse_args().backlog)
