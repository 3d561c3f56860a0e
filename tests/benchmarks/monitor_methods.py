"""The papers' detectors beside the running means, at equal false alarms.

Run ``python -m tests.benchmarks.monitor_methods [SET ...]``. Without arguments the frames are
simulated. Otherwise they are the ``test/good`` images of all the labelled sets together, each
watched with the model of its own set. Every method's threshold is set on the clean frames, for one
false alarm in `MEAN_RUN` columns.
"""

import sys
from pathlib import Path

import numpy as np

from fieldscan.monitor import StripMonitor, delay_curve
from tests.benchmarks.monitor_detection import good_images
from tests.monitor.strips import model_of, strip

METHODS = ("level", "jump", "ell", "texture", "texture-step", "squared-innovations")
MEAN_RUN, ONSET, COLUMNS = 10_000, 212, 512
AGE = np.maximum(np.arange(COLUMNS) - ONSET + 1, 0)
# In units of the frame's own standard deviation.
CHANGES = {
    "a step of 0.25": lambda frame: frame + 0.25 * frame.std() * (AGE > 0),
    "a step of 0.5": lambda frame: frame + 0.5 * frame.std() * (AGE > 0),
    "a drift of 0.005 a column": lambda frame: frame + 0.005 * frame.std() * AGE,
    "10% rougher": lambda frame: frame + 0.1 * (frame - frame.mean()) * (AGE > 0),
    "30% rougher": lambda frame: frame + 0.3 * (frame - frame.mean()) * (AGE > 0),
}


def paths(cases, change):
    """The size of each statistic, as an array (method, frame, column)."""
    found = [StripMonitor(model, methods=METHODS).push(change(frame)) for model, frame in cases]
    return np.abs([[reading.statistics[method] for reading in found] for method in METHODS])


def compare(cases):
    clean = paths(cases, lambda frame: frame)
    print(f"{len(cases)} frames: found within {COLUMNS - ONSET} columns (median delay)")
    for name, change in CHANGES.items():
        cells = []
        for method, quiet, loud in zip(METHODS, clean, paths(cases, change), strict=True):
            threshold, _ = delay_curve(quiet, loud, ONSET).at(MEAN_RUN)
            beyond = loud[:, ONSET:] >= threshold
            delays = beyond.argmax(axis=1)[beyond.any(axis=1)]
            cells.append(f"{method} {len(delays)} ({np.median(delays) if len(delays) else 0:.0f})")
        print(f"  {name}: {', '.join(cells)}")


def main(folders):
    cases = []
    for folder in folders:
        model = model_of(good_images(folder, "train"))
        cases += [(model, frame[:, :COLUMNS]) for frame in good_images(folder, "test")]
    if not folders:
        model = model_of(strip(10**6 + seed, COLUMNS) for seed in range(48))
        cases = [(model, strip(seed, COLUMNS)) for seed in range(400)]
    compare(cases)


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
