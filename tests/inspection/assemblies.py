"""A simulated assembly, with pieces that each look like another, photographed on a belt."""

import functools
from pathlib import Path

import numpy as np
from scipy import ndimage

import fieldscan
from tests.inspection.scenes import as_bytes, fit

FRAME, BELT, BODY, REACH = (256, 272), 40.0, 120.0, 120
# The places of the pieces, as column + 1j * row from the middle.
CHIPS = [complex(x, y) for y in (-34, -8) for x in (-52, -14, 24)]
HOLES, DIODE = [-62 + 38j, 62 + 38j, 62 - 38j], -8 + 30j


def assembly(u, fault=""):
    """The grey at these places of an upright assembly of 160 x 110 pixels, or NaN beside it."""

    def box(middle, half_width, half_height):
        return (abs((u - middle).real) < half_width) & (abs((u - middle).imag) < half_height)

    grey = np.where(box(0, 80, 55), BODY, np.nan)
    chips = {"missing": CHIPS[:-1], "extra": [*CHIPS, 30 + 30j], "moved": [*CHIPS[:-1], 24 + 10j]}
    for chip in chips.get(fault, CHIPS):
        grey[box(chip, 11, 6)] = 220
    for hole in HOLES[fault == "hole" :]:
        grey[abs(u - hole) < 7] = BELT
    grey[box(DIODE, 16, 8)] = 220
    grey[box(DIODE + (-9 if fault == "reversed" else 9), 7, 8)] = 20
    if fault == "burr":
        grey[box(86 + 10j, 8, 6)] = BODY
    if fault == "broken":
        grey[u.real - u.imag > 45] = np.nan
    return grey


def in_frame(place, middle=0, degrees=0, shape=FRAME):
    """Where a place of the assembly lies in a photograph."""
    centre = complex(shape[1] - 1, shape[0] - 1) / 2
    return centre + middle + place * np.exp(-1j * np.radians(degrees))


def photograph(seed, *parts, shape=FRAME, jitter=1.0):
    """Each part is a function of places, its middle from the frame's, and degrees anticlockwise."""
    rng = np.random.default_rng(seed)
    rows, columns = (np.indices((2 * shape[0], 2 * shape[1])) - 0.5) / 2
    places, grey = columns + 1j * rows - in_frame(0, shape=shape), np.full(rows.shape, BELT)
    for draw, middle, degrees in parts:
        x, y, turn = jitter * rng.uniform(-1, 1, 3)
        near = abs(places - middle) < REACH
        own = draw(
            (places[near] - middle - complex(x, y)) * np.exp(1j * np.radians(degrees + turn))
        )
        grey[near] = np.where(np.isnan(own), grey[near], own)
    grey = ndimage.gaussian_filter(grey, 1.4).reshape(shape[0], 2, -1, 2).mean(axis=(1, 3))
    grain = ndimage.gaussian_filter(rng.normal(0, 0.1, shape), 1)
    return as_bytes(grey * (rng.uniform(0.97, 1.03) + grain) + rng.normal(0, 1.5, shape))


def one(seed, fault="", middle=0, degrees=0, **options):
    return photograph(seed, (functools.partial(assembly, fault=fault), middle, degrees), **options)


def tray(seed, fault="", middles=(-210, 0, 200)):
    """Three in a row, of which the second has the fault."""
    draws = assembly, functools.partial(assembly, fault=fault), assembly
    return photograph(seed, *zip(draws, middles, (15, 90, -170), strict=True), shape=(240, 660))


def stored_model():
    """Of eight assemblies. To load it is quicker than any fit."""
    return fieldscan.load_model(Path(__file__).parents[1] / "data/model_v4_part.json")


@functools.cache
def model(features="builtin"):
    return fit(one, count=24, features=features)
