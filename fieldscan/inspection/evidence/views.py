"""The evidence of a tile. A *view* is one plane, filtered for one template."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fieldscan.inspection.evidence import borders, stripes
from fieldscan.inspection.evidence.expected import weigh
from fieldscan.inspection.evidence.norms import Norms
from fieldscan.inspection.evidence.whitening import Evidence, Template, whiten
from fieldscan.inspection.fields.layout import DEVIATIONS, LAYOUT, cells_at
from fieldscan.inspection.fields.memory import NOVELTY, TAUGHT_CELLS, TAUGHT_TOKENS, Recall
from fieldscan.inspection.fields.planes import GREY, OUTLINE, RAW, SHADE
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.fields.tokens import PRETRAINED
from fieldscan.inspection.preparation.levelling import CELL
from fieldscan.inspection.resampling import enlarge, stretch
from fieldscan.inspection.squares import dilate
from fieldscan.models import robust

# Without good images, the frame is judged from the image itself, to this many sites: as far as
# mirroring can disturb a weave.
_OWN_FRAME_SITES = 3
# The clean surface has this quantile of the log grey, as stains may cover half of the image.
_CLEAN = 0.7


def view_name(plane: str, template: Template) -> str:
    """What a view's norms are stored under."""
    return f"{plane} {template.name}"


class Views:
    """Filters a plane when it is first asked for, and discounts what good images show too.

    `remembers` says whether the model has a memory, or is about to have one.
    """

    def __init__(self, tile: Tile, norms: Norms, remembers: bool) -> None:
        self._tile, self._norms, self._remembers = tile, norms, remembers
        self._made: dict[str, Evidence | None] = {}

    def __call__(self, plane: str, template: Template) -> Evidence | None:
        """None if the tile has no such plane."""
        if (name := view_name(plane, template)) not in self._made:
            if plane in self._tile.planes:
                self._made[name] = self._whitened(name, plane, template)
            elif (evidence := self._unfiltered(plane)) is not None:
                border = self._norms.frames.get(name, evidence.border)
                self._made[name] = replace(evidence, border=border)
        return self._made.get(name)

    def _whitened(self, name: str, plane: str, template: Template) -> Evidence:
        planes, recall, norms = self._tile.planes, self._tile.recall, self._norms
        coarser = planes.get("level/2") if self._remembers and not template.soft else None
        evidence = whiten(plane, planes[plane], template, coarser)
        if recall is not None:
            for weights in self._weights(name, recall):
                evidence = weigh(evidence, weights, recall.cell)
        if (border := norms.frames.get(name)) is None and not (self._remembers or norms.frames):
            border = borders.own_excess(evidence.values, evidence.cell, _OWN_FRAME_SITES)
            evidence = replace(evidence, outermost=borders.UNAIDED_DAMPING)
        elif border is None:
            spreads = borders.frame_spreads(evidence.values, evidence.cell)
            border = borders.frame_excess(spreads)[:, :_OWN_FRAME_SITES]
        if name in norms.stripes:
            stripes.remove_stripes(evidence.values, norms.stripes[name])
        return replace(evidence, border=border, plane=planes[plane])

    def _weights(self, name: str, recall: Recall) -> list[np.ndarray]:
        """Those of a view's cells by their look and by their place, as far as the model has any."""
        by_look, by_place = recall.z_weights.get(name), self._norms.places.get(name)
        if by_place is not None:
            own = cells_at(self._tile.window, recall.cell, recall.novelty.shape, by_place.shape)
            by_place = np.ascontiguousarray(by_place[own])
        if by_look is not None and by_place is not None:
            # A strong flaw looks like a sound edge, which is no excuse where none belongs.
            by_look = np.maximum(by_look, self._changed * (by_place == 1))
        return [weights for weights in (by_look, by_place) if weights is not None]

    @cached_property
    def _changed(self) -> np.ndarray:
        """For each cell of the memory: up to 1, if the layout is broken there."""
        recall, layout = self._tile.recall, self._tile.layout
        assert recall is not None
        if layout is None:
            return np.zeros_like(recall.novelty)
        near = dilate(layout[0] / np.float32(DEVIATIONS), 5)
        return np.clip(stretch(near, recall.novelty.shape) - 1, 0, 1)

    def _unfiltered(self, plane: str) -> Evidence | None:
        """The evidence of a plane that has no field model."""
        tile, stencil = self._tile, np.ones((1, 1))
        surface, recall = tile.surface, tile.recall
        if plane == NOVELTY and recall is not None:
            return Evidence(recall.novelty, stencil, recall.cell)
        if plane == OUTLINE and tile.backdrop is not None:
            holes = np.isnan(surface.grey)
            values = np.where(holes, np.nan, tile.backdrop) if holes.any() else tile.backdrop
            return Evidence(values, stencil, 1)
        if plane == PRETRAINED and (novelty := tile.token_novelty) is not None:
            return Evidence(novelty, stencil, tile.token_cell)
        if plane == LAYOUT and tile.layout is not None:
            return Evidence(tile.layout[0], stencil, tile.layout[1])
        if tile.taught is not None and recall is not None:
            if plane == TAUGHT_CELLS and tile.tokens is None:
                return Evidence(tile.taught, stencil, recall.cell)
            if plane == TAUGHT_TOKENS and tile.tokens is not None:
                return Evidence(tile.taught, stencil, tile.token_cell)
        if plane == RAW and self._remembers:
            return Evidence(surface.grey, stencil, 1, floor=surface.step)
        if surface.pedestal is None:
            return None
        if plane == GREY and recall is not None:
            return Evidence(surface.grey, stencil, 1, plane=tile.planes["level/1"])
        if plane == SHADE and (coarse := tile.planes.get("level/4")) is not None:
            # How far the plane, with its local lighting put back, lies below the clean surface.
            lighting = enlarge(surface.lighting, CELL // coarse.cell, coarse.values.shape)
            sample = robust.sample(values := coarse.values + lighting, coarse.valid)
            depths = np.float32(robust.ranked(sample, int(_CLEAN * sample.size))) - values
            return Evidence(depths if coarse.valid is None else depths * coarse.valid, stencil, 4)
        return None
