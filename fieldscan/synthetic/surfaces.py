"""Sources of clean, simulated images, in the values and type of an image file."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fieldscan.models.colour import ColourField
from fieldscan.models.field import FieldModel
from fieldscan.synthetic.flaws import quantised

if TYPE_CHECKING:
    from fieldscan.api import Model

PAPER_FIELD = FieldModel({(-1, -1): 0.2, (0, -1): 0.4, (1, -1): 0.3}, 1.0, 1.0)

_MID_GREY = 30000
_MAX_SPREAD = 3000  # grey levels; saturation is then ten standard deviations away
_MARGIN = 32  # cut off, because a field is calmer next to its zero boundary
_PILOT_SHAPE = (128, 128)


@dataclass(frozen=True)
class Surface:
    """How to draw a clean image, and its mean and measurement noise where these are known."""

    draw: Callable[[tuple[int, int], np.random.Generator], np.ndarray]
    level: float | None = None
    noise: float | None = None


def field_surface(field: FieldModel | ColourField) -> Surface:
    """Store a field in 16 bits, as ``30000 + gain * value`` with a power of ten for the gain."""
    pilot = field.simulate(_PILOT_SHAPE, 0)
    spread = pilot.std() if isinstance(field, FieldModel) else np.sqrt(np.mean(pilot**2))
    gain = 10.0 ** math.floor(math.log10(_MAX_SPREAD / (spread or 1)))

    def draw(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        values = field.simulate((shape[0] + 2 * _MARGIN, shape[1] + _MARGIN), rng)
        return quantised(_MID_GREY + gain * values[_MARGIN:-_MARGIN, _MARGIN:], np.dtype("uint16"))

    if isinstance(field, ColourField):  # each band has a level and a noise of its own
        return Surface(draw)
    return Surface(draw, _MID_GREY, gain * math.sqrt(field.noise_variance))


def fitted_surface(model: "Model") -> Surface:
    """Keep a fitted model's grey levels or colours, in the smallest type that holds its texture."""
    low, high = np.percentile(model.simulate(_PILOT_SHAPE, 0), [1, 99])
    dtype: np.dtype = np.dtype("float32")
    if low >= 0 and high - low >= 4 and high <= np.iinfo("uint16").max:
        dtype = np.dtype("uint8" if high <= np.iinfo("uint8").max else "uint16")
    return Surface(lambda shape, rng: quantised(model.simulate(shape, rng), dtype))
