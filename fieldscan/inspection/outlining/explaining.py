"""Whether a few shapes in the difference are all that there is to a suspect region."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import dropwhile

import numpy as np

from fieldscan.inspection.expecting.expectation import Expectation, grey_of
from fieldscan.inspection.flaws import Flaw, box_of, cells_of, closed
from fieldscan.inspection.outlining.naming import is_unseen, named, named_after
from fieldscan.inspection.outlining.winners import winners
from fieldscan.inspection.preparation.levelling import CELL
from fieldscan.inspection.resampling import blur, enlarge
from fieldscan.inspection.squares import dilate
from fieldscan.models import robust
from fieldscan.tiling import grow

# A place counts by this power of its novelty, and no place as less novel than this.
_POWER, _LEAST_LEVEL = 3, 0.1
# A shape is a region's if this share of it lies within a square of this side about that.
_INSIDE, _AROUND = 0.3, 49
# It needs this share of the best one's gain; or this share, if novelty is left out of both.
_RIVAL, _PEER = 0.1, 0.3
# Shapes are fitted to the detail between these two widths, in pixels.
_FINE, _COARSE = 1.0, 4.0
# They may leave this share of that detail. The share, times how far the rest of the region lies
# from what was expected in multiples of the sound surface, must stay below the second number.
_UNEXPLAINED, _LEFT = 0.5, 0.48
# At most so many are fitted. A winner's edge reaches within a square of this side, and its gaps
# are closed by one of the last.
_FITTED, _EDGE, _GAPS = 10, 7, 9
# The sound surface is gauged on at least so many pixels.
_SOUND = 1000
# Pixels show from so many deviations of their sign, or twice as many of either.
_SHOWS = 1.0
# A place is calm if its difference is less than so many times that of the sound surface.
_CALM = 2.5
# A flaw over this share of what is searched passes for shading, so it is named without any.
_WIDE = 0.5


class Explainer:
    """Searches the `suspect` pixels of a tile. `levels` is the novelty of each `CELL`, if known.

    `deviations` is the difference at each pixel of the tile, in those of the sound surface.
    """

    def __init__(
        self,
        expectation: Expectation,
        suspect: np.ndarray,
        levels: np.ndarray | None,
        traced: Sequence[Flaw],
    ) -> None:
        self._box = box = expectation.box
        self._suspect = suspect[box] & expectation.valid
        self._expectation = expectation
        self._bands = bands = expectation.difference(suspect[box])
        self._grey = grey_of(bands)
        self._weights = expectation.weights(self._grey)
        self._prior = np.ones_like(self._grey)
        if levels is not None:
            self._prior = enlarge(np.maximum(levels, _LEAST_LEVEL) ** _POWER, CELL, suspect.shape)[
                box
            ]
        around = dilate(self._suspect, _AROUND) & expectation.valid
        seeds = [seed.within(box) for seed in traced if seed.sign]
        self._winners = winners(self._grey, self._weights, self._prior * around, seeds)
        self._seeded = {
            sign: cells_of([seed for seed in seeds if seed.sign == sign], 1, around.shape)
            for sign in (-1, 1)
        }

        sound = expectation.valid & ~self._suspect
        sound = sound if np.count_nonzero(sound) >= _SOUND else expectation.valid
        soft = np.array([blur(band, _FINE, "symmetric") for band in bands]) * self._weights
        self._sizes = np.sqrt(np.square(soft).sum(axis=0))
        self._sizes /= self._sizes[sound].mean() + 1e-9
        self.deviations = np.zeros(suspect.shape, np.float32)
        self.deviations[box] = grey = grey_of(soft)
        self.deviations /= robust.spread(robust.sample(grey, sound)) + 1e-9

    def shapes_in(self, pixels: np.ndarray) -> tuple[list[Flaw], bool]:
        """The winners of a region, and whether they explain it.

        If they do not, only those are given that are a seed or have taken the place of one.
        """
        region = pixels[self._box] & self._suspect
        ranked = self._ranked(dilate(region, _AROUND))
        # What lies only around the region may follow its best shape, but not stand for it.
        led = list(dropwhile(lambda shape: shape.share_in(region) <= _INSIDE, ranked))
        rivals = [shape for shape in led if self._is_rival(shape, led[0])]
        explained = bool(rivals) and self._explain(rivals[:_FITTED], region)
        seeded = {sign: region & mask for sign, mask in self._seeded.items()}
        return [
            (shape if shape.channel else closed(shape, _GAPS)).shifted(self._box)
            for shape in self._winners
            if (explained and any(shape is rival for rival in rivals))
            or shape.share_in(seeded[shape.sign])
        ], explained

    def clipped(self, flaw: Flaw) -> Flaw:
        """Without the pixels beyond the expected image, to which a wide area may have grown."""
        own, (height, width) = flaw.within(self._box), self._grey.shape
        return flaw.only(
            (own.rows >= 0) & (own.rows < height) & (own.columns >= 0) & (own.columns < width)
        )

    def is_calm(self, pixels: np.ndarray) -> bool:
        """Whether the difference at these pixels of the tile is much like that of sound surface."""
        return self._size(pixels[self._box] & self._suspect) < _CALM

    def expects(self, flaw: Flaw) -> bool:
        """Whether these pixels are as expected. Only pictures can tell that of one with no sign."""
        if flaw.sign:
            return flaw.sign * float(self.deviations[flaw.rows, flaw.columns].mean()) <= _SHOWS
        own = flaw.within(self._box)
        size = robust.median(self._sizes[own.rows, own.columns])
        return self._expectation.base is not None and size <= 2 * _SHOWS

    def named(self, flaw: Flaw, may_be_missing: bool) -> Flaw:
        """With its `feature` and `sign`."""
        own = flaw.within(self._box)
        inside = cells_of([own], 1, self._grey.shape)
        bands, tones, base = self._bands, self._expectation.tones, self._expectation.base
        is_calm = self._size(inside) < _CALM
        if base is not None and own.rows.size > _WIDE * np.count_nonzero(self._expectation.valid):
            bands, is_calm = tones - base, False
        if may_be_missing and (is_calm or is_unseen(own, bands, tones)):
            return replace(flaw, feature="missing", sign=0)
        own, shapes = named(own, bands, tones), self._ranked(inside)
        return (named_after(own, shapes[0]) if shapes else own).shifted(self._box)

    def _ranked(self, pixels: np.ndarray) -> list[Flaw]:
        shapes = [shape for shape in self._winners if shape.share_in(pixels) > _INSIDE]
        return sorted(shapes, key=self._gain, reverse=True)

    def _size(self, pixels: np.ndarray) -> float:
        if not pixels.any():
            return 0.0
        return float(np.average(self._sizes[pixels], weights=self._prior[pixels]))

    def _gain(self, shape: Flaw) -> float:
        return shape.statistic * float(self._prior[shape.rows, shape.columns].mean())

    def _is_rival(self, shape: Flaw, best: Flaw) -> bool:
        """Whether it gains nearly as much; or the pixels show it as plainly, in all and each."""
        plainness = shape.statistic / best.statistic * min(best.rows.size / shape.rows.size, 1)
        return self._gain(shape) >= _RIVAL * self._gain(best) or plainness >= _PEER

    def _explain(self, shapes: Sequence[Flaw], region: np.ndarray) -> bool:
        """Fit an intensity to each by least squares, and look at what is left."""
        near = dilate(cells_of(shapes, 1, region.shape), _EDGE)
        box = grow(box_of(region | near), round(3 * _COARSE), region.shape)
        counted = (region | near)[box]
        weights = (self._weights[box] * np.sqrt(self._prior[box]))[counted]

        def detail(plane: np.ndarray, fine: float) -> np.ndarray:
            passed = blur(plane[box], fine, "symmetric") - blur(plane[box], _COARSE, "symmetric")
            return passed[counted] * weights

        seen = detail(self._grey, _FINE)
        # A mask is sharper than its flaw.
        masks = np.array([detail(cells_of([s], 1, region.shape), 1.2 * _FINE) for s in shapes])
        left = seen - np.linalg.lstsq(masks @ masks.T, masks @ seen)[0] @ masks
        share = float(left @ left / (seen @ seen + 1e-9))
        return share <= _UNEXPLAINED and share * self._size(region > near) <= _LEFT
