"""The size, direction and kind of a flaw."""

from dataclasses import dataclass

import numpy as np
from skimage import measure, morphology

from fieldscan.inspection.flaws import Flaw, paint

# A flaw this many times as long as it is wide is a line; a shorter one is a spot or damage.
_LINE = 4.0
# A line whose length exceeds its straight extent by more than this factor is a crack.
_CROOKED = 1.15
# In pixels. Anything wider, or larger, is damage.
_WIDEST_LINE, _LARGEST_SPOT = 16, 32


@dataclass(frozen=True)
class Geometry:
    """Length along the flaw, mean width, and degrees anticlockwise from the direction of a row."""

    length: float
    width: float
    angle: float


def geometry(flaw: Flaw, spacing: tuple[float, float] = (1.0, 1.0)) -> tuple[Geometry, str]:
    """Measure a flaw on pixels of this (height, width), and name its kind."""
    points = flaw.points * spacing
    centred = points - points.mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, 1]
    extent = float(np.ptp(centred @ axis) + np.abs(axis) @ spacing)
    area = len(points) * spacing[0] * spacing[1]
    length = extent
    if extent**2 >= _LINE * area:
        length = max(extent, _skeleton_length(paint(flaw.rows, flaw.columns, flaw.box), spacing))
    angle = round(float(np.degrees(np.arctan2(-axis[0], axis[1]))), 6) % 180

    if flaw.feature not in ("brightness", "cover"):
        kind = flaw.feature
    elif length**2 >= _LINE * area and area <= _WIDEST_LINE * max(spacing) * length:
        kind = "crack" if length > _CROOKED * extent else "scratch"
    else:
        kind = "spot" if extent <= _LARGEST_SPOT * max(spacing) else "damage"
    return Geometry(length, area / length, angle), kind


def _skeleton_length(mask: np.ndarray, spacing: tuple[float, float]) -> float:
    """Half the skeleton's perimeter, by Crofton's formula, which a staircase does not inflate."""
    skeleton = morphology.skeletonize(mask)
    return float(measure.perimeter_crofton(skeleton) / 2 * np.sqrt(spacing[0] * spacing[1]))
