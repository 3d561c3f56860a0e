"""Delays and false alarms of the strip monitor.

Run ``python -m tests.benchmarks.monitor_detection [SET ...]``. Without arguments the strips are
simulated. Each SET is a labelled set of photographs: the baseline is fitted on ``train/good``, and
the images of ``test/good`` are watched as the frames of one strip.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

from fieldscan.inspection import to_grey
from fieldscan.io.discovery import find_images
from fieldscan.io.images import read_image
from fieldscan.monitor import StripMonitor
from tests.monitor.strips import OFFSET, model_of, strip

RUNS, ONSET, MEAN_RUNS = 200, 1000, (1e3, 1e4, 1e6)
MODELS, CLEAN_COLUMNS = 10, 200_000
SLOPE = 0.01  # grey levels a column


def dead_row(seed):
    values = strip(seed, ONSET + 100)
    values[20, ONSET + seed % 32 :] = OFFSET
    return values, ONSET + seed % 32


CHANGES = {
    "drift of 0.01": lambda seed: (strip(seed, ONSET + 400, onset=ONSET, drift=0.01), ONSET),
    "30% rougher": lambda seed: (strip(seed, ONSET + 100, onset=ONSET, roughness=1.3), ONSET),
    "10% rougher": lambda seed: (strip(seed, ONSET + 400, onset=ONSET, roughness=1.1), ONSET),
    "dead row": dead_row,
}


def simulated():
    rng = np.random.default_rng(0)
    models = [model_of(strip(rng, 256, 256) for _ in range(60)) for _ in range(MODELS)]
    for name, make in CHANGES.items():
        found = []
        for seed in range(RUNS):
            values, onset = make(seed)
            if alarms := StripMonitor(models[seed % MODELS]).push(values).alarms:
                found.append((alarms[0].column - onset, abs(alarms[0].onset - onset)))
        delays, errors = np.transpose(found)
        print(
            f"{name}: {np.sum(delays >= 0)} of {RUNS} found, {np.sum(delays < 0)} alarms early; "
            f"delay {np.median(delays):.0f} (at most {delays.max()}), "
            f"onset off by {np.median(errors):.0f}"
        )
    counts = Counter()
    for model in models:
        values = strip(rng, CLEAN_COLUMNS)
        for run in MEAN_RUNS:
            counts[run] += len(StripMonitor(model, mean_run=run).push(values).alarms)
    for run in MEAN_RUNS:
        print(f"mean run {run:g}: {counts[run]} false alarms in {MODELS * CLEAN_COLUMNS} columns")


def photographs(folder):
    good, frames = (
        [
            to_grey(read_image(entry.file).to_numpy())
            for entry in find_images(folder / part / "good")
        ]
        for part in ("train", "test")
    )
    model, rows = model_of(good), min(map(len, frames))
    print(f"{folder.name}: {len(frames)} frames, {sum(f.shape[1] for f in frames)} columns")
    for run in MEAN_RUNS:
        monitor = StripMonitor(model, mean_run=run)
        readings = [monitor.push(frame[:rows], after_gap=True) for frame in frames]
        counts = Counter(alarm.method for reading in readings for alarm in reading.alarms)
        print(f"  mean run {run:g}: false alarms {dict(counts) or 'none'}")

    rougher = dead = 0
    for frame in frames:
        half, changed = frame.shape[1] // 2, frame.copy()
        changed[:, half:] += 0.3 * (frame[:, half:] - frame[:, half:].mean())
        alarms = StripMonitor(model).push(changed).alarms
        rougher += any(a.detail == "rougher" and 0 <= a.column - half < 40 for a in alarms)
        changed = frame.copy()
        changed[rows // 2, half:] = 0
        dead += any(a.method == "dead-row" for a in StripMonitor(model).push(changed).alarms)
    ramp = model.baseline.level.mean + SLOPE * np.arange(256 / SLOPE)
    (alarm,) = StripMonitor(model, methods=["level"]).push(np.tile(ramp, (rows, 1))).alarms
    print(f"  30% rougher found within 40 columns in {rougher}, a dead row in {dead}")
    print(f"  a slow drift raises the alarm at {SLOPE * alarm.column:.0f} grey levels")


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        photographs(Path(argument))
    if not sys.argv[1:]:
        simulated()
