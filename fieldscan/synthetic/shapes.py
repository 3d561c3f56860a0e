"""Random shapes of scratches and damage."""

import math
from itertools import pairwise

import numpy as np
from scipy import ndimage
from skimage.draw import line

from fieldscan.errors import FieldscanError
from fieldscan.models.statespace import Seed

KINDS = ("parallel", "orthogonal", "free", "damage")

_SCRATCH_LENGTH, _DAMAGE_LENGTH = 120, 30  # the defaults, where the image has room
_SEGMENT = 8  # a free scratch is straight for this many pixels
_TURN = 0.07  # radians, the standard deviation of its turn between segments


def flaw_mask(
    shape: tuple[int, int],
    kind: str = "free",
    *,
    length: int | None = None,
    width: int = 1,
    rng: Seed = None,
) -> np.ndarray:
    """Draw one connected flaw, at a random place and wholly inside the image.

    Parameters
    ----------
    shape : (rows, columns)
    kind : {"parallel", "orthogonal", "free", "damage"}
        A scratch down a column, along a row, or at any angle and gently bending; or a patch with
        one run of rows in each column, where neighbouring runs share a row. All but "free" are the
        classes of Hupkens and Bagchi (1996), section 4.
    length : int, optional
        In pixels; for damage, the columns that it spans. By default 120 for a scratch, but at most
        two thirds of the image, and 30 for damage, but at most a quarter.
    width : int
        A scratch's width in pixels.
    rng : seed or numpy.random.Generator, optional

    Returns
    -------
    ndarray of bool

    Examples
    --------
    >>> int(flaw_mask((64, 64), "parallel", length=20, width=2, rng=0).sum())
    40
    """
    if kind not in KINDS:
        raise FieldscanError(f"the kind of flaw must be one of {', '.join(KINDS)}, not {kind!r}")
    if np.shape(shape) != (2,):
        raise FieldscanError(f"the shape must be (rows, columns), not {shape}")
    for size in (*shape, width, 1 if length is None else length):
        if not isinstance(size, int | np.integer) or size < 1:
            raise FieldscanError(f"a size must be a positive whole number, not {size}")
    rng = np.random.default_rng(rng)
    stamp = _stamp(shape, kind, length, width, rng)
    top, left = rng.integers(np.subtract(shape, stamp.shape), endpoint=True)
    mask = np.zeros(shape, bool)
    mask[top : top + stamp.shape[0], left : left + stamp.shape[1]] = stamp
    return mask


def _stamp(
    shape: tuple[int, int], kind: str, length: int | None, width: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw a flaw in an array that is just large enough for it."""
    rows, columns = shape
    along, across = {
        "parallel": (rows, columns),
        "orthogonal": (columns, rows),
        "free": (min(shape) - width + 1, min(shape)),  # it must fit at any angle
        "damage": (columns, width),
    }[kind]
    usual = min(_DAMAGE_LENGTH, along // 4) if kind == "damage" else 2 * along // 3
    length = length or max(min(usual, _SCRATCH_LENGTH), 1)
    if length > along or width > across:
        raise FieldscanError(
            f"a flaw of kind {kind}, {length} long and {width} wide, "
            f"does not fit in {rows} x {columns} pixels"
        )
    if kind == "damage":
        return _damage(length, rows, rng)
    if kind == "free":
        return free_scratch(length, width, rng)
    return np.ones((length, width) if kind == "parallel" else (width, length), bool)


def free_scratch(length: int, width: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a gently bending line at any angle, in an array that is just large enough for it."""
    segments = math.ceil(length / _SEGMENT)
    headings = rng.uniform(0, np.pi) + rng.normal(0, _TURN, segments).cumsum()
    steps = np.column_stack([np.sin(headings), np.cos(headings)]) * (length - 1) / segments
    knots = np.vstack([[0, 0], steps.cumsum(axis=0)])
    knots = (knots - knots.min(axis=0)).round().astype(int)
    stamp = np.zeros(knots.max(axis=0) + width, bool)
    for start, end in pairwise(knots + width // 2):
        stamp[line(*start, *end)] = True
    return ndimage.binary_dilation(stamp, disc(width))


def disc(diameter: int) -> np.ndarray:
    """Draw a round spot in a square of its diameter."""
    offsets = np.arange(diameter) - (diameter - 1) / 2
    return np.hypot(offsets[:, None], offsets) <= diameter / 2


def _damage(length: int, max_rows: int, rng: np.random.Generator) -> np.ndarray:
    """Draw an ellipse with a wandering axis and a ragged edge."""
    position = (np.arange(length) + 0.5) / length * 2 - 1
    half_height = rng.uniform(0.2, 0.4) * length * np.sqrt(1 - position**2)
    above, below = (half_height * rng.uniform(0.7, 1.3, (2, length))).round().astype(int)
    axis = rng.integers(-1, 1, length, endpoint=True).cumsum()
    # Each run reaches the axis of the column before, so that the two share a row.
    before = np.append(axis[0], axis[:-1])
    first, last = np.minimum(axis - above, before), np.maximum(axis + below, before)
    top = max(first.min(), int(axis.mean()) - max_rows // 2)
    first, last = np.clip([first, last], top, top + max_rows - 1)
    rows = np.arange(first.min(), last.max() + 1)[:, None]
    return (first <= rows) & (rows <= last)
