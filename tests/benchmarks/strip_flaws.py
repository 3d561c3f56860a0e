"""The strip scanner against `scan` on the same pixels, and its false flaws.

Run ``python -m tests.benchmarks.strip_flaws [SET ...]``. Without arguments the strips are
simulated. Each SET is a labelled set of photographs of one height: the model is fitted on
``train/good``, and the test images are taken as separate frames, shifted against the windows, and
joined into one strip.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import fieldscan
from fieldscan import StripScanner
from fieldscan.io.discovery import find_images
from fieldscan.io.images import read_image
from tests.monitor.strips import GAIN, strip

RUNS = (7_500, 100_000, 1_000_000)  # the first is the default


def streamed(model, frames, **options):
    scanner = StripScanner(model, **options)
    found = [flaw for frame in frames for flaw in scanner.push(frame, after_gap=True)]
    return [flaw for flaw in found + scanner.finish() if not flaw.ongoing]


def compare(name, model, frames, truth):
    """Count the flaws of `scan` that touch a true one, and those that the stream's boxes touch."""
    found, covered = streamed(model, frames), np.zeros(truth.shape, bool)
    for flaw in found:
        covered[flaw.min_row : flaw.max_row + 1, flaw.min_column : flaw.max_column + 1] = True
    counts, start = np.zeros(4, int), 0
    for frame in frames:
        labels, part = fieldscan.scan(frame, model)["labels"].values, np.s_[:, start:]
        true, seen = (set(labels[m[part][:, : labels.shape[1]]]) - {0} for m in (truth, covered))
        counts += len(true & seen), len(true), len(seen), labels.max()
        start += labels.shape[1]
    lag = max((flaw.reported_at - flaw.max_column for flaw in found), default=0)
    print(
        "  {}: {} of scan's {} true flaws, {} of all its {}; ".format(name, *counts)
        + f"{len(found)} reported, at most {lag} columns after their end"
    )


def false_flaws(cases, runs):
    """`cases` are pairs of a model and its clean frames."""
    columns = sum(frame.shape[1] for _, frames in cases for frame in frames)
    for run in runs:
        counts = [len(streamed(*case, flaw_run=run)) for case in cases]
        print(
            f"  asked for one in {run:,}: {sum(counts)} false flaws in {columns:,} clean columns, "
            f"where {columns / run:.2f} are due; by model {counts}"
        )


def simulated():
    rng = np.random.default_rng(0)
    # One model's rate may be several times another's, so their mean takes many.
    models = [fieldscan.fit([strip(rng, 512, 128) for _ in range(40)]) for _ in range(48)]
    for columns in (5000, 50_000):
        count = 100_000 // columns
        frames, truth = (
            [strip(rng, columns, 128) for _ in range(count)],
            np.zeros((128, 100_000), bool),
        )
        for start in range(100, 100_000, 500):
            steps, angle = np.arange(rng.integers(30, 100)), rng.uniform(-0.6, 0.6)
            rows, places = np.round(np.outer([np.sin(angle), np.cos(angle)], steps)).astype(int)
            places += start + rng.integers(250)
            truth[64 + rows, places] = True
            frames[start // columns][64 + rows, places % columns] -= rng.uniform(1, 3) * GAIN
        compare(f"faint scratches, strips of {columns}", models[0], frames, truth)
    false_flaws([(model, [strip(rng, 100_000, 128)]) for model in models], RUNS[:2])


def after(lead, frame, filler):
    return np.hstack([np.full((len(frame), lead, *frame.shape[2:]), filler), frame])


def photographs(folder):
    model, frames, masks, good = fieldscan.fit(folder / "train/good"), [], [], []
    for entry in find_images(folder / "test"):
        frames.append(frame := read_image(entry.file).to_numpy())
        if (kind := entry.file.parent.name) == "good":
            good.append(frame)
            masks.append(np.zeros(frame.shape[:2], bool))
        else:
            mask = folder / "ground_truth" / kind / f"{entry.file.stem}_mask.png"
            masks.append(read_image(mask).to_numpy() > 0)
    print(folder.name)
    compare("frames", model, frames, np.hstack(masks))
    # Missing columns before each frame put the end of a window somewhere within it.
    leads = np.random.default_rng(0).integers(64, 320, len(frames))
    shifted = [after(lead, frame, np.nan) for lead, frame in zip(leads, frames, strict=True)]
    truth = [after(lead, mask, False) for lead, mask in zip(leads, masks, strict=True)]
    compare("shifted", model, shifted, np.hstack(truth))
    # A strip without steps of brightness at the seams, on whose windows the frames do not align.
    level = np.mean([frame.mean() for frame in frames])
    order = np.random.default_rng(0).permutation(len(frames))
    joined = np.hstack([frames[k] * np.float32(level / frames[k].mean()) for k in order])
    compare("joined", model, [joined], np.hstack([masks[k] for k in order]))
    false_flaws([(model, good)], RUNS)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fieldscan.FieldscanWarning)
    for argument in sys.argv[1:]:
        photographs(Path(argument))
    if not sys.argv[1:]:
        simulated()
