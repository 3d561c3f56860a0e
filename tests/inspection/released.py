"""The scenes on which release 0.2 fitted the models `tests/data/model_v2_*.json`.

Each was fitted with the defaults on its scene of the seeds 1000 to 1019. `scores_v2.json` holds
what that release gave each channel on `examples`, with covers searched.
"""

import numpy as np

from fieldscan.synthetic.parts import BLUE, washer
from tests.inspection.scenes import SHAPE, as_bytes, disc, line, surface


def part(seed, flaw=0):
    return washer(surface(seed) + flaw, BLUE, np.random.default_rng(seed))[0]


def texture(seed, flaw=0):
    return as_bytes(surface(seed) + flaw)


def heights(seed, flaw=0):
    return ((surface(seed) + flaw - 120) / 50 + np.indices(SHAPE)[1] / 300).astype(np.float32)


SCENES = {"part": part, "texture": texture, "heights": heights}
FLAWS = (0, -30 * line((85, 135), (125, 180)), 40 * disc((100, 160), 12))


def examples(scene):
    return [scene(seed, flaw) for seed, flaw in enumerate(FLAWS)]
