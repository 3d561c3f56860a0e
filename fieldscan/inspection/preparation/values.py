"""What the numbers in an image mean: their step, whether they are heights, and which are none."""

import math
from itertools import product

import numpy as np

from fieldscan.models import robust

_LUMA = (0.299, 0.587, 0.114)
# Values that lie on no grid count as having this many steps between their extremes.
_FLOAT_STEPS = 4096
# Fewer steps than this up to the highest value make a drawing, whose values show no grid.
_FEWEST_STEPS = 32
# A value is no measurement if its gap to the others is this many times their range.
_FAR = 3.0
# A sensor has up to so many codes at either end of its range. Several are told from the floor of a
# pit by filling this many pixels each, in a map with many more levels than that.
_MOST_CODES, _CODE_PIXELS = 8, 3
# The form of a height map is fitted to a grid of about this many points a side.
_FORM_POINTS = 64
# Heights are tilted by this many times their roughness, which is alike to within this factor at
# the high end and the low end. In a photograph, the texture grows with the light.
_STEEP, _ALIKE = 20.0, 1.25


def to_grey(pixels: np.ndarray, roi: np.ndarray | None = None) -> np.ndarray:
    """A float32 grey plane; NaN where the pixel is not finite, or outside the ROI."""
    if pixels.ndim == 3:
        grey = pixels[..., 0] * np.float32(_LUMA[0])
        for channel in (1, 2):
            grey += pixels[..., channel] * np.float32(_LUMA[channel])
    with np.errstate(over="ignore"):
        grey = np.ascontiguousarray(grey if pixels.ndim == 3 else pixels, np.float32)
    if pixels.dtype.kind == "f" and not np.isfinite(grey).all():
        grey = np.where(np.isfinite(grey), grey, np.float32(np.nan))
    return grey if roi is None else np.where(roi, grey, np.float32(np.nan))


def grey_step(pixels: np.ndarray, known: np.ndarray | None) -> float | None:
    """The grid that the values lie on, such as 257 for 8 bits stored in 16, if there is one."""
    if pixels.dtype.itemsize == 1:
        return 1.0
    values = np.unique(robust.sample(pixels, known)).astype(float)
    if len(values) < 2:
        return None
    gaps, highest = np.diff(values), float(np.abs(values).max())
    if pixels.dtype.kind in "iu":
        step = float(np.gcd.reduce(gaps.astype(np.int64)))
    else:
        steps = gaps / gaps.min()
        # The spacing of the floats themselves is a grid too, but no step of the camera's.
        if np.abs(steps - steps.round()).max() > 0.05 or gaps.min() < 1e-6 * highest:
            return None
        step = float(np.ptp(values) / steps.round().sum())
    if highest >= _FEWEST_STEPS * step:
        return step
    full = 2.0 ** math.ceil(math.log2(highest))
    return min(step, 1.0 if 1 < full <= 256 else full / 255)


def on_levels_of(pixels: np.ndarray, planes: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Resampled bands [band, row, column] as an image like `pixels`, with NaN where not `shown`.

    A filter gives values between the camera's steps, and beyond its white. Neither is kept.
    """
    low, high = (np.float32(pick.reduce(pixels, axis=None)) for pick in (np.fmin, np.fmax))
    known = np.isfinite(np.atleast_3d(pixels)).all(axis=2) if pixels.dtype.kind == "f" else None
    if (step := grey_step(pixels, known)) == 1 and known is None:
        np.rint(planes, out=planes)
    elif step:
        planes -= low
        np.rint(np.divide(planes, np.float32(step), out=planes), out=planes)
        planes *= np.float32(step)
        planes += low
    np.clip(planes, low, high, out=planes)
    planes += np.where(shown, np.float32(0), np.float32(np.nan))
    return planes[0] if pixels.ndim == 2 else np.moveaxis(planes, 0, 2)


def step_of_floats(low: float, high: float) -> float:
    return (high - low) / _FLOAT_STEPS or 1.0


def far_values(pixels: np.ndarray, grey: np.ndarray) -> tuple[float, ...]:
    """The few least and greatest values that lie far from all the others, as -9999 does.

    In a photograph, black and white are always possible, so they are never far.
    """
    if pixels.ndim == 3 or pixels.dtype.itemsize == 1:
        return ()
    known = np.isfinite(grey)
    values = pixels.ravel() if known.all() else pixels[known]
    if not values.size:
        return ()
    low, high = float(values.min()), float(values.max())
    inner = np.unique(robust.sample(values))[_MOST_CODES:-_MOST_CODES]
    if inner.size and high - low < _FAR * (float(inner[-1]) - float(inner[0])):
        return ()
    if (step := grey_step(pixels, known)) and low >= 0 and high <= 255.01 * step:
        return ()
    levels, counts = np.unique(values, return_counts=True)
    levels, found = levels.astype(float), np.empty(0)
    for below, above in product(_code_counts(counts), _code_counts(counts[::-1])):
        rest = levels[below : len(levels) - above]
        if len(rest) < 2 or below + above <= len(found):
            continue
        gaps = [rest[0] - levels[below - 1]] * bool(below) + [levels[-above] - rest[-1]] * bool(
            above
        )
        if min(gaps) > _FAR * (rest[-1] - rest[0]):
            found = np.r_[levels[:below], levels[len(levels) - above :]]
    return tuple(found.tolist())


def _code_counts(counts: np.ndarray) -> list[int]:
    """How many of the first levels may be codes, given the pixels that each level fills."""
    several = range(2, min(_MOST_CODES, len(counts) // 8) + 1)
    return [0, 1, *(n for n in several if counts[:n].sum() >= _CODE_PIXELS * n)]


def looks_like_heights(pixels: np.ndarray, grey: np.ndarray) -> bool:
    """Whether the values are negative in places, or a steep ramp with an even roughness."""
    if pixels.dtype.kind != "u" and np.fmin.reduce(grey, axis=None) < 0:
        return True
    if pixels.ndim == 3 or pixels.dtype.itemsize == 1:
        return False
    basis, values = _points(grey, grey)
    if len(values) < _FORM_POINTS:
        return False
    form = basis @ np.linalg.lstsq(basis, values)[0]
    upper = form > np.median(form)
    low, high = sorted(robust.spread((values - form)[side]) for side in (upper, ~upper))
    step = grey_step(pixels, np.isfinite(grey)) or 0
    return bool(np.ptp(form) > max(_STEEP * high, 256 * step) and high < _ALIKE * low)


def without_form(pixels: np.ndarray, grey: np.ndarray) -> np.ndarray:
    """Heights less their offset, tilt and bow, taken off before any digit is lost to float32."""
    heights = pixels if pixels.ndim == 2 else grey
    basis, values = _points(heights, grey)
    if not len(values):
        return grey
    offset = np.median(values)
    terms = np.linalg.lstsq(basis, values - offset)[0]
    y, x = (np.arange(size) / size - 0.5 for size in grey.shape)
    flat = heights - (offset + terms[0] + (terms[1] + terms[3] * x) * x)
    flat -= ((terms[2] + terms[5] * y) * y)[:, None] + np.outer(terms[4] * y, x)
    return np.where(np.isnan(grey), np.nan, flat).astype(np.float32)


def _points(values: np.ndarray, grey: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The quadratic terms and the values at a grid of pixels, where `grey` is not NaN."""
    known = np.isfinite(grey)
    stride = max(int(math.sqrt(np.count_nonzero(known))) // _FORM_POINTS, 1)
    rows, columns = (stride * axis for axis in np.nonzero(known[::stride, ::stride]))
    y, x = rows / grey.shape[0] - 0.5, columns / grey.shape[1] - 0.5
    basis = np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=1)
    return basis, values[rows, columns].astype(float)
