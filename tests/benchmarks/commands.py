"""Time a fieldscan command in a process of its own, and make images for it."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np

from tests.batch.folders import surface
from tests.io.files import write_png

FRAME = (256, 512)

# A child starts with its parent's peak memory, so the command is started from a small process.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
run = subprocess.run([sys.executable, "-m", "fieldscan", *sys.argv[1:]], capture_output=True)
seconds = time.perf_counter() - start
if run.returncode:
    sys.exit(run.stderr.decode())
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(seconds, peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def run_command(*arguments):
    command = [sys.executable, "-c", _LAUNCHER, *map(str, arguments)]
    return Cost(*map(float, subprocess.check_output(command).split()))


def write_frames(folder, seeds, flawed_every=10):
    for seed in seeds:
        scratched = bool(flawed_every) and seed % flawed_every == 0
        write_png(folder / f"{seed}.png", surface(seed, scratched=scratched, shape=FRAME))
    return folder


def fit_and_warm_up(work):
    """Return a model file, and the cost of scanning one frame with it, which is mostly start-up."""
    good = write_frames(work / "good", np.arange(40) + 10**6, flawed_every=0)
    run_command("fit", good, "-o", work / "model")
    frame = write_frames(work / "one", [0])
    costs = [
        run_command("scan", frame, "-o", work / f"warm-{i}", "--model", work / "model")
        for i in range(3)
    ]
    return work / "model", min(costs, key=lambda cost: cost.seconds)
