"""One image or tile, made ready for the search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fieldscan.inspection.allocation import keep_freed_memory
from fieldscan.inspection.fields.features import Neighbourhoods, describe
from fieldscan.inspection.fields.memory import Memory, Recall
from fieldscan.inspection.fields.planes import Plane, make_planes
from fieldscan.inspection.flaws import Flaw
from fieldscan.inspection.preparation.backdrop import EDGE_RIM
from fieldscan.inspection.preparation.camera import lost_lines
from fieldscan.inspection.preparation.glare import find_glare, with_halo
from fieldscan.inspection.preparation.levelling import Surface, prepare
from fieldscan.inspection.preparation.overview import Overview
from fieldscan.inspection.squares import dilate
from fieldscan.tiling import Window


@dataclass(frozen=True)
class Tile:
    """A levelled surface, and what the field models make of it.

    `recall` is None without a memory of good images. The masks are None where they would be empty.
    With pretrained features it has `tokens`, and their novelty for squares of `token_cell` pixels.
    `cells` are what the memory was shown, and `taught` is the plane that flawed examples add.
    `layout` is the novelty against the good images' layout, with the side of its cells.
    The tile is this `window` of its image.
    """

    pixels: np.ndarray
    surface: Surface
    planes: Mapping[str, Plane]
    recall: Recall | None
    backdrop: np.ndarray | None
    glare: np.ndarray | None
    lost: np.ndarray | None
    tokens: np.ndarray | None = None
    token_novelty: np.ndarray | None = None
    token_cell: int = 0
    cells: Neighbourhoods | None = None
    taught: np.ndarray | None = None
    layout: tuple[np.ndarray, int] | None = None
    window: Window = (slice(0, None), slice(0, None))

    def seen(self, flaws: Sequence[Flaw]) -> np.ndarray | None:
        """The pixels that were inspected; None for all. Glare counts only if it is a flaw."""
        seen = self.surface.valid
        if self.recall is not None and self.glare is not None:
            glare = self.glare if self.backdrop is None else self.glare & ~self.backdrop
            seen = ~glare if seen is None else seen & ~glare
        if seen is not None and flaws:
            seen = seen.copy()
            for flaw in flaws:
                seen[flaw.rows, flaw.columns] = True
        return seen


def model_tile(
    pixels: np.ndarray,
    roi: np.ndarray | None,
    window: Window,
    overview: Overview,
    correlations: Mapping[str, np.ndarray],
    memory: Memory | None,
    keep_backdrop: bool,
    tokens: np.ndarray | None = None,
) -> Tile | None:
    """Prepare a window of an image; None if it holds nothing to inspect.

    Glare and backdrop are set aside unless it `keep_backdrop`, as a memory must, to judge them too.
    `tokens` are those of this window, if they are known already.
    """
    keep_freed_memory()
    grey = overview.grey(pixels, roi, window)
    hidden = np.isnan(grey)
    backdrop = (
        None
        if overview.backdrop is None
        else overview.backdrop.pixels(grey, window, overview.framing.is_part)
    )
    glare = None if overview.heights else find_glare(grey)
    lost = lost_lines(pixels if pixels.ndim == 2 else grey)
    if not keep_backdrop:
        if backdrop is not None:
            hidden |= dilate(backdrop, 2 * EDGE_RIM + 1)
        if glare is not None:
            glare = with_halo(glare & ~hidden, grey, hidden)
        for mask in (glare, lost):
            hidden |= False if mask is None else mask
    if hidden.all():
        return None
    valid, depths = ~hidden if hidden.any() else None, overview.shadow_depths(grey, window)
    surface = prepare(pixels, grey, valid, overview.heights, depths)
    planes = make_planes(surface, correlations, overview.framing)
    if "level/1" not in planes:
        return None
    recall, novelty, cell, cells, layout = None, None, 0, None, None
    if memory is not None:
        recall = memory.recall(cells := describe(surface, memory.scale, window, overview.shape))
        if memory.tokens is not None:
            if tokens is None:
                tokens = memory.tokens.tokeniser.tokens(
                    pixels, surface, memory.scale, overview.framing.is_part
                )
            novelty, cell = memory.tokens.novelty(tokens, surface), memory.tokens.tokeniser.stride
        if memory.layout is not None and not overview.heights:
            unlike = memory.layout.novelty(pixels, valid, window, overview.shape)
            layout = None if unlike is None else (unlike, memory.layout.cell)
    return Tile(
        pixels,
        surface,
        planes,
        recall,
        backdrop,
        glare,
        lost,
        tokens,
        novelty,
        cell,
        cells,
        layout=layout,
        window=window,
    )
