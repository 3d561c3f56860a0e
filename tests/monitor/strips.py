"""Strips of the paper's field, in the counts of a 16-bit camera."""

from functools import cache
from types import SimpleNamespace

import numpy as np

from fieldscan import FieldModel
from fieldscan.monitor.baseline import fit_baseline

FIELD = FieldModel({(-1, -1): 0.2, (0, -1): 0.4, (1, -1): 0.3})
OFFSET, GAIN, WARM_UP = 30000, 500, 50


def strip(rng, columns, rows=64, *, onset=0, drift=0.0, roughness=1.0):
    """From `onset` on, the level rises by `drift` a column, and deviations are scaled."""
    values = FIELD.simulate((rows, WARM_UP + columns), rng)[:, WARM_UP:]
    values[:, onset:] = roughness * values[:, onset:] + drift * np.arange(columns - onset)
    return (OFFSET + GAIN * values).round().astype(np.float32)


def model_of(images, roi=None):
    """All that the monitor needs of a fitted model."""
    return SimpleNamespace(baseline=fit_baseline(images), roi=roi)


@cache
def good_model():
    return model_of(strip(10**6 + seed, 256, 256) for seed in range(30))
