"""Measure how rightly discs and lines that were added to good images are outlined and measured.

    python -m tests.benchmarks.measuring SET... [--models FOLDER] [--seed N]

Each of the first good test images gets a disc, a line, two discs, and a disc with a line. They lie
anywhere on what is inspected where no value would be clipped, over print and edges too. A model is
fitted on train/good, unless FOLDER holds SET.model.
"""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

import fieldscan
from fieldscan.batch.scheduling import local_cores

GROUPS = (("disc",), ("line",), ("disc", "disc"), ("disc", "line"))
IMAGES, SOFTNESS, TRIES = 6, 0.7, 300


class Mark(NamedTuple):
    kind: str
    mask: np.ndarray
    contrast: float


class Reading(NamedTuple):
    """Of a mark that was found: its area and intensity over the truth, and its miss in errors."""

    kind: str
    area: float
    intensity: float
    errors: float

    @property
    def is_right(self):
        return 1 / 1.5 <= self.area <= 1.5 and abs(self.intensity - 1) <= 0.2


def _shape(kind, middle, shape, rng):
    y, x = np.ogrid[-middle[0] : shape[0] - middle[0], -middle[1] : shape[1] - middle[1]]
    if kind == "disc":
        return np.hypot(y, x) < rng.uniform(5, 14)
    angle, width, length = rng.uniform(0, np.pi), rng.uniform(3, 5), rng.uniform(50, 100)
    across, along = y * np.cos(angle) - x * np.sin(angle), y * np.sin(angle) + x * np.cos(angle)
    return (abs(across) < width / 2) & (abs(along) < length / 2)


def marked(pixels, allowed, kinds, rng):
    """The image with marks of 30 to 60 levels, 30 to 60 pixels apart; None if they find no room."""
    bands, places = np.atleast_3d(pixels).astype(float), np.argwhere(allowed)
    for _ in range(TRIES):
        middle, marks, taken = rng.choice(places), [], ~allowed
        for kind in kinds:
            mask = _shape(kind, middle, allowed.shape, rng)
            contrast = rng.choice([-1, 1]) * rng.uniform(30, 60)
            if not mask.any() or taken[mask].any() or abs(bands[mask] + contrast - 127).max() > 127:
                break
            marks.append(Mark(kind, mask, contrast))
            taken = taken | ndimage.maximum_filter(mask, 25)
            step = rng.uniform(30, 60) * np.exp(2j * np.pi * rng.random())
            middle = middle + np.round([step.imag, step.real]).astype(int)
        else:
            added = ndimage.gaussian_filter(sum(m.contrast * m.mask for m in marks), SOFTNESS)
            values = np.clip(bands + added[..., None], 0, 255).round().astype(np.uint8)
            return values.reshape(pixels.shape), marks
    return None


def trials(images, model, rng):
    """Marked copies of the images that the model calls clean."""
    for pixels in images:
        if (result := fieldscan.scan(pixels, model)).status == "clean":
            allowed = ndimage.minimum_filter(result["inspected"].values, 9, mode="constant")
            yield from filter(None, (marked(pixels, allowed, kinds, rng) for kinds in GROUPS))


def readings(labels, intensities, errors, marks):
    """A mark is found if any flaw lies on it. It is read from the flaw that covers most of it."""
    for kind, mask, contrast in marks:
        if (under := labels[mask]).any():
            label = np.bincount(under[under > 0]).argmax()
            intensity, error = intensities[label - 1], errors[label - 1]
            area = np.count_nonzero(labels == label) / mask.sum()
            yield Reading(kind, area, intensity / contrast, (intensity - contrast) / error)


def measure(images, model, rng):
    """The readings of the marks that were found, and the number of all."""
    found, count = [], 0
    for pixels, marks in trials(images, model, rng):
        result = fieldscan.scan(pixels, model)
        columns = (result[name].values for name in ("labels", "intensity", "intensity_se"))
        found += readings(*columns, marks)
        count += len(marks)
    return found, count


def summary(name, found, count):
    right, covered = np.mean(
        [(each.is_right, abs(each.errors) <= 2) for each in found] or [(0, 0)], 0
    )
    return (
        f"{name}: {len(found)} of {count} found; {right:.0%} of those right, "
        f"{covered:.0%} within two standard errors"
    )


def good_images(folder):
    return (np.asarray(Image.open(path)) for path in sorted(folder.glob("test/good/*"))[:IMAGES])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="+", type=Path)
    parser.add_argument("--models", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    arguments, every, total = parser.parse_args(), [], 0
    with local_cores(1), warnings.catch_warnings(action="ignore"):
        for folder in arguments.sets:
            if arguments.models:
                model = fieldscan.load_model(arguments.models / f"{folder.name}.model")
            else:
                model = fieldscan.fit(folder / "train/good")
            rng = np.random.default_rng(arguments.seed)
            found, count = measure(good_images(folder), model, rng)
            print(summary(folder.name, found, count), flush=True)
            every, total = every + found, total + count
    print(summary("all", every, total))


if __name__ == "__main__":
    main()
