"""The steady-state GLR of a flaw's mask, as `fieldscan.glr` defines it."""

import numpy as np

from fieldscan.inspection.fields.planes import COLOUR_PLANES, TEXTURE_PLANES, Plane
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, paint
from fieldscan.inspection.measurement import cover
from fieldscan.inspection.resampling import cell_means
from fieldscan.models.steady import RADIUS, apply_stencil, precision_stencil
from fieldscan.tiling import grow

_PLANES = {"colour": COLOUR_PLANES, "texture": TEXTURE_PLANES}


def statistic(flaw: Flaw, tile: Tile, effect: str) -> float:
    """Twice the log likelihood ratio. A flaw of colour or texture adds that of its own planes."""
    plane = tile.planes["level/1"]
    box = grow(flaw.box, RADIUS, plane.values.shape)
    # A flaw adds to the grey levels, and not to their log.
    values = plane.values[box] if tile.surface.pedestal is None else np.expm1(plane.values[box])
    if effect == "cover":
        rows, columns = flaw.rows - box[0].start, flaw.columns - box[1].start
        return cover.statistic(values, plane.field, rows, columns)
    total = _added(values, paint(flaw.rows, flaw.columns, box).astype(np.float32), plane)
    for name in _PLANES.get(flaw.feature, ()):
        if (coarse := tile.planes.get(name)) is not None:
            mask = paint(
                flaw.rows, flaw.columns, grow(box, max(plane.values.shape), plane.values.shape)
            )
            total += _added(coarse.values, cell_means(mask.astype(np.float32), coarse.cell), coarse)
    return total


def _added(values: np.ndarray, template: np.ndarray, plane: Plane) -> float:
    """``(t'Qy)^2 / t'Qt``"""
    weights = apply_stencil(template, precision_stencil(plane.field)).ravel().astype(float)
    information = weights @ template.ravel()
    return float((weights @ values.ravel()) ** 2 / information) if information > 0 else 0.0
