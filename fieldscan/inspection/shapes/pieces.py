"""What a family of shapes gives the beam search: its grammar, and the gain of each piece.

A shape is a chain of pieces, one per step along the scan. A piece has a kind (a heading, say) and
a row. In the steady state a piece adds a fixed amount to the log likelihood ratio whatever came
before it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fieldscan.models.lanes import LANES

# Each band has its own beam, so that a strong flaw cannot crowd out a faint one elsewhere.
BAND_ROWS = LANES
# The cost of a move that does not exist.
BARRED = np.float32(1e30)


class Grammar(NamedTuple):
    """Which pieces may follow which, and the cost of each choice in nats (minus its log prior).

    A piece of some kind may follow one of the kind ``earlier[kind, move]`` that lies
    ``shifts[kind, move]`` rows higher, at most `reach`. The first and the last piece pay
    `end_costs`. A candidate is rated by its *lead* over starting afresh in its piece, and a move
    takes ``costs[kind, move]`` from that. `heights` counts the rows that a piece stands on.
    `steering` holds the three costs of a grammar made by `of_headings`, whose moves share most of
    their work, and is empty for any other.
    """

    earlier: np.ndarray
    shifts: np.ndarray
    costs: np.ndarray
    end_costs: np.ndarray
    heights: np.ndarray
    reach: int
    steering: np.ndarray = np.empty(0, np.float32)

    @classmethod
    def of(
        cls, moves: Iterable[tuple[int, int, int, float]], ends: np.ndarray, heights: np.ndarray
    ) -> "Grammar":
        """From (earlier kind, later kind, change of row, cost), and the cost of either end.

        Opening with one kind and moving on must not undercut opening with the next.
        """
        ways: list[list[tuple[int, int, float]]] = [[] for _ in heights]
        for before, kind, shift, cost in moves:
            ways[kind].append((before, shift, max(cost + ends[before] - ends[kind], 0)))
        earlier, shifts = np.zeros((2, len(heights), max(map(len, ways))), np.int64)
        costs = np.full(earlier.shape, BARRED)
        for kind, own in enumerate(ways):
            for move, way in enumerate(own):
                earlier[kind, move], shifts[kind, move], costs[kind, move] = way
        return cls(earlier, shifts, costs, ends.astype(np.float32), heights, int(abs(shifts).max()))

    @classmethod
    def of_headings(cls, reach: int, turn: float, sharp_turn: float, jog: float) -> "Grammar":
        """For lines whose pieces descend by -`reach` to `reach` rows, and whose ends are free.

        The costs are for changing heading by one, by two, and for a step of one row between pieces.
        """
        headings = 2 * reach + 1
        choices = [(2, 0, sharp_turn), (-2, 0, sharp_turn)]
        choices += [(a, b, abs(a) * turn + abs(b) * jog) for a in (0, -1, 1) for b in (0, -1, 1)]
        moves = [
            (heading, heading + change, heading - reach + step, cost)
            for heading in range(headings)
            for change, step, cost in choices
            if 0 <= heading + change < headings
        ]
        grammar = cls.of(moves, np.zeros(headings), np.ones(headings, np.int64))
        return grammar._replace(steering=np.array([turn, sharp_turn, jog], np.float32))


class Gains(NamedTuple):
    """A piece adds ``min(weights[kind] * its sum, cap) - charges[kind]``.

    `sums` is indexed [step, band, kind, row in the band], which is the order of the search. The
    field has so many `rows`; the rest of the last band holds zeros.
    """

    sums: np.ndarray
    rows: int
    weights: np.ndarray
    charges: np.ndarray
    cap: np.float32


@dataclass(frozen=True)
class Chain:
    """A shape that the search found: its score, what each piece adds to that, and where it lies."""

    score: float
    gains: np.ndarray
    steps: np.ndarray
    kinds: np.ndarray
    rows: np.ndarray
