"""The steady-state GLR of a flaw's mask, as `fieldscan.glr` defines it."""

import numpy as np

from fieldscan.inspection.fields.planes import COLOUR_PLANES, TEXTURE_PLANES, Plane
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, cells_of, paint
from fieldscan.inspection.measurement import cover
from fieldscan.inspection.resampling import cell_means
from fieldscan.models.steady import RADIUS, apply_stencil, precision_stencil
from fieldscan.tiling import Window, grow

_PLANES = {"colour": COLOUR_PLANES, "texture": TEXTURE_PLANES}


def statistic(
    flaw: Flaw, tile: Tile, effect: str, difference: tuple[Plane, Window] | None
) -> float:
    """Twice the log likelihood ratio. A flaw of colour or texture adds that of its own planes.

    It is taken on the levelled surface, or on the `difference` from pictures in a window.
    """
    plane = difference[0] if difference else tile.planes["level/1"]
    own = flaw.within(difference[1]) if difference else flaw
    values = plane.values[box := grow(own.box, RADIUS, plane.values.shape)]
    if difference is None and tile.surface.pedestal is not None:
        values = np.expm1(values)  # a flaw adds to the grey levels, and not to their log
    if effect == "cover":
        return cover.statistic(values, plane.field, *own.within(box).points.T)
    total = _added(values, paint(own.rows, own.columns, box).astype(np.float32), plane)
    for name in _PLANES.get(flaw.feature, ()):
        if (coarse := tile.planes.get(name)) is not None:
            mask = cells_of([flaw], 1, tile.surface.level.shape)
            total += _added(coarse.values, cell_means(mask.astype(np.float32), coarse.cell), coarse)
    return total


def _added(values: np.ndarray, template: np.ndarray, plane: Plane) -> float:
    """``(t'Qy)^2 / t'Qt``"""
    weights = apply_stencil(template, precision_stencil(plane.field)).ravel().astype(float)
    information = weights @ template.ravel()
    return float((weights @ values.ravel()) ** 2 / information) if information > 0 else 0.0
