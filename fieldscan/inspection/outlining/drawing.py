"""From the shapes of all channels to the flaws of a tile.

Lines and spots are traced first, since they give the finest outlines. Novel areas follow, unless
what has been drawn explains them. Either kind of core is then grown by the one segmentation.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, attached, bounding_box, cells_of, join, merge
from fieldscan.inspection.outlining.character import characterise
from fieldscan.inspection.outlining.segmentation import ROUGH, TRACED, segment
from fieldscan.inspection.outlining.selection import select
from fieldscan.inspection.outlining.tracing import Tracer
from fieldscan.inspection.preparation.levelling import CELL
from fieldscan.inspection.resampling import enlarge, stretch
from fieldscan.inspection.search.candidates import Candidate
from fieldscan.inspection.search.family import Sites
from fieldscan.inspection.search.pieces import PIECE
from fieldscan.inspection.squares import dilate, erode
from fieldscan.models import robust
from fieldscan.tiling import grow

# A cell is novel from this share of a good image's usual peak, and of the tile's own peak.
_SHARE_OF_USUAL, _SHARE_OF_PEAK = 0.7, 0.45
# The second keeps out a peak's halo. What covers this share of the inspected pixels is no halo.
_WIDE = 1 / 3
# The log odds of a cell rise by this much for each such level of novelty, and lie within these.
_SLOPE, _ODDS = 3.0, (-2.0, 0.4)
# Those beside a traced core: where good images show the like, with no good images, and where novel.
_BESIDE_CORE = (-1.2, -1.0, -0.7)
# A flaw makes cells novel up to so many cells or tokens away. It explains an area if it comes
# that near to this share of the area's novelty; or to this share, if only texture found the area.
_HALO, _EXPLAINED, _TOUCHED = 1.5, 0.8, 0.1
# What lies between things drawn is added if at least this share of it is new.
_ENCLOSED = 0.6
# And only if its spread differs from the surface's by this factor.
_CHANGED = 1.5
# A novel piece with less than this share of the largest one is there by chance.
_SPECK = 0.1
# A trace may grow beyond so many times its size only into what is novel, or has a novel rim.
_LEAK = 20
# An area is at least this many times as large as a line of its halo.
_HALO_AREAS = 5
# What differs from the mean grey by this share would show in a layout.
_BOLD = 0.3
# A piece that is so many times as surprising as all else explains what looks strange beside it.
_RULES = 2
# What lies within so many times its side from a piece is beside it.
_BESIDE = 2
# A piece is drawn if this share of it is new.
_NEW_PIECE = 0.25
# Around a piece, a place is not as the layout has it from this share of the piece's novelty on.
_CHANGED_PLACE = 0.05


def seeds_of(
    tracer: Tracer,
    candidates: Sequence[Candidate],
    surprise: Callable[[str, float], float],
    limits: tuple[float, float],
) -> list[Flaw]:
    """The shapes that count, in pixels and worst first. `limits` are the strict and lenient one."""
    seeds, traced = [], []
    for shape in candidates:
        if shape.probe.family.sites in (Sites.LINE, Sites.SPOT):
            traced.append(shape)
        elif (value := surprise(shape.channel, shape.score)) >= limits[0] and shape.rows.size:
            pixels, feature = tracer.covered(shape), shape.probe.feature
            seeds.append(Flaw(*pixels, feature, shape.flaw_sign, value, channel=shape.channel))
    chips = [seed for seed in seeds if seed.feature == "chip"]
    seeds += select(tracer, traced, surprise, *limits, chips)
    return sorted(seeds, key=lambda seed: -seed.surprise)


def draw_flaws(
    tile: Tile, seeds: Sequence[Flaw], kinds: Mapping[str, Sites], novelty: np.ndarray | None
) -> list[Flaw]:
    """`kinds` tells what each channel's sites are. `novelty` is from `novelty_map`, per `CELL`."""
    canvas, grid = _Canvas(tile.surface.level.shape), tile.surface.lighting.shape
    pieces, seeds = (
        [s for s in seeds if (s.feature == PIECE) == wanted] for wanted in (True, False)
    )
    # The levels are in multiples of that from which a cell is novel.
    beside, levels = np.full(grid, _BESIDE_CORE[1]), np.zeros(grid, np.float32)
    worst = [piece for piece in pieces if not seeds or piece.surprise >= _RULES * seeds[0].surprise]
    echoes, of_pieces = _echoes(worst, tile), dilate(cells_of(worst, CELL, grid), 3)
    if novelty is not None:
        novelty = novelty * ~echoes
        seen = 1.0 if tile.surface.valid is None else tile.surface.valid.mean()
        is_wide = np.mean(novelty > _SHARE_OF_USUAL) > _WIDE * seen
        levels = novelty / max(_SHARE_OF_USUAL, _SHARE_OF_PEAK * float(novelty.max()) * ~is_wide)
        beside = np.interp(novelty, (0, _SHARE_OF_USUAL), _BESIDE_CORE[::2])
    for seed in seeds:
        if (sites := kinds[seed.channel]) is Sites.AREA:
            continue
        is_new = canvas.share_of(seed) < 0.5
        if is_new and seed.feature != "chip":
            grown = segment(tile, seed, beside, TRACED)
            canvas.add(seed if _has_leaked(grown, seed, novelty) else grown)
        elif is_new or sites is not Sites.EXACT:
            canvas.add(seed)

    done, halo = np.zeros(grid, bool), round(_HALO * max(tile.token_cell / CELL, 1))
    for seed in seeds:
        sites, cells = kinds[seed.channel], cells_of([seed], CELL, grid)
        if sites is Sites.SPOT or done[cells].mean() > 0.5:
            continue
        area, prior = (
            _without_specks(attached(levels > 1, cells)),
            np.clip(_SLOPE * (levels - 1), *_ODDS),
        )
        # An area that the good images can explain is drawn only if nothing else is.
        if sites is Sites.AREA and (novelty is None or not (area.any() or canvas.flaws() or worst)):
            area, prior[cells] = area | cells, _ODDS[1]
        if not area.any() or of_pieces[area].mean() >= _EXPLAINED:
            continue
        done |= area
        core = _core(tile, area, seed)
        near = dilate(cells_of(canvas.flaws(), CELL, grid), 2 * halo + 1)
        enough = _EXPLAINED if levels[area].mean() > 1 else _TOUCHED
        if np.average(near[area], weights=np.maximum(levels[area], 1)) < enough:
            canvas.add(characterise(segment(tile, core, prior, ROUGH), tile))
            continue
        canvas.credit(seed, dilate(area, 2 * halo + 1))
        # What is novel and lies between things drawn, as between a crease's edges, belongs to them.
        between = core.only(canvas.encloses(core, 2 * halo * CELL + 1))
        if (
            between.rows.size
            and canvas.share_of(between) < 1 - _ENCLOSED
            and _is_changed(between, tile)
        ):
            canvas.add(characterise(between, tile))
    if worst:  # the neighbours of a missing piece stand out more than they do in good images
        canvas.erase(lambda flaw: _belongs(flaw, echoes, tile))
    for seed in pieces:
        _draw_piece(seed, canvas, tile)
    return join(_without_halos(canvas.flaws(), grid))


def _belongs(flaw: Flaw, echoes: np.ndarray, tile: Tile) -> bool:
    """Whether the layout has these pixels as they are. It cannot tell of what is thin or faint."""
    assert tile.layout is not None
    (novelty, cell), grey = tile.layout, tile.surface.grey
    cells = cells_of([flaw], cell, novelty.shape)
    is_bold = abs(np.mean(grey[flaw.rows, flaw.columns]) / np.nanmean(grey) - 1) > _BOLD
    is_wide = flaw.rows.size > cells.sum() * cell**2 / 2
    is_echo = is_bold or echoes[cells_of([flaw], CELL, echoes.shape)].any()
    return bool(is_echo and is_wide and novelty[cells].mean() < 1)


def _echoes(pieces: Sequence[Flaw], tile: Tile) -> np.ndarray:
    """The cells beside a piece that are as the layout has them. They look strange without it."""
    grid = tile.surface.lighting.shape
    beside, changed = np.zeros((2, *grid), bool)
    if tile.layout is not None and pieces:
        novelty = stretch(tile.layout[0], grid)
        for piece in pieces:
            cells = cells_of([piece], CELL, grid)
            near = dilate(cells, 2 * round(_BESIDE * piece.rows.size**0.5 / CELL) + 1)
            beside |= near
            changed |= near & (novelty > _CHANGED_PLACE * novelty[cells].max())
    return beside & ~changed


def _draw_piece(seed: Flaw, canvas: "_Canvas", tile: Tile) -> None:
    """Its cells are coarse, so it adds only what lies over a cell from all that is drawn."""
    assert tile.layout is not None
    cell, grid = tile.layout[1], tile.surface.lighting.shape
    rest = seed.only(~canvas.is_near(seed, cell))
    if rest.rows.size < _NEW_PIECE * seed.rows.size:
        canvas.credit(seed, dilate(cells_of([seed], CELL, grid), 2 * -(-cell // CELL) + 1))
    else:
        piece = characterise(rest, tile)
        canvas.add(replace(piece, feature="missing") if piece.feature == "texture" else piece)
    if {flaw.sign for flaw in canvas.under(seed)} >= {-1, 1}:  # light and dark are swapped
        canvas.add(seed, like=seed)


def _has_leaked(grown: Flaw, core: Flaw, novelty: np.ndarray | None) -> bool:
    """A speck at a cavity's rim must not claim the cavity, nor a broken edge the whole part."""
    if novelty is None or grown.rows.size <= _LEAK * core.rows.size:
        return False
    cells = cells_of([grown], CELL, novelty.shape)
    rim = cells & ~erode(np.pad(cells, 1), 3)[1:-1, 1:-1]
    return all(np.median(novelty[each]) < _SHARE_OF_USUAL for each in (cells, rim))


def _without_halos(flaws: Sequence[Flaw], grid: tuple[int, ...]) -> list[Flaw]:
    """Whitening shows a line of the other sign along the rim of an area that was then filled."""
    kept: list[Flaw] = []
    for flaw in sorted(flaws, key=lambda flaw: -flaw.rows.size):
        for index, area in enumerate(kept):
            if flaw.sign * area.sign < 0 and area.rows.size > _HALO_AREAS * flaw.rows.size:
                near = dilate(cells_of([area], CELL, grid), 5)
                if near[flaw.rows // CELL, flaw.columns // CELL].mean() >= _EXPLAINED:
                    kept[index] = replace(area, surprise=max(area.surprise, flaw.surprise))
                    break
        else:
            kept.append(flaw)
    return kept


def _is_changed(flaw: Flaw, tile: Tile) -> bool:
    """Whether the grain of these pixels is unlike the tile's. Between two scratches it is not."""
    level = tile.surface.level
    own, usual = (
        robust.median(np.abs(values - robust.median(values)))
        for values in (level[flaw.rows, flaw.columns], robust.sample(level, tile.surface.valid))
    )
    return max(own, usual) > _CHANGED * min(own, usual)


def _without_specks(area: np.ndarray) -> np.ndarray:
    labels, _ = ndimage.label(area, np.ones((3, 3), bool))
    sizes = np.bincount(labels.ravel(), area.ravel())
    return area & (sizes >= _SPECK * sizes.max())[labels]


def _core(tile: Tile, area: np.ndarray, seed: Flaw) -> Flaw:
    cells, shape = grow(bounding_box(*np.nonzero(area)), 1, area.shape), tile.surface.level.shape
    rows, columns = (slice(CELL * side.start, CELL * side.stop) for side in cells)
    box = grow((rows, columns), 0, shape)
    mask = enlarge(area[cells].astype(np.float32), CELL, tile.surface.level[box].shape) > 0.45
    mask &= True if tile.surface.valid is None else tile.surface.valid[box]
    if not mask.any():
        return seed
    down, across = np.divmod(np.flatnonzero(mask), mask.shape[1])
    return replace(seed, rows=down, columns=across).shifted(box)


class _Canvas:
    """The flaws drawn so far. Those that overlap become one, which is like the largest of them."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._owners = np.zeros(shape, np.int32)
        self._flaws: dict[int, Flaw] = {}

    def flaws(self) -> list[Flaw]:
        return list(self._flaws.values())

    def share_of(self, flaw: Flaw) -> float:
        return np.count_nonzero(self._owners[flaw.rows, flaw.columns]) / flaw.rows.size

    def encloses(self, flaw: Flaw, side: int) -> np.ndarray:
        """Which pixels of a flaw no free square of this side covers."""
        box = grow(flaw.box, side, self._owners.shape)
        closed = erode(dilate(np.pad(self._owners[box] > 0, side), side), side)
        return closed[flaw.rows - box[0].start + side, flaw.columns - box[1].start + side]

    def is_near(self, flaw: Flaw, reach: int) -> np.ndarray:
        """Which pixels of a flaw lie within so many of a drawn one."""
        box = grow(flaw.box, reach, self._owners.shape)
        near = dilate(self._owners[box] > 0, 2 * reach + 1)
        return near[flaw.rows - box[0].start, flaw.columns - box[1].start]

    def under(self, flaw: Flaw) -> list[Flaw]:
        owners = np.unique(self._owners[flaw.rows, flaw.columns]).tolist()
        return [self._flaws[owner] for owner in owners if owner]

    def add(self, flaw: Flaw, like: Flaw | None = None) -> None:
        number, under = max(self._flaws, default=0) + 1, self._owners[flaw.rows, flaw.columns]
        parts = [flaw, *(self._flaws.pop(each) for each in np.unique(under[under > 0]).tolist())]
        worst = max(parts, key=lambda part: part.surprise)
        flaw = merge(sorted(parts, key=lambda part: (part is not like, -part.rows.size)))
        self._flaws[number] = replace(flaw, surprise=worst.surprise, channel=worst.channel)
        self._owners[flaw.rows, flaw.columns] = number

    def erase(self, is_void: Callable[[Flaw], bool]) -> None:
        for number in [number for number, flaw in self._flaws.items() if is_void(flaw)]:
            flaw = self._flaws.pop(number)
            self._owners[flaw.rows, flaw.columns] = 0

    def credit(self, seed: Flaw, cells: np.ndarray) -> None:
        """Give a seed's surprise to the worst flaw in these cells, which explains it."""
        there = [
            n for n, f in self._flaws.items() if cells[f.rows // CELL, f.columns // CELL].any()
        ]
        flaw = self._flaws[number := max(there, key=lambda n: self._flaws[n].surprise)]
        if seed.surprise > flaw.surprise:
            self._flaws[number] = replace(flaw, surprise=seed.surprise, channel=seed.channel)
