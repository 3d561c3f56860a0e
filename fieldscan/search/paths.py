"""Scratches and cracks: chains of straight segments whose heading persists.

Arrays here are indexed (column, row), so that the column being scanned is contiguous.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldscan.jit import strict_kernel
from fieldscan.models.lanes import (
    LANES,
    aligned,
    load,
    numbered,
    repeated,
    store,
    where_above,
    whole_lanes,
)
from fieldscan.search.pieces import BAND_ROWS, Chain, Gains, Grammar

_MEAN_TO_DEVIATION = np.sqrt(np.pi / 2)
# The spread of the segment sums is measured on at least this many per heading, and steps.
_SPREAD_SAMPLE, _SPREAD_STEPS = 8192, 32


@dataclass(frozen=True)
class Paths:
    """A family of paths within 45 degrees of the scan direction.

    Attributes
    ----------
    length
        Columns per segment, a multiple of four. A segment rises or falls by at most as many rows.
    strength
        The intensity tested, in standard errors of one segment's estimate.
    cap
        No segment counts for more standard errors than this, so a speck is not a line.
    turn, sharp_turn, jog
        Nats for changing heading by one, by two, and for a step of one row between segments.
    """

    length: int
    strength: float
    cap: float
    turn: float
    sharp_turn: float
    jog: float

    @cached_property
    def offsets(self) -> np.ndarray:
        """[heading, column]: the rows of a segment, relative to its start."""
        rises = np.arange(-self.length, self.length + 1)[:, None]
        exact = np.abs(rises) * (np.arange(self.length) + 0.5) / self.length
        return (np.sign(rises) * np.ceil(exact - 0.5)).astype(np.int64)

    @cached_property
    def grammar(self) -> Grammar:
        return Grammar.of_headings(self.length, self.turn, self.sharp_turn, self.jog)

    def gains(self, evidence: np.ndarray, weight: float = 1.0) -> Gains:
        """The log likelihood ratio ``c t'z - c^2 t'Qt / 2`` of each segment t, for bright paths.

        t'Qt is the variance of t'z. It is measured on the image, heading by heading, and not
        read from Q, because no short stencil describes long grinding marks or threads. Evidence
        that was damped by a mean factor `weight` keeps that damping.
        """
        (columns, rows), headings = evidence.shape, len(self.offsets)
        steps, bands = -(-columns // self.length), -(-rows // BAND_ROWS)
        sums = aligned(steps, bands, headings, BAND_ROWS)
        # One step's columns, between zeros, so that no segment needs a bounds test.
        rim = whole_lanes(self.length)
        lines = np.zeros((self.length, bands * BAND_ROWS + 2 * rim), np.float32)
        starts = self.offsets + np.arange(rim, lines.size, lines.shape[1])
        stride = max(min(steps * rows // _SPREAD_SAMPLE, steps // _SPREAD_STEPS), 1)
        tallies = aligned(2, headings, LANES)
        tallies.fill(0)
        _segment_sums(np.ascontiguousarray(evidence), starts, stride, lines, sums, tallies)
        sizes, counts = tallies.sum(axis=2, dtype=float)
        spread = _MEAN_TO_DEVIATION * sizes / np.maximum(counts, 1)
        # A heading that the image leaves nearly silent says little about its noise.
        weights = weight * self.strength / np.maximum(spread, 0.25 * np.sqrt(self.length))
        charges = np.full(len(weights), self.strength**2 / 2, np.float32)
        cap = np.float32(self.cap * self.strength)
        return Gains(sums, rows, weights.astype(np.float32), charges, cap)

    def sites(self, chain: Chain, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        """The piece, column and row of a path's sites within a field of this shape, in order."""
        sites = np.empty((3, len(chain.rows) * self.length), np.int64)
        count = _sites(
            self.offsets, chain.steps, chain.kinds, chain.rows, shape[0], shape[1], sites
        )
        return sites[0, :count], sites[1, :count], sites[2, :count]


@strict_kernel
def _sites(
    offsets: np.ndarray,
    steps: np.ndarray,
    kinds: np.ndarray,
    starts: np.ndarray,
    columns: int,
    rows: int,
    sites: np.ndarray,
) -> int:
    count, length = 0, offsets.shape[1]
    for piece in range(len(steps)):
        for along in range(length):
            column, row = (
                steps[piece] * length + along,
                starts[piece] + offsets[kinds[piece], along],
            )
            if column < columns and 0 <= row < rows:
                sites[0, count], sites[1, count], sites[2, count] = piece, column, row
                count += 1
    return count


@strict_kernel
def _segment_sums(
    evidence: np.ndarray,
    starts: np.ndarray,
    stride: int,
    lines: np.ndarray,
    sums: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """Fill `sums`. At every `stride` steps, tally each heading's sizes and how many are not zero.

    Zeros were not inspected.
    """
    (columns, rows), (steps, bands, headings, _) = evidence.shape, sums.shape
    length, line = lines.shape
    rim, place = (line - bands * BAND_ROWS) // 2, 0
    for step in range(steps):
        for column in range(length):
            source = step * length + column
            whole = rows - rows % LANES if source < columns else 0
            for row in range(0, whole, LANES):
                store(lines, column * line + rim + row, load(evidence, source * rows + row))
            for row in range(whole, rows):
                lines[column, rim + row] = evidence[source, row] if source < columns else 0
        tallied = step % stride == stride // 2
        for band in range(bands):
            top = band * BAND_ROWS
            for heading in range(headings):
                summed = repeated(0)
                for first in range(0, length, 4):
                    own, site = np.uint64(heading), np.uint64(first)
                    a, b = starts[own, site], starts[own, site + np.uint64(1)]
                    c, d = starts[own, site + np.uint64(2)], starts[own, site + np.uint64(3)]
                    four = load(lines, a + top) + load(lines, b + top)
                    summed += four + load(lines, c + top) + load(lines, d + top)
                if top + BAND_ROWS > rows:
                    summed = where_above(rows - top, numbered(), summed, 0)
                store(sums, place, summed)
                place += BAND_ROWS
                if tallied:
                    sizes, counts = heading * LANES, (headings + heading) * LANES
                    store(tallies, sizes, load(tallies, sizes) + abs(summed))
                    store(
                        tallies, counts, load(tallies, counts) + where_above(abs(summed), 0, 1, 0)
                    )


def straighten(
    values: np.ndarray, columns: np.ndarray, guide: np.ndarray, reach: int, cost: float
) -> np.ndarray:
    """The rows of the path within `reach` of `guide` that gathers the most value.

    The path pays `cost` for each row that it moves toward or away from the guide, one at a time.
    """
    totals = np.zeros((len(columns) + 1, 2 * reach + 1))
    origins, rows = np.empty(totals.shape, np.int64), np.empty(len(columns), np.int64)
    _straighten(values, columns, guide, cost, totals, origins, rows)
    return rows


@strict_kernel
def _straighten(
    values: np.ndarray,
    columns: np.ndarray,
    guide: np.ndarray,
    cost: float,
    totals: np.ndarray,
    origins: np.ndarray,
    rows: np.ndarray,
) -> None:
    steps, span = len(columns), totals.shape[1]
    for step in range(steps):
        for place in range(span):
            best, origin = totals[step, place], place
            for other in range(max(place - 1, 0), min(place + 2, span)):
                if other != place and totals[step, other] - cost > best:
                    best, origin = totals[step, other] - cost, other
            row = guide[step] + place - span // 2
            gain = values[columns[step], row] if 0 <= row < values.shape[1] else -1e9
            totals[step + 1, place], origins[step, place] = best + gain, origin
    place = 0
    for other in range(span):
        place = other if totals[steps, other] > totals[steps, place] else place
    for step in range(steps - 1, -1, -1):
        rows[step], place = guide[step] + place - span // 2, origins[step, place]
