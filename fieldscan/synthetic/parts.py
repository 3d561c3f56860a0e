"""A simulated photograph of a part with edges: a square washer with a bright ring and a print."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from fieldscan.synthetic.flaws import quantised

WASHER_SHAPE = (192, 256)
BLUE, SILVER, RUST = (0.6, 0.8, 1.2), (1.1, 1.1, 1.1), (1.0, 0.6, 0.35)
_BELT, _LENS_BLUR, _SENSOR_NOISE = 30, 0.6, 1.5
# It lies up to so many pixels down and across from the middle, and turned by so many radians.
_PLAY = (8, 20, 0.4)


def washer(
    grey: np.ndarray, paint: ArrayLike, rng: np.random.Generator, moves: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The 8-bit colour image of a washer whose surface is `grey` times `paint`, and its mask."""
    down, across, turn = rng.uniform(-1, 1, 3) * _PLAY * moves
    y, x = np.indices(grey.shape)
    y, x = y - len(grey) / 2 - down, x - grey.shape[1] / 2 - across
    y, x = y * np.cos(turn) + x * np.sin(turn), x * np.cos(turn) - y * np.sin(turn)
    radius = np.hypot(y, x + 35)
    body = (np.abs(y) < 62) & (np.abs(x) < 80) & (radius > 14)
    gloss = 1 + 0.5 * (radius < 24) - 0.6 * ((np.abs(y + 45) < 4) & (np.abs(x - 20) < 30))
    scene = np.where(body[..., None], (grey * gloss)[..., None] * np.asarray(paint), _BELT)
    scene = ndimage.gaussian_filter(scene, _LENS_BLUR, axes=(0, 1))
    return quantised(scene + rng.normal(0, _SENSOR_NOISE, scene.shape), np.dtype("uint8")), body
