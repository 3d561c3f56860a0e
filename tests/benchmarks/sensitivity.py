"""Check on fresh images that the contrasts which `sensitivity` gives for 90% hold.

    python -m tests.benchmarks.sensitivity [SET...] [--count N] [--seed N] [--seen]

A SET is a labelled set; without one, two simulated fields are used. The model is fitted on
``train/good``, and the sensitivity measured on half of ``test/good``, or with --seen on the images
of the fit. Then the other half get one flaw each, at the contrast for 90% and at its bound. A flaw
is found if the mask comes within 2 pixels of it.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage.morphology import disk

import fieldscan
from fieldscan.evaluate import measure_sensitivity
from fieldscan.io.discovery import find_images
from fieldscan.io.images import read_image
from fieldscan.synthetic import flaw_mask
from fieldscan.synthetic.places import find_part
from fieldscan.synthetic.surfaces import PAPER_FIELD, field_surface

SIZES = {"lengths": [40], "diameters": [3, 15]}
BRUSHED = fieldscan.FieldModel({(0, -1): 0.8, (-1, 0): 0.1}, 1.0, 1.0)


def simulated(field, shape, rng):
    draw = field_surface(field).draw
    return [[draw(shape, rng) for _ in range(count)] for count in (40, 60)]


def photographed(folder):
    entries = (find_images(folder / part / "good")[:60] for part in ("train", "test"))
    return [[read_image(entry.file).values for entry in part] for part in entries]


def draw_flaw(allowed, curve, rng):
    for _ in range(300):
        if curve.kind == "scratch":
            mask = flaw_mask(allowed.shape, "free", length=curve.size, rng=rng)
        else:
            row, column = rng.integers(curve.size, np.subtract(allowed.shape, curve.size))
            rows, columns = np.ogrid[: allowed.shape[0], : allowed.shape[1]]
            mask = np.hypot(rows - row, columns - column) <= curve.size / 2
        if allowed[mask].all():
            return mask
    return None


def share_found(fresh, model, curve, contrast, count, rng):
    hits = []
    for index in rng.permutation(max(len(fresh), count))[:count]:
        image, allowed = fresh[index % len(fresh)]
        if (mask := draw_flaw(allowed, curve, rng)) is None:
            continue
        change = np.floor(contrast + rng.random(mask.shape)) * mask
        change *= 1 if curve.polarity == "bright" else -1
        flawed = (image.T + change.T).T.clip(0, np.iinfo(image.dtype).max).astype(image.dtype)
        found = fieldscan.scan(flawed, model)["mask"].values
        hits.append(ndimage.binary_dilation(mask, disk(2))[found].any())
    return np.mean(hits)


def confirm(name, good, others, args):
    model, rng = fieldscan.fit(good), np.random.default_rng(args.seed + 1)
    specimens, others, count = good if args.seen else others[::2], others[1::2], args.count
    start = time.process_time()
    study = measure_sensitivity(specimens, model, **SIZES, seed=args.seed, workers=1)
    print(f"\n{name}: {time.process_time() - start:.0f} s of CPU time", flush=True)
    results = (fieldscan.scan(image, model) for image in others)
    fresh = [
        (image, find_part(image) & result["inspected"].values & ~result["mask"].values)
        for image, result in zip(others, results, strict=True)
    ]
    shares = []
    for curve in study.curves:
        contrasts = (curve.contrast_90, curve.contrast_90_95)
        found = [
            share_found(fresh, model, curve, c, count, rng) if c else np.nan for c in contrasts
        ]
        figures = [
            f"{share:5.0%} at {c or 0:<7g}" for share, c in zip(found, contrasts, strict=True)
        ]
        print(f"  {curve.polarity:7}{curve.kind:8}{curve.size:4}", *figures, flush=True)
        shares.append(found)
    (at_90, at_bound), curves = np.nanmean(shares, axis=0), np.isfinite(shares).sum(axis=0)
    print(f"  found {at_90:.1%} at {curves[0]} estimates, {at_bound:.1%} at {curves[1]} bounds")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="*", type=Path)
    parser.add_argument("--count", type=int, default=25, help="fresh flaws at each contrast")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seen", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(args.seed)
    for folder in args.sets:
        confirm(folder.name, *photographed(folder), args)
    if not args.sets:
        confirm("the paper's field", *simulated(PAPER_FIELD, (256, 256), rng), args)
        confirm("a brushed field", *simulated(BRUSHED, (384, 512), rng), args)


if __name__ == "__main__":
    main()
