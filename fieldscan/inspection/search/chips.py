"""Bites out of the outline of a part that lies on a backdrop."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

# A chip is a bite that a disc of this radius cannot enter, at least this many pixels deep.
_CHIP_DISC, _SHALLOWEST_CHIP = 64, 2.5


@dataclass(frozen=True)
class Chip:
    """The pixels of a bite out of the outline. Its score is its squared depth."""

    score: float
    rows: np.ndarray
    columns: np.ndarray


def find_chips(backdrop: np.ndarray | None) -> list[Chip]:
    """Find the bites out of a part, given which pixels show the backdrop."""
    if backdrop is None or backdrop.all() or not backdrop.any():
        return []
    inner = (slice(_CHIP_DISC + 2, -_CHIP_DISC - 2),) * 2
    outside = np.pad(backdrop, _CHIP_DISC + 2, "edge")
    centres = ndimage.distance_transform_edt(outside) > _CHIP_DISC
    if not centres.any():
        return []
    depth = (ndimage.distance_transform_edt(~centres) - _CHIP_DISC)[inner] * backdrop
    labels, _ = ndimage.label(depth > 1)
    chips = []
    for label, box in enumerate(ndimage.find_objects(labels), start=1):
        rows, columns = np.nonzero(labels[box] == label)
        rows, columns = rows + box[0].start, columns + box[1].start
        depths = depth[rows, columns]
        # A hole in the part, or a gap between parts, does not open onto the free backdrop.
        if depths.max() >= _SHALLOWEST_CHIP and depths.min() <= 2:
            chips.append(Chip(float(depths.max()) ** 2, rows, columns))
    return chips
