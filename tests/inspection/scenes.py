"""Simulated surfaces with flaws, and models of them."""

import functools
import warnings

import numpy as np
from scipy import ndimage
from skimage import draw

import fieldscan

FIELD = fieldscan.FieldModel(
    {(-1, -1): 0.2, (0, -1): 0.4, (1, -1): 0.3}, process_variance=1.0, noise_variance=1.0
)
SHAPE = (192, 256)
# Grey levels about which the surface lies, and per unit of the field, whose deviation is 1.65.
BASE, GAIN = 120, 5
# Low enough that the hundreds of clean images in these tests raise no alarm by chance.
FALSE_ALARM = 0.002


def surface(seed, shape=SHAPE):
    return BASE + GAIN * FIELD.simulate((shape[0] + 32, shape[1] + 32), rng=seed)[16:-16, 32:]


def as_bytes(values):
    return np.clip(values, 0, 255).round().astype(np.uint8)


def line(start, stop, shape=SHAPE, width=1):
    mask = np.zeros(shape, bool)
    mask[draw.line(*start, *stop)] = True
    return ndimage.maximum_filter(mask, width)


def disc(centre, radius, shape=SHAPE):
    mask = np.zeros(shape, bool)
    mask[draw.disk(centre, radius, shape=shape)] = True
    return mask


def fit(scene, count=30, **options):
    images = [scene(seed) for seed in range(1000, 1000 + count)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "too few good images")
        return fieldscan.fit(
            images, **{"false_alarm": FALSE_ALARM, "features": "builtin"} | options
        )


@functools.cache
def plain_model():
    return fit(lambda seed: as_bytes(surface(seed)))


def overlap(result, truth):
    """Pixel F1, with two pixels of tolerance."""
    found = result["mask"].values
    precision = (found & ndimage.maximum_filter(truth, 5)).sum() / max(found.sum(), 1)
    recall = (truth & ndimage.maximum_filter(found, 5)).sum() / truth.sum()
    return 2 * precision * recall / max(precision + recall, 1e-9)


def kinds(result):
    return result["kind"].values.tolist()
