"""Scratches and cracks: chains of straight segments whose heading persists.

Arrays here are indexed (column, row), so that the column being scanned is contiguous.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldscan.inspection.shapes.pieces import BAND_ROWS, Chain, Gains, Grammar
from fieldscan.jit import strict_kernel
from fieldscan.models.lanes import (
    LANES,
    aligned,
    load,
    numbered,
    repeated,
    scratch,
    store,
    total,
    where_above,
    whole_lanes,
)

_MEAN_TO_DEVIATION = (np.pi / 2) ** 0.5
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

    @cached_property
    def _charges(self) -> np.ndarray:
        return np.full(len(self.offsets), self.strength**2 / 2, np.float32)

    def gains(self, evidence: np.ndarray, weight: float = 1.0) -> Gains:
        """The log likelihood ratio ``c t'z - c^2 t'Qt / 2`` of each segment t, for bright paths.

        t'Qt is the variance of t'z. It is measured on the image, heading by heading, and not
        read from Q, because no short stencil describes long grinding marks or threads. Evidence
        that was damped by a mean factor `weight` keeps that damping.
        """
        (columns, rows), headings = evidence.shape, len(self.offsets)
        steps, bands = -(-columns // self.length), -(-rows // BAND_ROWS)
        sums = aligned(steps, bands, headings, BAND_ROWS)
        stride = max(min(steps * rows // _SPREAD_SAMPLE, steps // _SPREAD_STEPS), 1)
        sizes = np.empty(headings, np.float32)
        _segment_sums(np.ascontiguousarray(evidence), self.offsets, stride, sums, sizes)
        # A heading that the image leaves nearly silent says little about its noise.
        least = 0.25 * self.length**0.5 / _MEAN_TO_DEVIATION
        weights = float(weight * self.strength / _MEAN_TO_DEVIATION) / np.maximum(sizes, least)
        cap = np.float32(self.cap * self.strength)
        return Gains(sums, rows, weights, self._charges, cap)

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
    evidence: np.ndarray, offsets: np.ndarray, stride: int, sums: np.ndarray, sizes: np.ndarray
) -> None:
    """Fill `sums`, and `sizes` with each heading's mean absolute sum at every `stride` steps.

    Zeros were not inspected, and do not count.
    """
    (columns, rows), (steps, bands, headings, _) = evidence.shape, sums.shape
    length, apart, place = offsets.shape[1], headings * BAND_ROWS, 0
    # One step's columns lie between zeros, so that no segment needs a bounds test.
    rim = whole_lanes(length)
    line = bands * BAND_ROWS + 2 * rim
    lines, tallies = scratch(length * line), scratch(2 * headings * LANES)
    starts = np.empty((headings * length // 4, 4), np.int64)
    for site in range(headings * length):
        column = site % length
        starts[site // 4, site % 4] = column * line + rim + offsets[site // length, column]
    for step in range(steps):
        for column in range(length):
            source, start = step * length + column, column * line + rim
            whole = rows - rows % LANES if source < columns else 0
            for row in range(0, whole, LANES):
                store(lines, start + row, load(evidence, source * rows + row))
            for row in range(np.uint64(whole), np.uint64(rows)):
                lines[np.uint64(start) + row] = evidence[source, row] if source < columns else 0
        first = place
        for top in range(0, rows, BAND_ROWS):
            summed, left = repeated(0), length
            for four in range(len(starts)):
                summed += load(lines, starts[four, 0] + top) + load(lines, starts[four, 1] + top)
                summed += load(lines, starts[four, 2] + top) + load(lines, starts[four, 3] + top)
                left -= 4
                if not left:
                    store(sums, place, summed)
                    summed, left, place = repeated(0), length, place + BAND_ROWS
        for last in range(place - apart, place, BAND_ROWS):
            inside = rows - (bands - 1) * BAND_ROWS
            store(sums, last, where_above(inside, numbered(), load(sums, last), 0))
        for heading in range(headings if step % stride == stride // 2 else 0):
            tally = 2 * heading * LANES
            size, count = load(tallies, tally), load(tallies, tally + LANES)
            for band in range(bands):
                summed = abs(load(sums, first + band * apart + heading * BAND_ROWS))
                size, count = size + summed, count + where_above(summed, 0, 1, 0)
            store(tallies, tally, size)
            store(tallies, tally + LANES, count)
    for heading in range(headings):
        count = total(load(tallies, (2 * heading + 1) * LANES))
        sizes[heading] = total(load(tallies, 2 * heading * LANES)) / count if count else 0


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
