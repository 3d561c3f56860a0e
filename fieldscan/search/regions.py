"""Irregular damage: one run of rows per column, whose ends wander.

Arrays here are indexed (column, row), so that the column being scanned is contiguous.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldscan.jit import kernel
from fieldscan.search.lattice import Chain, Gains, Grammar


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
        sums = _run_sums(np.clip(evidence, -self.cap, self.cap), heights)
        radius = len(stencil) // 2
        pairs = np.maximum(heights[:, None] - np.abs(np.arange(-radius, radius + 1)), 0)
        information = np.maximum(pairs @ stencil.sum(axis=0) / stencil[radius, radius], 0)
        charges = self.strength**2 / 2 * information + self.site * heights
        weights = np.full(len(heights), self.strength, np.float32)
        return Gains(sums, weights, charges.astype(np.float32), np.float32(np.inf))

    def sites(self, chain: Chain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The piece, column and row of each site of a region."""
        piece, depth = np.nonzero(np.arange(self.tallest) < self.lowest + chain.kinds[:, None])
        return piece, chain.steps[piece], chain.rows[piece] + depth


@kernel
def _run_sums(evidence: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """[column, kind, top row]; zero for a run that would pass the last row."""
    columns, rows = evidence.shape
    sums = np.zeros((columns, len(heights), rows), np.float32)
    running = np.zeros(rows + 1, np.float32)
    for column in range(columns):
        for row in range(rows):
            running[row + 1] = running[row] + evidence[column, row]
        for kind, height in enumerate(heights):
            for row in range(rows + 1 - height):
                sums[column, kind, row] = running[row + height] - running[row]
    return sums
