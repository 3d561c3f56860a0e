"""Flaws of many kinds, planted in good images to learn what each kind of evidence is worth.

Sizes go by the image and contrasts by the surface, so that most are near the limit of being found.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from fieldscan.models import robust

# Flaws absorb or shade more often than they shine.
_SIGNS = (-1, 1, -1, -1, -1, 1, -1)
# A flaw lies within a square of this share of the shorter side, or of at least so many pixels.
_ROOM, _LEAST_ROOM = 0.4, 64
# Grey levels, below which rounding would swallow a flaw.
_LEAST_GRAIN = 2.0

# Takes a square of the surface [row, column, band] and the contrast of its grain, with a sign.
Kind = Callable[[np.ndarray, float, np.random.Generator], np.ndarray]


def plant(pixels: np.ndarray, known: np.ndarray, allowed: np.ndarray, number: int) -> np.ndarray:
    """A copy of an image with the flaw of this number, centred on an `allowed` pixel.

    Only the `known` pixels have values.
    """
    rng = np.random.default_rng(number)
    side = min(max(int(_ROOM * min(allowed.shape)), _LEAST_ROOM), *allowed.shape)
    inner = allowed[tuple(slice(side // 2, size - (side - 1) // 2) for size in allowed.shape)]
    places = np.flatnonzero(inner) if inner.any() else np.arange(inner.size)
    top, left = np.unravel_index(rng.choice(places), inner.shape)
    planted = np.array(pixels)
    square = np.atleast_3d(planted)[top : top + side, left : left + side]
    known = known[top : top + side, left : left + side, None] & np.isfinite(square)
    if not known.any():
        return planted
    values = np.where(known, square, np.median(square[known])).astype(np.float32)
    grey = values.mean(axis=2)
    grain = robust.spread(robust.sample(grey - ndimage.uniform_filter(grey, 15)))
    if planted.dtype.kind in "iu":
        grain = max(grain, _LEAST_GRAIN)
    # Among edges and print a flaw must be stronger to be seen at all.
    grain *= _between(1, max(float(grey.std()) / (grain or 1) / 2, 1), rng)
    flawed = _KINDS[number % len(_KINDS)](values, grain * _SIGNS[number % len(_SIGNS)], rng)
    if planted.dtype.kind in "iu":
        limits = np.iinfo(planted.dtype)
        flawed = np.clip(flawed.round(), limits.min, limits.max)
    square[known] = (flawed if planted.dtype.kind != "f" else square + (flawed - values))[known]
    return planted


def _between(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _line(side: int, width: float, bend: float, rng: np.random.Generator) -> np.ndarray:
    length = int(min(side, 200) * rng.uniform(0.4, 0.9))
    angles = rng.uniform(0, np.pi) + np.cumsum(rng.normal(0, bend, length))
    path = np.cumsum([np.sin(angles), np.cos(angles)], axis=1)
    mask = np.zeros((side, side), np.float32)
    mask[tuple(np.clip(path - path[:, [length // 2]] + side / 2, 0, side - 1).astype(int))] = 1
    mask = ndimage.gaussian_filter(mask, (width - 1) / 2.5)
    return np.minimum(mask / np.median(mask[mask > mask.max() / 2]), 1)[..., None]


def _blob(side: int, radius: float, softness: float, rng: np.random.Generator) -> np.ndarray:
    y, x = np.indices((side, side), np.float32) - side // 2
    turn, squeeze = rng.uniform(0, np.pi), rng.uniform(1, 2)
    along, across = y * np.sin(turn) + x * np.cos(turn), y * np.cos(turn) - x * np.sin(turn)
    depth = radius - np.hypot(along, squeeze * across)
    return np.clip(0.5 + depth / (1 + softness * radius), 0, 1)[..., None]


def _area(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return _blob(len(values), len(values) * _between(0.08, 0.35, rng), rng.uniform(0, 0.6), rng)


def _scratch(values: np.ndarray, grain: float, rng: np.random.Generator) -> np.ndarray:
    return values + grain * _between(1.1, 1.8, rng) * _line(len(values), 1, 0.02, rng)


def _crack(values: np.ndarray, grain: float, rng: np.random.Generator) -> np.ndarray:
    shape = _line(len(values), _between(1.5, 12, rng), 0.12, rng)
    return values + grain * _between(1.5, 8, rng) * shape


def _pit(values: np.ndarray, grain: float, rng: np.random.Generator) -> np.ndarray:
    shape = _blob(len(values), _between(2, 16, rng), rng.random(), rng)
    return values + grain * _between(3, 16, rng) * shape


def _stain(values: np.ndarray, grain: float, rng: np.random.Generator) -> np.ndarray:
    """On a colour image every other one is a change of hue."""
    tint = rng.normal(0, 0.7, values.shape[2]) if values.shape[2] > 1 and rng.random() < 0.5 else 1
    return values + grain * _between(1.5, 6, rng) * tint * _area(values, rng)


def _wear(values: np.ndarray, grain: float, rng: np.random.Generator) -> np.ndarray:
    """The grain is rubbed off, or made rougher."""
    change = ndimage.gaussian_filter(values, 2, axes=(0, 1)) - values
    if rng.random() < 0.5:
        noise = ndimage.gaussian_filter(
            rng.standard_normal(values.shape[:2]), _between(0.5, 3, rng)
        )
        change = (2 * grain * noise / noise.std())[..., None]
    return values + change * _area(values, rng)


def _misplaced(values: np.ndarray, grain: float, rng: np.random.Generator) -> np.ndarray:
    """Something of the part lies where it should not."""
    other = np.roll(
        np.rot90(values, int(rng.integers(4))), rng.integers(len(values), size=2), (0, 1)
    )
    return values + (other - values) * _area(values, rng)


def _bent(values: np.ndarray, grain: float, rng: np.random.Generator) -> np.ndarray:
    side = len(values)
    pull = _blob(side, side / 4, 1.5, rng)[..., 0] * rng.normal(0, side / 10, (2, 1, 1))
    rows, columns = np.clip(np.indices((side, side)) + pull, 0, side - 1).round().astype(int)
    return values[rows, columns]


# Faint scratches come twice, as only one channel can find them.
_KINDS: tuple[Kind, ...] = (
    _scratch,
    _pit,
    _misplaced,
    _crack,
    _stain,
    _scratch,
    _wear,
    _bent,
)
