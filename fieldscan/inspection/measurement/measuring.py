"""Give outlined flaws their figures, from the difference between image and expected image."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from fieldscan.inspection.expecting.expectation import Expectation, grey_of
from fieldscan.inspection.expecting.patches import Patch
from fieldscan.inspection.fields.diagnostics import Profile
from fieldscan.inspection.fields.planes import NEIGHBOURS, Plane
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, cells_of
from fieldscan.inspection.measurement import intensity
from fieldscan.inspection.measurement.contrast import contrast
from fieldscan.inspection.measurement.statistic import statistic
from fieldscan.inspection.preparation.levelling import fill_holes
from fieldscan.inspection.resampling import bands_of, soften
from fieldscan.inspection.squares import dilate
from fieldscan.tiling import Window

# A flaw's soft edge lies within a square of this side about its mask.
_EDGE = 5
# A flaw that leaves less than this share of the tile may well reach further than its outline.
_LEAST_SOUND = 1 / 3


class Gauge:
    """Measures the flaws of a tile, which lie in the box of the expectation."""

    def __init__(self, flaws: Sequence[Flaw], tile: Tile, expectation: Expectation) -> None:
        self._tile, self._expectation, box = tile, expectation, expectation.box
        self._near = dilate(cells_of(flaws, 1, tile.surface.level.shape)[box], _EDGE)
        self._sound = expectation.valid & ~self._near
        self._bands = expectation.difference(self._near, say=0)
        if expectation.base is None:  # the field's own prediction from around the flaws
            around = np.array([fill_holes(band, self._sound) for band in self._bands])
            self._excess = self._bands - around * self._sound.any()
        else:
            self._excess = self._bands
        self._grey = grey_of(self._bands)

    def measured(self, flaw: Flaw, profile: Profile | None, effect: str) -> Flaw:
        """`profile` is that of the good images, if there are any."""
        tile, lost, own = self._tile, self._tile.lost, flaw.within(self._expectation.box)
        mean, error = intensity.measure(own, self._grey, self._sound, self._expectation)
        size = max(contrast(own, self._excess, self._bands, self._sound), abs(mean))
        if profile is not None and flaw.rows.size > (1 - _LEAST_SOUND) * tile.surface.level.size:
            usual = 0.0 if tile.surface.pedestal is None else profile.centre  # heights lose theirs
            greys = tile.surface.grey[flaw.rows, flaw.columns]
            size = max(size, float(np.sqrt(np.nanmean(np.square(greys - usual)))))
        gross = flaw.feature == "missing" or (
            lost is not None and lost[flaw.rows, flaw.columns].any()
        )
        return replace(
            flaw,
            statistic=statistic(flaw, tile, effect, self._difference),
            intensity=mean,
            intensity_se=error,
            contrast=size,
            gross=bool(gross),
        )

    def depths(self, flaw: Flaw) -> np.ndarray:
        """How far each pixel of a flaw is from what was expected, with 1 for the furthest."""
        own = flaw.within(self._expectation.box)
        sizes = self._sizes[own.rows, own.columns] + np.float32(1e-30)
        return sizes / sizes.max()

    def patch(self) -> Patch:
        """Without pictures, nothing is expected beyond the flaws but what is there."""
        expectation, box = self._expectation, self._expectation.box
        mask = expectation.valid & (self._near | (expectation.base is not None))
        return Patch.of(box, mask, bands_of(self._tile.pixels[box]) - self._excess)

    @cached_property
    def _sizes(self) -> np.ndarray:
        return soften(np.abs(self._excess).max(axis=0))

    @cached_property
    def _difference(self) -> tuple[Plane, Window] | None:
        if self._expectation.base is None:
            return None
        sound = self._sound if self._sound.any() else None
        plane = Plane(self._grey, 1, sound, self._expectation.step / 12**0.5, NEIGHBOURS, None)
        return plane, self._expectation.box
