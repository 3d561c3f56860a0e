"""A good image as a test specimen: where flaws go, planting them, and which of them are found."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from fieldscan.errors import FieldscanError
from fieldscan.evaluate.figures import TOLERANCE
from fieldscan.models import robust
from fieldscan.synthetic.places import find_part, find_place
from fieldscan.synthetic.shapes import disc, free_scratch
from fieldscan.tiling import Window, grow

Scanner = Callable[[xr.DataArray], xr.Dataset]

# A scan takes one flaw for so many pixels, so that a trial costs the same on images of any size.
_PIXELS_PER_FLAW = 256**2
_GAP = 48  # pixels between flaws, so that none changes the background of another
# If the scan inspects less than this share of what looks like the part, that is not the part.
_AGREEMENT = 0.5
# Where values have no end, the contrast goes up to this many times the roughness.
_PLAINEST = 1000
_SAMPLED_PIXELS = 2**16


@dataclass(frozen=True)
class Target:
    """A class of planted flaws. `size` is a scratch's length or a spot's diameter."""

    kind: str
    polarity: str
    size: int
    width: int

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        return disc(self.size) if self.kind == "spot" else free_scratch(self.size, self.width, rng)


@dataclass(frozen=True)
class Specimen:
    """What a scan of the untouched image showed.

    Attributes
    ----------
    allowed : packed bits
        The pixels that may get a flaw: inspected, on the part, and not called a flaw already.
    roughness : float
        The spread between neighbouring pixels, from which the search for a contrast starts.
    limits : (float, float)
        The values at which the camera saturates.
    reach : dict
        By polarity, the contrast that saturates nearly all of the part.
    """

    read: Callable[[], xr.DataArray]
    shape: tuple[int, int]
    allowed: np.ndarray
    roughness: float
    limits: tuple[float, float]
    reach: dict[str, float]
    defective: bool
    warnings: str

    @property
    def places(self) -> np.ndarray:
        return np.unpackbits(self.allowed, axis=1, count=self.shape[1]).view(bool)

    @property
    def capacity(self) -> int:
        """How many flaws one scan takes. On a small part they must still have room."""
        area = int(np.bitwise_count(self.allowed).sum())
        return max(min(math.prod(self.shape), 3 * area) // _PIXELS_PER_FLAW, 1)


def examine(read: Callable[[], xr.DataArray], scan: Scanner, heights: bool) -> Specimen:
    """Scan an image as it is."""
    image = read().compute()
    result, pixels = scan(image), image.values
    inspected = result["inspected"].values
    part = find_part(pixels)
    allowed = inspected & part
    if allowed.sum() < _AGREEMENT * min(part.sum(), inspected.sum()):
        allowed = inspected.copy()
    if result.sizes["defect"]:
        allowed &= ~ndimage.maximum_filter(result["mask"].values, 4 * TOLERANCE + 1)
    step = max(round(math.sqrt(allowed.sum() / _SAMPLED_PIXELS)), 1)
    left, right = np.s_[::step, :-1:step], np.s_[::step, 1::step]
    pairs = allowed[left] & allowed[right]
    if not pairs.any():
        raise FieldscanError("no part of it is both inspected and free of flaws")
    values = pixels[left][pairs].astype(float)
    steps = (pixels[right][pairs] - values).ravel()
    roughness = robust.spread(steps - np.median(steps)) or steps.std() or np.ptp(values) or 1.0
    limits = _limits(pixels, heights or bool(image.attrs.get("heights")))
    low, high = np.percentile(values, [1, 99])
    room = {"dark": high - limits[0], "bright": limits[1] - low}
    return Specimen(
        read,
        allowed.shape,
        np.packbits(allowed, axis=1),
        float(roughness),
        limits,
        {polarity: float(min(most, _PLAINEST * roughness)) for polarity, most in room.items()},
        result.attrs["status"] == "defective",
        result.attrs["warnings"],
    )


def _limits(pixels: np.ndarray, heights: bool) -> tuple[float, float]:
    if pixels.dtype.kind in "iu":
        return np.iinfo(pixels.dtype).min, np.iinfo(pixels.dtype).max
    return -math.inf if heights or np.nanmin(pixels) < 0 else 0.0, math.inf


def try_flaws(
    specimen: Specimen, flaws: Sequence[tuple[Target, float]], scan: Scanner, seed: Any
) -> list[bool | None]:
    """Plant flaws of given contrasts, and tell which a scan finds; None where one has no room."""
    rng = np.random.default_rng(seed)
    image, free = specimen.read(), specimen.places
    pixels = np.array(image.values)
    planted: dict[int, tuple[Window, np.ndarray]] = {}
    for index in sorted(range(len(flaws)), key=lambda index: -flaws[index][0].size):
        target, contrast = flaws[index]
        if place := find_place(free, target.draw, rng):
            window, stamp = planted[index] = place
            change = contrast if target.polarity == "bright" else -contrast
            pixels[window][stamp] = _changed(pixels[window][stamp], change, specimen.limits, rng)
            free[grow(window, _GAP, free.shape)] = False
    if not planted:
        return [None] * len(flaws)
    try:
        result = scan(image.copy(data=pixels))
    except FieldscanError:  # the flaw left too little to inspect, and nothing was reported
        return [False if index in planted else None for index in range(len(flaws))]
    return [_is_found(result, *planted[i]) if i in planted else None for i in range(len(flaws))]


def _changed(
    values: np.ndarray, change: float, limits: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    """Add to every channel. Whole numbers are rounded at random, so that a fraction counts too."""
    ideal = values.astype(float) + change
    if values.dtype.kind in "iu":
        ideal = np.floor(ideal.T + rng.random(len(ideal))).T
    return ideal.clip(*limits)


def _is_found(result: xr.Dataset, window: Window, stamp: np.ndarray) -> bool:
    """Whether a flaw is reported there that would make the image defective by itself.

    Beside a plain flaw a scan also outlines weaker ones, and these must not count.
    """
    labels = result.variables["labels"]
    around = grow(window, TOLERANCE, labels.shape)
    margins = [(w.start - a.start, a.stop - w.stop) for w, a in zip(window, around, strict=True)]
    near = ndimage.distance_transform_edt(~np.pad(stamp, margins)) <= TOLERANCE
    there = np.isin(result["defect"].values, labels[around].values[near])
    rate = json.loads(result.attrs["options"])["false_alarm"]
    return bool((result["p_value"].values[there] <= rate).any())
