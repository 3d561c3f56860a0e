"""A tile as the examples teach on it: a grid of feature vectors, with the novelty of each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldscan.inspection.fields.features import PLACE
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.fields.tokens import known_tokens
from fieldscan.inspection.resampling import blur

# A flaw is also known by what lies within about so many built-in cells of it.
_CONTEXT = 1.5


@dataclass(frozen=True)
class Sites:
    """The tokens if there are any, or else the built-in cells. Only `known` sites have values."""

    values: np.ndarray
    novelty: np.ndarray
    known: np.ndarray
    pretrained: bool

    @cached_property
    def places(self) -> np.ndarray:
        """The flat indices of the known sites, or of all if none is."""
        return np.flatnonzero(self.known | ~self.known.any())

    def vectors(self, places: np.ndarray) -> np.ndarray:
        """[site, feature] at these flat indices."""
        return self.values.reshape(self.novelty.size, -1)[places].astype(np.float32)


def sites_of(tile: Tile) -> Sites:
    """The tile must have been modelled with a memory."""
    if tile.tokens is not None and tile.token_novelty is not None:
        known = known_tokens(tile.surface, tile.token_novelty.shape)
        return Sites(tile.tokens, tile.token_novelty, known, pretrained=True)
    assert tile.recall is not None
    assert tile.cells is not None
    # A few examples say nothing of where the next flaw will be.
    own = tile.cells.values[: PLACE.start]
    around = np.stack([blur(plane, _CONTEXT, "symmetric") for plane in own])
    values = np.moveaxis(np.concatenate([own, around, np.abs(own - around)]), 0, 2)
    known = np.ones(own.shape[1:], bool) if tile.cells.valid is None else tile.cells.valid
    return Sites(np.ascontiguousarray(values), tile.recall.novelty, known, pretrained=False)


def coverage(
    rows: np.ndarray, columns: np.ndarray, tile: Tile, grid: tuple[int, ...]
) -> np.ndarray:
    """How many of these pixels lie in each site of a grid that spans the tile."""
    height, width = tile.surface.grey.shape
    places = rows.astype(np.intp) * grid[0] // height * grid[1]
    places += columns.astype(np.intp) * grid[1] // width
    return np.bincount(places, minlength=grid[0] * grid[1]).reshape(grid)
