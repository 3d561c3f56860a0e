"""Bites out of the outline of a part that lies on a backdrop."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import ndimage

from fieldscan.inspection.flaws import bounding_box, paint
from fieldscan.inspection.search.candidates import Candidate, Search
from fieldscan.inspection.search.family import Family, Request, Sites
from fieldscan.tiling import grow

# A chip is a bite that a disc of this radius cannot enter, at least this many pixels deep.
_CHIP_DISC, _SHALLOWEST_CHIP = 64, 2.5
# The bound tries discs so many pixels apart.
_GRID = 12


@dataclass(frozen=True)
class Chip:
    """The pixels of a bite out of the outline. Its score is its squared depth."""

    score: float
    rows: np.ndarray
    columns: np.ndarray


class Chips(Family):
    """The evidence is true on the backdrop, and NaN where there is no value."""

    name, feature, usual, sites = "chip", "chip", (16.0, 6.0), Sites.EXACT

    def search(self, request: Request) -> Iterator[Search]:
        values = request.evidence.values
        chips = [
            Candidate.whole(request.probe, 1, chip.score, (chip.rows, chip.columns), 1)
            for chip in find_chips(values > 0, np.isfinite(values), request.floor)
        ]
        best = max((chip.score for chip in chips), default=0.0)
        yield Search(request.probe, 1, best, lambda least: [c for c in chips if c.score >= least])


def _suspects(backdrop: np.ndarray, least: float) -> np.ndarray:
    """[place, axis]: the pixels along the outline that a quick bound leaves the `least` score."""
    padded = np.pad(backdrop, 1, "edge")
    amid = padded[:-2, 1:-1] & padded[2:, 1:-1] & padded[1:-1, :-2] & padded[1:-1, 2:]
    outline = np.argwhere(backdrop & ~amid)
    if not len(outline):
        return outline
    # The free discs that touch the outline, about a grid of centres.
    reach = _CHIP_DISC + _GRID
    centres = np.mgrid[tuple(slice(-reach, size + reach, _GRID) for size in backdrop.shape)]
    centres = centres.reshape(2, -1).T
    centres = centres[backdrop[tuple(np.clip(centres, 0, np.subtract(backdrop.shape, 1)).T)]]
    radii = scipy.spatial.KDTree(outline).query(centres, distance_upper_bound=reach)[0]
    touching = (radii >= _CHIP_DISC) & (radii < reach)
    if not touching.any():
        return outline
    gaps, nearest = scipy.spatial.KDTree(centres[touching]).query(
        outline, k=min(4, int(touching.sum()))
    )
    depths = (gaps - radii[touching][nearest]).reshape(len(outline), -1).min(axis=1)
    return outline[depths + 1 >= math.sqrt(least)]


def find_chips(backdrop: np.ndarray, known: np.ndarray, least: float = 0.0) -> list[Chip]:
    """Find the bites out of a part, given which pixels show the backdrop, and which have values.

    Only those that score `least` are returned.
    """
    if backdrop.all() or not backdrop.any():
        return []
    if not known.all():  # the edge of a hole or an ROI is no outline
        backdrop = backdrop[tuple(ndimage.distance_transform_edt(~known, None, False, True))]
    if least <= 0:
        return _chips(backdrop, known)
    if not len(places := _suspects(backdrop, least)):
        return []
    box = grow(bounding_box(*places.T), 2 * _CHIP_DISC, backdrop.shape)
    # The window's own edge may make a slanting outline look bitten.
    suspect = paint(places[:, 0], places[:, 1], box)
    return [
        Chip(chip.score, chip.rows + box[0].start, chip.columns + box[1].start)
        for chip in _chips(backdrop[box], known[box])
        if chip.score >= least and suspect[chip.rows, chip.columns].any()
    ]


def _chips(backdrop: np.ndarray, known: np.ndarray) -> list[Chip]:
    inner = (slice(_CHIP_DISC + 2, -_CHIP_DISC - 2),) * 2
    outside = np.pad(backdrop, _CHIP_DISC + 2, "edge")
    centres = ndimage.distance_transform_edt(outside) > _CHIP_DISC
    if not centres.any():
        return []
    depth = (ndimage.distance_transform_edt(~centres) - _CHIP_DISC)[inner] * (backdrop & known)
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
