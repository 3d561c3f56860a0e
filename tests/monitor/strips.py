"""Strips of the paper's field, in the counts of a 16-bit camera."""

from functools import cache
from types import SimpleNamespace

import numpy as np
from scipy.ndimage import gaussian_filter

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


def cloth(rng, columns=512, rows=128):
    """An 8-bit weave whose phase, exposure and lighting differ from frame to frame."""
    rng = np.random.default_rng(rng)
    down, along = np.indices((rows, columns)) + rng.uniform(0, 50, (2, 1, 1))
    weave = (
        9 * np.sin(down * 1.13) + 12 * np.sin(down * 0.75 + along * 0.9) + 3 * np.sin(along * 0.8)
    )
    threads = rng.normal(0, 1.5, (rows, 1)) + rng.normal(0, 0.7, columns)
    fibres = 8 * FIELD.simulate((rows, WARM_UP + columns), rng)[:, WARM_UP:]
    fibres = gaussian_filter(fibres, 0.5)
    lighting = rng.normal(1, 0.07) + rng.normal(0, 0.015) * np.linspace(-0.5, 0.5, rows)[:, None]
    return (lighting * (110 + rng.normal(1, 0.12) * (weave + fibres) + threads)).round()


@cache
def cloth_model():
    return model_of(cloth(10**6 + seed) for seed in range(40))


def scratch(values, start, stop):
    """Draw a plain dark scratch over these columns, two pixels wide and slowly winding."""
    columns = np.arange(start, stop)
    rows = np.round(len(values) * (0.5 + 0.3 * np.sin(columns / 90))).astype(int)
    values[[rows, rows + 1], columns] -= 10 * GAIN
