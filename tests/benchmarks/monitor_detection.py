"""Delays and false alarms of the strip monitor.

Run ``python -m tests.benchmarks.monitor_detection [SET ...]``. Without arguments the strips are
simulated. Each SET is a labelled set of photographs: the baseline is fitted on ``train/good``, and
the images of ``test/good`` are watched as the frames of one strip.
"""

import sys
from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from fieldscan.inspection import to_grey
from fieldscan.io.discovery import find_images
from fieldscan.io.images import read_image
from fieldscan.monitor import StripMonitor
from tests.monitor.strips import OFFSET, model_of, strip

RUNS, ONSET, MEAN_RUNS = 200, 1000, (1e3, 1e4, 1e6)
MODELS, CLEAN_COLUMNS = 10, 100_000
SLOPE = 0.01  # grey levels a column
WITHIN = 300  # columns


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


def faulty_rows(count, change):
    def spoil(frame, onset, rng):
        first = rng.integers(len(frame) - count + 1)
        part = frame[first : first + count, onset:]
        part[:] = change(part, rng)
        return f"row {first} " if count == 1 else f"rows {first}-{first + count - 1} "

    return spoil


def faulty_frame(change, detail):
    def spoil(frame, onset, rng):
        frame[:, onset:] = change(frame)[:, onset:]
        return detail

    return spoil


def tilted(share):
    return faulty_frame(lambda f: f * np.linspace(1 - share, 1 + share, len(f))[:, None], "rows 0-")


# Each changes a frame in place, and returns what the alarm must say.
FAULTS = {
    "a row at half gain": faulty_rows(1, lambda part, rng: 0.5 * part),
    "a row at 80%": faulty_rows(1, lambda part, rng: 0.8 * part),
    "a black row, noise of 3": faulty_rows(1, lambda part, rng: rng.normal(8, 3, part.shape)),
    "a row stuck at its mean, noise of 3": faulty_rows(
        1, lambda p, r: r.normal(p.mean(), 3, p.shape)
    ),
    "eight rows at 70%": faulty_rows(8, lambda part, rng: 0.7 * part),
    "a tilt of +-10%": tilted(0.1),
    "a tilt of +-5%": tilted(0.05),
    "30% rougher": faulty_frame(lambda f: f + 0.3 * (f - f.mean()), "rougher"),
    "10% darker": faulty_frame(lambda f: 0.9 * f, "darker"),
}


def good_images(folder, part):
    entries = find_images(folder / part / "good")
    return [to_grey(read_image(entry.file).to_numpy()) for entry in entries]


def delay(alarms, onset, detail):
    delays = [alarm.column - onset for alarm in alarms if detail in f"{alarm.detail} "]
    return min((each for each in delays if 0 <= each < WITHIN), default=np.nan)


def report(name, delays):
    found = np.isfinite(delays)
    typical = f", median delay {np.nanmedian(delays):.0f}" if found.any() else ""
    print(f"  {name}: {found.sum()} of {len(delays)}{typical}")


def photographs(folder):
    model, frames = model_of(good_images(folder, "train")), good_images(folder, "test")
    rows, rng = min(map(len, frames)), np.random.default_rng(0)
    frames = [frame[:rows] for frame in frames]
    print(f"{folder.name}: {len(frames)} frames, {sum(f.shape[1] for f in frames)} columns")
    for run in MEAN_RUNS:
        monitor = StripMonitor(model, mean_run=run)
        readings = [monitor.push(frame, after_gap=True) for frame in frames]
        counts = Counter(alarm.method for reading in readings for alarm in reading.alarms)
        print(f"  mean run {run:g}: false alarms {dict(counts) or 'none'}")

    for name, spoil in FAULTS.items():
        delays = []
        for frame in map(np.copy, frames):
            onset = rng.integers(128, 212)
            detail = spoil(frame, onset, rng)
            delays.append(delay(StripMonitor(model).push(frame.round()).alarms, onset, detail))
        report(name, delays)
    for blur in (0.6, 1, 2):
        delays = []
        for sharp, frame in zip(np.roll(range(len(frames)), 1), frames, strict=True):
            monitor = StripMonitor(model)
            monitor.push(frames[sharp])
            alarms = monitor.push(gaussian_filter(frame, blur).round(), after_gap=True).alarms
            delays.append(delay(alarms, frames[sharp].shape[1], "blurred"))
        report(f"a blur of {blur} from the start of a frame", delays)
    glitched = []
    for frame, value in product(frames, (0, 255, None)):
        place = np.s_[:, (start := rng.integers(128, 300)) : start + 2]
        spoilt = frame.copy()
        spoilt[place] = rng.uniform(0, 255, (rows, 2)) if value is None else value
        before, after = (len(StripMonitor(model).push(each).alarms) for each in (frame, spoilt))
        glitched.append(after > before)
    print(f"  a glitch of two columns adds an alarm in {sum(glitched)} of {len(glitched)}")
    ramp = model.baseline.level.mean + SLOPE * np.arange(256 / SLOPE)
    alarm, *_ = StripMonitor(model, methods=["level"]).push(np.tile(ramp, (rows, 1))).alarms
    print(f"  a slow drift raises the alarm at {SLOPE * alarm.column:.0f} grey levels")


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        photographs(Path(argument))
    if not sys.argv[1:]:
        simulated()
