"""Scratches and cracks: chains of straight segments whose heading persists.

Arrays here are indexed (column, row), so that the column being scanned is contiguous.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldscan.jit import kernel
from fieldscan.search.lattice import Chain, Gains, Grammar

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
        headings = len(self.offsets)
        choices = [(2, 0, self.sharp_turn), (-2, 0, self.sharp_turn)]
        choices += [
            (turn, jog, abs(turn) * self.turn + abs(jog) * self.jog)
            for turn in (0, -1, 1)
            for jog in (0, -1, 1)
        ]
        moves = [
            (heading, heading + turn, heading - self.length + jog, cost)
            for heading in range(headings)
            for turn, jog, cost in choices
            if 0 <= heading + turn < headings
        ]
        return Grammar.of(moves, np.zeros(headings), np.ones(headings, np.int64))

    def gains(self, evidence: np.ndarray) -> Gains:
        """The log likelihood ratio ``c t'z - c^2 t'Qt / 2`` of each segment t, for bright paths.

        t'Qt is the variance of t'z. It is measured on the image, heading by heading, and not
        read from Q, because no short stencil describes long grinding marks or threads.
        """
        sums = _segment_sums(evidence, self.offsets)
        stride = max(min(sums[:, 0].size // _SPREAD_SAMPLE, len(sums) // _SPREAD_STEPS), 1)
        spread = _MEAN_TO_DEVIATION * _mean_size(sums, stride)
        # A heading that the image leaves nearly silent says little about its noise.
        weights = self.strength / np.maximum(spread, 0.25 * np.sqrt(self.length))
        charges = np.full(len(weights), self.strength**2 / 2, np.float32)
        return Gains(
            sums, weights.astype(np.float32), charges, np.float32(self.cap * self.strength)
        )

    def sites(self, chain: Chain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The piece, column and row of a path's sites, in order. Some may lie beyond the field."""
        rows = (chain.rows[:, None] + self.offsets[chain.kinds]).ravel()
        sites = np.arange(rows.size)
        return sites // self.length, chain.steps[0] * self.length + sites, rows


@kernel
def straighten(
    values: np.ndarray, columns: np.ndarray, guide: np.ndarray, reach: int, cost: float
) -> np.ndarray:
    """The rows of the path within `reach` of `guide` that gathers the most value.

    The path pays `cost` for each row that it moves toward or away from the guide, one at a time.
    """
    span, last = 2 * reach + 1, values.shape[1] - 1
    totals = np.zeros((len(columns) + 1, span))
    origins = np.empty((len(columns), span), np.int64)
    for step in range(len(columns)):
        for place in range(span):
            best, origin = totals[step, place], place
            for other in (place - 1, place + 1):
                if 0 <= other < span and totals[step, other] - cost > best:
                    best, origin = totals[step, other] - cost, other
            row = guide[step] + place - reach
            gain = values[columns[step], row] if 0 <= row <= last else -1e9
            totals[step + 1, place], origins[step, place] = best + gain, origin
    rows, place = np.empty(len(columns), np.int64), int(np.argmax(totals[-1]))
    for step in range(len(columns) - 1, -1, -1):
        rows[step], place = guide[step] + place - reach, origins[step, place]
    return rows


@kernel
def _segment_sums(evidence: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    columns, rows = evidence.shape
    headings, length = offsets.shape
    sums = np.empty((-(-columns // length), headings, rows), np.float32)
    # One step's columns in one line, between zeros, so that no segment needs a bounds test.
    stride = rows + 2 * length
    line = np.zeros(length * stride, np.float32)
    starts = (np.arange(length) * stride + length + offsets).astype(np.uint64)
    for step in range(len(sums)):
        for column in range(length):
            start, present = np.uint64(column * stride + length), step * length + column < columns
            source = min(step * length + column, columns - 1)
            for row in range(np.uint64(rows)):
                line[start + row] = evidence[source, row] if present else 0
        for heading in range(headings):
            for first in range(0, length, 4):
                a, b = starts[heading, first], starts[heading, first + 1]
                c, d = starts[heading, first + 2], starts[heading, first + 3]
                for row in range(np.uint64(rows)):
                    four = line[a + row] + line[b + row] + line[c + row] + line[d + row]
                    sums[step, heading, row] = sums[step, heading, row] + four if first else four
    return sums


@kernel
def _mean_size(sums: np.ndarray, stride: int) -> np.ndarray:
    """The mean absolute sum of each heading, at every few steps. Zeros were not inspected."""
    steps, headings, rows = sums.shape
    means = np.zeros(headings)
    for heading in range(headings):
        total, count = np.float32(0), np.int32(0)
        for step in range(stride // 2, steps, stride):
            for row in range(rows):
                total += abs(sums[step, heading, row])
                count = np.int32(count + (sums[step, heading, row] != 0))
        means[heading] = total / count if count else 0
    return means
