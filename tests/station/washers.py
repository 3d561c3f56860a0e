"""Simulated washers. A model knows the blue ones, and a sound new lot has a rusty tint."""

import imagecodecs
import numpy as np

import fieldscan
from fieldscan.synthetic.parts import BLUE, WASHER_SHAPE, washer
from tests.batch.folders import texture

NEW_LOT = (0.85, 0.8, 0.75)


def washer_png(seed, paint=BLUE, *, scratched=False):
    grey = 140 + 6 * texture(seed, WASHER_SHAPE)
    if scratched:
        columns = np.arange(120, 180)
        for row in (0, 1):
            grey[90 + seed % 7 + row + (columns - 120) // 3, columns] -= 55
    return bytes(imagecodecs.png_encode(washer(grey, paint, np.random.default_rng(seed))[0]))


def washer_model(folder, count=20):
    folder.mkdir()
    for seed in range(count):
        (folder / f"{seed}.png").write_bytes(washer_png(1000 + seed))
    return fieldscan.fit(folder, features="builtin")
