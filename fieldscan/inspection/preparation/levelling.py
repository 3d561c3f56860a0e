"""From pixels to a surface: one grey plane, on a log scale, with the lighting levelled."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fieldscan.inspection.resampling import cell_means, enlarge, weighted_blur
from fieldscan.models import robust

LUMA = np.array([0.299, 0.587, 0.114], np.float32)
# Lighting, texture and the local spread of the evidence are measured in squares of this side.
CELL = 8
# What varies more slowly than this many pixels is lighting.
LIGHTING_SIGMA = 32
# Added before the log, so that noise in black areas is not blown up: a share of the median, or
# a number of grey levels if that is more.
_PEDESTAL_SHARE, _PEDESTAL_STEPS = 0.1, 8
# A float image counts as having this many grey levels between its extremes.
_FLOAT_STEPS = 4096


@dataclass(frozen=True)
class Surface:
    """An image, ready for the field models.

    Attributes
    ----------
    grey
        In the file's own grey levels.
    level
        Log grey less the lighting; where there are negative values, scaled grey less the trend.
    lighting
        What was taken from `level` on top of a quadratic trend, per `CELL`.
    colours
        The two opponent colours, like `level`; none for a grey image.
    valid
        The pixels to inspect; None for all. The others continue their surroundings smoothly.
    noise_floor
        The rounding noise of `level`, which even a spotless drawing has.
    unit
        Grey levels per unit of `level`, at the median.
    pedestal
        What was added before the log; None if no log was taken.
    """

    grey: np.ndarray
    level: np.ndarray
    lighting: np.ndarray
    colours: tuple[np.ndarray, ...]
    valid: np.ndarray | None
    noise_floor: float
    unit: float
    pedestal: float | None

    def slope(self, grey: float) -> float:
        """Grey levels per unit of `level`, at this grey."""
        return self.unit if self.pedestal is None else grey + self.pedestal


def to_grey(pixels: np.ndarray, roi: np.ndarray | None = None) -> np.ndarray:
    """A float32 grey plane; NaN where the pixel is not finite, or outside the ROI."""
    grey = np.ascontiguousarray(pixels @ LUMA if pixels.ndim == 3 else pixels, np.float32)
    if pixels.dtype.kind == "f" and not np.isfinite(grey).all():
        grey = np.where(np.isfinite(grey), grey, np.float32(np.nan))
    return grey if roi is None else np.where(roi, grey, np.float32(np.nan))


def prepare(pixels: np.ndarray, grey: np.ndarray, valid: np.ndarray | None) -> Surface:
    """Level an image. `valid` must exclude every NaN, and leave some pixels."""
    values = robust.sample(grey, valid)
    centre = robust.median(values)
    filled = grey if valid is None else np.where(valid, grey, np.float32(centre))
    lowest = float(filled.min())
    whole = pixels.dtype.kind in "iu" or bool((values == np.round(values)).all() and centre > 1)
    step = 1.0 if whole else (float(filled.max()) - lowest) / _FLOAT_STEPS or 1.0

    colours: tuple[np.ndarray, ...] = ()
    pedestal = None
    if lowest < 0:
        unit = max(robust.spread(values - centre), step)
        level = (filled - np.float32(centre)) / np.float32(unit)
    else:
        pedestal = max(_PEDESTAL_SHARE * centre, _PEDESTAL_STEPS * step)
        unit = centre + pedestal
        # Dividing first keeps the digits of a faint texture on a high base.
        level = np.log((filled + pedestal) / np.float32(unit))
        if pixels.ndim == 3:
            channels = np.nan_to_num(np.moveaxis(pixels, 2, 0).astype(np.float32, order="C"))
            red, green, blue = np.log(np.maximum(channels, 0) + pedestal)
            opponents = (red - green, blue - (red + green) / 2)
            colours = tuple(_levelled(plane, valid)[0] for plane in opponents)
    level, lighting = _levelled(level, valid)
    noise_floor = float(step / np.sqrt(12) / unit)
    return Surface(grey, level, lighting, colours, valid, noise_floor, unit, pedestal)


def _levelled(plane: np.ndarray, valid: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    if valid is None:
        cells = cell_means(plane, CELL)
        weights = np.ones_like(cells)
    else:
        weights = cell_means(valid.astype(np.float32), CELL)
        cells = cell_means(plane * valid, CELL) / np.maximum(weights, np.float32(1e-6))
    trend = quadratic_trend(cells, weights)
    rest = cells - trend
    lighting = weighted_blur(rest, weights, LIGHTING_SIGMA / CELL)
    # A second pass discounts the cells that stand out, so that a flaw is not taken for a shadow.
    limit = 3 * robust.spread((rest - lighting)[weights > 0]) + 1e-12
    weights = weights / (1 + ((rest - lighting) / limit) ** 2)
    lighting = weighted_blur(rest, weights, LIGHTING_SIGMA / CELL)
    plane = plane - enlarge(trend + lighting, CELL, plane.shape)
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
