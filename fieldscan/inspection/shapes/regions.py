"""Irregular damage: one run of rows per column, whose ends wander.

Arrays here are indexed (column, row), so that the column being scanned is contiguous.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldscan.inspection.shapes.pieces import BAND_ROWS, Chain, Gains, Grammar
from fieldscan.jit import strict_kernel
from fieldscan.models.lanes import aligned, load, numbered, store, where_above


@dataclass(frozen=True)
class Regions:
    """A family of regions. A piece's kind counts from the lowest height, and its row is its top.

    Attributes
    ----------
    lowest, tallest
        The rows in a run. Thinner shapes are paths; taller damage is found as several regions.
    strength
        The intensity tested, in standard errors of one site's estimate.
    cap
        No run counts for more standard errors per site than this.
    site, edge
        Nats for each site, and for each row that a run gains or loses.
    """

    lowest: int
    tallest: int
    strength: float
    cap: float
    site: float
    edge: float

    @cached_property
    def grammar(self) -> Grammar:
        heights = np.arange(self.lowest, self.tallest + 1)
        moves = [
            (kind, kind + bottom - top, top, self.edge * (abs(top) + abs(bottom)))
            for kind in range(len(heights))
            for top in (0, -1, 1)
            for bottom in (0, -1, 1)
            if 0 <= kind + bottom - top < len(heights)
        ]
        return Grammar.of(moves, self.edge * heights, heights)

    def gains(self, evidence: np.ndarray, stencil: np.ndarray) -> Gains:
        """The log likelihood ratio ``c t'z - c^2 t'Qt / 2`` of each run t, for bright regions.

        t'Qt is that of one column in a long band of the run's height, from the `stencil` of Q.
        """
        heights = self.grammar.heights
        (columns, rows), bands = evidence.shape, -(-evidence.shape[1] // BAND_ROWS)
        sums = aligned(columns, bands, len(heights), BAND_ROWS)
        running = np.zeros(bands * BAND_ROWS + self.tallest, np.float32)
        _run_sums(np.ascontiguousarray(evidence), np.float32(self.cap), heights, running, sums)
        radius = len(stencil) // 2
        pairs = np.maximum(heights[:, None] - np.abs(np.arange(-radius, radius + 1)), 0)
        information = np.maximum(pairs @ stencil.sum(axis=0) / stencil[radius, radius], 0)
        charges = self.strength**2 / 2 * information + self.site * heights
        weights = np.full(len(heights), self.strength, np.float32)
        return Gains(sums, rows, weights, charges.astype(np.float32), np.float32(np.inf))

    def sites(self, chain: Chain, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        """The piece, column and row of a region's sites within a field of this shape."""
        heights = np.minimum(self.lowest + chain.kinds, shape[1] - chain.rows)
        piece, depth = np.nonzero(np.arange(self.tallest) < heights[:, None])
        return piece, chain.steps[piece], chain.rows[piece] + depth


@strict_kernel
def _run_sums(
    evidence: np.ndarray,
    cap: np.float32,
    heights: np.ndarray,
    running: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `sums`, with zero for a run that would pass the last row."""
    (columns, rows), place = evidence.shape, 0
    for column in range(columns):
        so_far = np.float32(0)
        for row in range(rows):
            so_far += min(max(evidence[column, row], -cap), cap)
            running[row + 1] = so_far
        for top in range(0, rows, BAND_ROWS):
            for kind in range(len(heights)):
                runs = load(running, top + heights[kind]) - load(running, top)
                store(sums, place, where_above(numbered(), rows - top - heights[kind], 0, runs))
                place += BAND_ROWS
