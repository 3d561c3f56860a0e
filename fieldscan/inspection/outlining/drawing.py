"""From the shapes of all channels to the flaws of a tile.

What was detected, and what is novel around it, falls into suspect regions. A region is drawn as
the shapes that win in the difference from the expected image, if those explain it. If not, the
novel area itself is the flaw.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fieldscan.inspection.expecting.album import Album
from fieldscan.inspection.expecting.expectation import Expectation, expect
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import (
    Flaw,
    apart,
    attached,
    box_of,
    cells_of,
    closed,
    join,
    merge,
)
from fieldscan.inspection.outlining.creases import creases
from fieldscan.inspection.outlining.explaining import Explainer
from fieldscan.inspection.outlining.novelty import levels_of
from fieldscan.inspection.outlining.segmentation import segment
from fieldscan.inspection.preparation.levelling import CELL
from fieldscan.inspection.resampling import enlarge
from fieldscan.inspection.search.family import Sites
from fieldscan.inspection.search.pieces import PIECE
from fieldscan.inspection.squares import dilate, erode
from fieldscan.tiling import grow

# The cells of a piece, and of an area for want of any novelty, count as this novel.
_DETECTED = 1.5
# The log odds of a cell rise by this much for each level of novelty, and lie within these.
_SLOPE, _ODDS = 3.0, (-2.0, 0.4)
# What lies within a square of this side about a flaw belongs to it.
_BESIDE = 9
# A flaw makes cells novel up to so many cells or tokens away. It explains an area if it comes
# that near to this share of the area's novelty; or to this share, if only texture found the area.
_HALO, _EXPLAINED, _TOUCHED = 1.5, 0.8, 0.1
# That holds for one up to this thick. A thicker one that explains nothing is the core of more.
_THIN = 12
# What is enclosed but for gaps of so many cells is suspect too.
_RIM_GAP = 5
# A novel patch with less than this share of the largest one is there by chance.
_SPECK = 0.1
# A piece is solid: its gaps are closed up to this share of its side.
_SOLID = 0.5


def draw_flaws(
    tile: Tile,
    album: Album | None,
    seeds: Sequence[Flaw],
    kinds: Mapping[str, Sites],
    novelty: np.ndarray | None,
) -> tuple[list[Flaw], Expectation]:
    """`kinds` tells what each channel's sites are. `novelty` is from `novelty_map`, per `CELL`."""
    shape, grid = tile.surface.level.shape, tile.surface.lighting.shape
    areas = [seed for seed in seeds if kinds[seed.channel] is Sites.AREA]
    sure = [seed for seed in areas if novelty is None or seed.feature == PIECE]
    levels = np.float32(_DETECTED) * cells_of(sure, CELL, grid)
    if novelty is not None:
        levels = np.maximum(levels, levels_of(novelty, tile.surface.valid))
    cells = cells_of(seeds, CELL, grid)
    cells |= attached(levels > 1, cells)
    # Whitening shows only the rim of a wide flaw, and that not all round.
    cells |= erode(ndimage.binary_fill_holes(dilate(cells, _RIM_GAP)), _RIM_GAP)
    suspect = enlarge(cells.astype(np.float32), CELL, shape) > 0.2
    expectation = expect(tile, album, suspect)
    traced = [seed for seed in seeds if kinds[seed.channel] is not Sites.AREA]
    explainer = Explainer(expectation, suspect, None if novelty is None else levels, traced)

    regions, flaws = ndimage.label(dilate(cells, 3))[0], list[Flaw]()
    homes = [regions[seed.rows // CELL, seed.columns // CELL].max() for seed in seeds]
    enough = _TOUCHED if novelty is None else _EXPLAINED
    for region in dict.fromkeys(homes):
        own = [seed for seed, home in zip(seeds, homes, strict=True) if home == region]
        drawing = _Drawing(tile, explainer, own, kinds)
        if not drawing.add_shapes(regions == region):
            drawing.add_area(levels, enough, is_last_resort=not flaws)
        flaws += drawing.finished()
    return join(flaws), expectation


class _Drawing:
    """The flaws of one suspect region, whose `seeds` come worst first."""

    def __init__(
        self, tile: Tile, explainer: Explainer, seeds: Sequence[Flaw], kinds: Mapping[str, Sites]
    ) -> None:
        self._tile, self._explainer, self._seeds, self._kinds = tile, explainer, seeds, kinds
        self._size, self._grid = tile.surface.level.shape, tile.surface.lighting.shape
        self._is_piece = any(seed.feature == PIECE for seed in seeds)
        self._flaws = list[Flaw]()

    def add_shapes(self, region: np.ndarray) -> bool:
        """Whether the winners explain the cells of the `region`."""
        shapes, explained = self._explainer.shapes_in(self._pixels(region))
        self._flaws = [self._credited(shape) for shape in shapes]
        near = self._near(shapes, _BESIDE)
        # The search sees no colour, and only a stain's edge. The bays beside a burr are no chips.
        spots = [seed for seed in self._of(Sites.SPOT) if not seed.sign]
        for seed in spots + self._of(Sites.EXACT):
            is_new = seed.feature == "chip" or seed.share_in(near) < 0.5
            if is_new and not (explained and self._explainer.expects(seed)):
                self._flaws.append(seed)
        return explained

    def add_area(self, levels: np.ndarray, enough: float, is_last_resort: bool) -> None:
        """The novel area, unless `enough` of it is the halo of what is drawn."""
        is_last_resort &= not self._flaws
        seeds = self._seeds if is_last_resort else self._of(Sites.LINE, Sites.AREA, Sites.EXACT)
        cells = cells_of(seeds, CELL, self._grid)
        area, odds = _without_specks(attached(levels > 1, cells)), _SLOPE * (levels - 1)
        if is_last_resort and not area.any():  # good images show the like
            area, odds[cells] = cells, np.inf
        if self._is_halo(area, levels, enough):
            for between in creases(self._flaws, self._tile):
                self._absorb(between)
            return
        core = _core(self._tile, area, seeds[0])
        whole = segment(self._tile, core, odds.clip(*_ODDS), self._explainer.deviations)
        whole = self._explainer.clipped(whole)
        if self._is_piece:
            whole = merge([whole, *(seed for seed in seeds if seed.feature == PIECE)])
            whole = closed(whole, int(_SOLID * whole.rows.size**0.5) | 1)
        for part in apart(whole, _BESIDE):
            shapes, explained = self._explainer.shapes_in(self._near([part], _BESIDE))
            if explained:
                self._flaws += [self._credited(shape) for shape in shapes]
            else:
                self._absorb(self._named(part))

    def finished(self) -> list[Flaw]:
        chips = [seed for seed in self._seeds if seed.feature == "chip"]
        chips = [chip for chip in chips if chip.share_in(cells_of(self._flaws, 1, self._size)) == 1]
        lines = self._of(Sites.LINE)
        for area in (*chips, *creases(self._thin() + lines if lines else [], self._tile)):
            self._absorb(area)
        # However a seed is drawn, the worst flaw keeps its surprise.
        flaws = sorted(self._flaws, key=lambda flaw: -flaw.surprise)
        return [replace(flaw, surprise=self._seeds[0].surprise) for flaw in flaws[:1]] + flaws[1:]

    def _of(self, *sites: Sites) -> list[Flaw]:
        return [seed for seed in self._seeds if self._kinds[seed.channel] in sites]

    def _thin(self) -> list[Flaw]:
        return [flaw for flaw in self._flaws if flaw.thickness < _THIN]

    def _near(self, flaws: Sequence[Flaw], side: int) -> np.ndarray:
        return dilate(cells_of(flaws, 1, self._size), side)

    def _credited(self, shape: Flaw) -> Flaw:
        """A winner takes the surprise of the worst seed that it touches, or else the least."""
        if shape.channel:
            return shape
        near = dilate(cells_of([shape], CELL, self._grid), 3)
        touched = (s for s in self._seeds if near[s.rows // CELL, s.columns // CELL].any())
        seed = next(touched, self._seeds[-1])
        return self._named(replace(shape, surprise=seed.surprise, channel=seed.channel))

    def _named(self, flaw: Flaw) -> Flaw:
        return flaw if flaw.feature == "cover" else self._explainer.named(flaw, self._is_piece)

    def _is_halo(self, area: np.ndarray, levels: np.ndarray, enough: float) -> bool:
        """Whether `enough` of these cells are novel only for lying near a thin flaw."""
        if self._flaws and not self._of(Sites.AREA, Sites.EXACT):  # no area was detected
            return True
        # A spot that made whole tokens novel would have explained them. A line may be too faint to.
        reach = max(self._tile.token_cell / CELL, 1) if self._of(Sites.LINE) else 1
        thin = cells_of(self._thin(), CELL, self._grid)
        near, weights = dilate(thin, 2 * round(_HALO * reach) + 1), np.maximum(levels, 1)
        if weights[area & near].sum() < enough * weights[area].sum():
            return False
        return self._explainer.is_calm(self._pixels(area) > self._near(self._flaws, _BESIDE))

    def _pixels(self, cells: np.ndarray) -> np.ndarray:
        return cells.repeat(CELL, 0).repeat(CELL, 1)[: self._size[0], : self._size[1]]

    def _absorb(self, area: Flaw) -> None:
        """An area and all that it touches become one flaw, like it unless it is far smaller."""
        near, parts, others = self._near([area], 3), [area], list[Flaw]()
        for flaw in self._flaws:
            (parts if flaw.share_in(near) else others).append(flaw)
        worst = max(parts, key=lambda part: part.surprise)
        whole = merge(sorted(parts, key=lambda part: -part.rows.size * (1 + (part is area))))
        self._flaws = [*others, replace(whole, surprise=worst.surprise, channel=worst.channel)]


def _without_specks(area: np.ndarray) -> np.ndarray:
    labels, _ = ndimage.label(area, np.ones((3, 3), bool))
    sizes = np.bincount(labels.ravel(), area.ravel())
    return area & (sizes >= _SPECK * sizes.max())[labels]


def _core(tile: Tile, area: np.ndarray, seed: Flaw) -> Flaw:
    cells, shape = grow(box_of(area), 1, area.shape), tile.surface.level.shape
    rows, columns = (slice(CELL * side.start, CELL * side.stop) for side in cells)
    box = grow((rows, columns), 0, shape)
    mask = enlarge(area[cells].astype(np.float32), CELL, tile.surface.level[box].shape) > 0.45
    mask &= True if tile.surface.valid is None else tile.surface.valid[box]
    if not mask.any():
        return seed
    down, across = np.divmod(np.flatnonzero(mask), mask.shape[1])
    return replace(seed, rows=down, columns=across).shifted(box)
