"""Measure what locating gives and costs on labelled sets, on one core.

    python -m tests.benchmarks.locating {moved,exchanged,time} SET... [--models FOLDER]

moved      The test images as they are, and turned by any angle and shifted by up to 20 pixels.
exchanged  The false alarms on train/good, of a model of test/good.
time       Finding the part and cutting it out, against the rest of the scan, from files to masks.

A model is fitted on train/good, unless FOLDER holds SET.model.
"""

import argparse
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
from PIL import Image
from scipy import stats
from skimage import transform

import fieldscan
from fieldscan.batch.scheduling import local_cores
from fieldscan.inspection import frames
from fieldscan.inspection.locating.part import Part
from tests.benchmarks.scan_speed import scan_files


def at_random(pixels, rng):
    """The frame grows, so that no part is cut off, and its backdrop is continued."""
    pad = [(side // 6,) * 2 for side in pixels.shape[:2]] + [(0, 0)] * (pixels.ndim - 2)
    middle = np.array(pixels.shape[1::-1]) / 2
    turn = transform.EuclideanTransform(rotation=rng.uniform(0, 2 * np.pi))
    grown = np.add(pixels.shape[:2], np.sum(pad[:2], axis=1) + 1)
    offset = middle - turn(grown[::-1] / 2 + rng.uniform(-20, 20, 2))[0]
    matrix = turn + transform.EuclideanTransform(translation=offset)
    turned = transform.warp(
        pixels, matrix, output_shape=grown, order=3, mode="edge", preserve_range=True
    )
    return turned.round().astype(pixels.dtype)


def moved(folder, model):
    paths, rng = sorted(folder.glob("test/*/*")), np.random.default_rng(0)
    good = np.array([path.parent.name == "good" for path in paths])
    for name, change in (("as they are", np.asarray), ("moved", lambda a: at_random(a, rng))):
        images = (change(np.asarray(Image.open(path))) for path in paths)
        scores = np.array([fieldscan.scan(image, model).score for image in images])
        auroc = stats.mannwhitneyu(scores[~good], scores[good])[0] / good.sum() / (~good).sum()
        beyond = scores >= model.threshold
        print(
            f"{folder.name}, {name}: AUROC {auroc:.3f}, {beyond[~good].mean():.0%} rejected, "
            f"{beyond[good].sum()} false alarms of {good.sum()}"
        )


def exchanged(folder):
    model, paths = fieldscan.fit(folder / "test/good"), sorted(folder.glob("train/good/*"))
    alarms = sum(fieldscan.scan(path, model).status != "clean" for path in paths)
    print(f"{folder.name}: {alarms} false alarms of {len(paths)}", flush=True)
    return alarms, len(paths)


def timed(folder, model):
    paths, spent = sorted(folder.glob("test/*/*"))[::4], []

    def counting(owner, name):
        method = getattr(owner, name)

        def run(*arguments):
            start = time.process_time()
            result = method(*arguments)
            spent.append(time.process_time() - start)
            return result

        return patch.object(owner, name, run)

    scan_files(paths[:2], model)
    with counting(frames, "find_parts"), counting(Part, "upright"):
        start = time.process_time()
        scan_files(paths, model)
        whole = time.process_time() - start
    share = sum(spent) / (whole - sum(spent))
    print(f"{folder.name}: {whole / len(paths):.3f} s; locating adds {share:.0%} to the rest")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=("moved", "exchanged", "time"))
    parser.add_argument("sets", type=Path, nargs="+")
    parser.add_argument("--models", type=Path)
    args = parser.parse_args()
    with local_cores(1), warnings.catch_warnings(action="ignore"):
        if args.what == "exchanged":
            alarms, count = np.sum([exchanged(each) for each in args.sets], axis=0)
            print(f"in all: {alarms} of {count}, or {alarms / count:.1%}")
        for each in args.sets * (args.what != "exchanged"):
            file = args.models and args.models / f"{each.name}.model"
            fitted = fieldscan.load_model(file) if file else fieldscan.fit(each / "train/good")
            (moved if args.what == "moved" else timed)(each, fitted)
