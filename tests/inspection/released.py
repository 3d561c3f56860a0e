"""The scenes on which releases fitted the models `tests/data/model_v*_*.json`.

Each was fitted with the defaults on its scene of the seeds 1000 to 1019. In release 0.3 only
"pretrained" had the network, and "taught" had the examples `stained` of the seeds 0 to 9.
`scores_v*.json` hold what the release gave each channel on `examples`, with covers searched. That
of 0.3 also has the seeds from 100 to 199 whose scenes it called defective.
"""

import numpy as np
from scipy import ndimage

from fieldscan.synthetic.parts import BLUE, washer
from tests.inspection.scenes import SHAPE, as_bytes, disc, line, surface


def part(seed, flaw=0):
    return washer(surface(seed) + flaw, BLUE, np.random.default_rng(seed))[0]


def texture(seed, flaw=0):
    return as_bytes(surface(seed) + flaw)


def heights(seed, flaw=0):
    return ((surface(seed) + flaw - 120) / 50 + np.indices(SHAPE)[1] / 300).astype(np.float32)


def small_part(seed, flaw=0):
    return part(seed, flaw)[::2, ::2]


def _blotch(seed, radius):
    centre = np.random.default_rng(seed).integers((24, 24), (168, 232))
    return ndimage.gaussian_filter(1.0 * disc(centre, radius), 2)


def blotched(seed, flaw=0):
    return texture(seed, flaw + np.random.default_rng(seed).exponential(14) * _blotch(seed + 1, 7))


def stained(seed):
    return blotched(seed, -16 * _blotch(seed, 7))


SCENES = {
    2: {"part": part, "texture": texture, "heights": heights},
    3: {"part": part, "texture": texture, "pretrained": small_part, "taught": blotched},
}
FLAWS = (0, -30 * line((85, 135), (125, 180)), 40 * disc((100, 160), 12))


def examples(scene):
    return [scene(seed, flaw) for seed, flaw in enumerate(FLAWS)]
