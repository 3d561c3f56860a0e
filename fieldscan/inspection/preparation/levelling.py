"""From pixels to a surface: one grey plane, on a log scale, with the lighting levelled."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from fieldscan.inspection.preparation.values import grey_step, step_of_floats
from fieldscan.inspection.resampling import cell_means, enlarge, halve, weighted_blur
from fieldscan.models import robust

# Lighting, texture and the local spread of the evidence are measured in squares of this side.
CELL = 8
# What varies more slowly than this many pixels is lighting.
LIGHTING_SIGMA = 32
# Added before the log, so that noise in black areas is not blown up: a share of the median, or
# a number of grey levels if that is more.
_PEDESTAL_SHARE, _PEDESTAL_STEPS = 0.1, 8
# A shadow's light is followed to this many pixels from its edge. Where it changes from one pixel
# to the next by this share of the texture's spread, a slight error in the edge would be a flaw.
_PENUMBRA, _STEEP_LIGHT = 24, 0.3


@dataclass(frozen=True)
class Surface:
    """An image, ready for the field models.

    Attributes
    ----------
    grey
        In the file's own grey levels; heights have lost their form.
    level
        Log grey less the lighting; for heights, scaled height less the trend.
    lighting
        What was taken from `level` on top of a quadratic trend, per `CELL`.
    channels
        Red, green and blue at a quarter of the resolution; none for a grey image.
    colours
        The two opponent colours of those, like `level`.
    valid
        The pixels to inspect; None for all. The others continue their surroundings smoothly.
    noise_floor
        The rounding noise of `level`, which even a spotless drawing has.
    unit
        Grey levels per unit of `level`, at the median.
    pedestal
        What was added before the log; None if no log was taken.
    step
        The grey levels between two values that the camera can give.
    """

    grey: np.ndarray
    level: np.ndarray
    lighting: np.ndarray
    channels: tuple[np.ndarray, ...]
    colours: tuple[np.ndarray, ...]
    valid: np.ndarray | None
    noise_floor: float
    unit: float
    pedestal: float | None
    step: float

    def slope(self, grey: float) -> float:
        """Grey levels per unit of `level`, at this grey."""
        return self.unit if self.pedestal is None else grey + self.pedestal


def prepare(
    pixels: np.ndarray,
    grey: np.ndarray,
    valid: np.ndarray | None,
    heights: bool,
    depths: np.ndarray | None = None,
) -> Surface:
    """Level an image. `valid` must exclude every NaN, and leave some pixels.

    `depths` says how far each pixel lies inside a shadow, if there is one.
    """
    values = robust.sample(grey, valid)
    centre = robust.median(values)
    filled = grey if valid is None else np.where(valid, grey, np.float32(centre))
    step = grey_step(pixels, valid) or step_of_floats(float(filled.min()), float(filled.max()))

    channels: tuple[np.ndarray, ...] = ()
    colours: tuple[np.ndarray, ...] = ()
    pedestal = None
    if heights:
        unit = max(robust.spread(values - centre), step)
        level = (filled - np.float32(centre)) / np.float32(unit)
    else:
        pedestal = max(_PEDESTAL_SHARE * centre, _PEDESTAL_STEPS * step)
        unit = max(centre, 0) + pedestal
        # Dividing first keeps the digits of a faint texture on a high base.
        level = np.maximum(filled, 0)
        level += np.float32(pedestal)
        level /= np.float32(unit)
        np.log(level, out=level)
        if pixels.ndim == 3:
            channels = _quarter_channels(pixels, valid)
            known = None if valid is None else cell_means(valid.astype(np.float32), 4) > 0.5
            planes: Iterable[np.ndarray] = opponents(channels, pedestal)
            if depths is not None:  # the light in a shadow has a colour of its own
                planes = [_unshaded(plane, known, cell_means(depths, 4))[0] for plane in planes]
            colours = tuple(_levelled(plane, known, CELL // 4)[0] for plane in planes)
    if depths is not None:
        level, valid = _unshaded(level, valid, depths)
    level, lighting = _levelled(level, valid, CELL)
    floor = float(step / np.sqrt(12) / unit)
    return Surface(grey, level, lighting, channels, colours, valid, floor, unit, pedestal, step)


def opponents(channels: Iterable[np.ndarray], pedestal: float) -> tuple[np.ndarray, np.ndarray]:
    """Red against green, and blue against both, on a log scale."""
    red, green, blue = (np.log(np.fmax(plane, 0) + np.float32(pedestal)) for plane in channels)
    return red - green, blue - (red + green) / 2


def _quarter_channels(pixels: np.ndarray, valid: np.ndarray | None) -> tuple[np.ndarray, ...]:
    planes = (pixels[..., channel].astype(np.float32) for channel in range(3))
    return tuple(halve(halve(fill_holes(plane, valid))) for plane in planes)


def fill_holes(values: np.ndarray, valid: np.ndarray | None) -> np.ndarray:
    """Continue the valid values smoothly into the others, from ever coarser copies."""
    if valid is None or valid.all() or not valid.any():
        return values
    share = halve(valid.astype(np.float32))
    coarse = halve(np.where(valid, values, np.float32(0))) / np.maximum(share, np.float32(1e-6))
    return np.where(valid, values, enlarge(fill_holes(coarse, share > 1e-3), 2, values.shape))


def _unshaded(
    plane: np.ndarray, valid: np.ndarray | None, depths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A plane less its median at each depth in the shadow, and the sites that are still valid."""
    valid = np.ones(plane.shape, bool) if valid is None else valid
    near = valid & (abs(depths) < _PENUMBRA)
    places = np.unique(bands := np.floor(depths[near]).astype(int))
    if len(places) < 2:
        return plane, valid
    profile = np.array(ndimage.median(plane[near], bands, places))
    plane = plane - np.interp(depths, places + 0.5, profile).astype(np.float32)
    steep = abs(np.gradient(profile, places)) > _STEEP_LIGHT * robust.spread(plane[near])
    clear = valid & (np.interp(depths, places + 0.5, steep, 0, 0) == 0)
    return plane, clear if clear.any() else valid


def _levelled(
    plane: np.ndarray, valid: np.ndarray | None, cell: int
) -> tuple[np.ndarray, np.ndarray]:
    """A plane less its lighting, and that lighting. A `CELL` has `cell` sites a side."""
    if valid is None:
        cells = cell_means(plane, cell)
        weights = np.ones_like(cells)
    else:
        weights = cell_means(valid.astype(np.float32), cell)
        cells = cell_means(plane * valid, cell) / np.maximum(weights, np.float32(1e-6))
    trend = quadratic_trend(cells, weights)
    rest = cells - trend
    lighting = weighted_blur(rest, weights, LIGHTING_SIGMA / CELL)
    # A second pass discounts the cells that stand out, so that a flaw is not taken for a shadow.
    limit = 3 * robust.spread((rest - lighting)[weights > 0]) + 1e-12
    weights = weights / (1 + ((rest - lighting) / limit) ** 2)
    lighting = weighted_blur(rest, weights, LIGHTING_SIGMA / CELL)
    plane = plane - enlarge(trend + lighting, cell, plane.shape)
    if valid is not None:
        plane = np.where(valid, plane, weighted_blur(plane, valid, 2))
    return plane, lighting


def quadratic_trend(cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted least-squares quadratic, which follows a ramp right up to the frame."""
    basis = _quadratic_basis(cells.shape)
    weighted = basis * weights.ravel()
    normal = weighted @ basis.T + 1e-6 * np.eye(len(basis))
    terms = np.linalg.solve(normal, weighted @ cells.ravel())
    return (terms @ basis).reshape(cells.shape).astype(np.float32)


@lru_cache(maxsize=8)
def _quadratic_basis(shape: tuple[int, int]) -> np.ndarray:
    y, x = (np.indices(shape).reshape(2, -1) / np.array(shape)[:, None]) - 0.5
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y])
