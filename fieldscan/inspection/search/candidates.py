"""What a search gives: its best score, and the shapes that it found."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fieldscan.inspection.search.family import Probe

# No shape is reported below this score, however lenient the threshold, unless it is the best.
LOWEST_FLOOR = 1.0


@dataclass(frozen=True)
class Candidate:
    """A shape on a probe's plane.

    `gains` holds what each piece adds to the log likelihood ratio, less its prior cost. `pieces`,
    `rows` and `columns` describe the sites, in order, each `cell` pixels wide. A path has its
    width along the axis `across`.
    """

    probe: Probe
    sign: int
    gains: np.ndarray
    pieces: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    cell: int
    across: int = 0

    @classmethod
    def whole(
        cls, probe: Probe, sign: int, score: float, sites: Sequence[np.ndarray], cell: int
    ) -> "Candidate":
        """A shape of a single piece, with these rows and columns."""
        return cls(
            probe, sign, np.array([score]), np.zeros_like(sites[0]), sites[0], sites[1], cell
        )

    @property
    def channel(self) -> str:
        return self.probe.channel(self.sign)

    @property
    def score(self) -> float:
        return float(self.gains.sum())

    @property
    def flaw_sign(self) -> int:
        """-1 for dark, 1 for bright, and 0 for texture or colour."""
        return self.sign if self.probe.feature == "brightness" else 0

    def part(self, start: int, stop: int) -> "Candidate":
        """The shape made of a run of these pieces."""
        sites = slice(*self.pieces.searchsorted((start, stop)))
        places = self.pieces[sites] - start, self.rows[sites], self.columns[sites]
        return Candidate(
            self.probe, self.sign, self.gains[start:stop], *places, self.cell, self.across
        )


@dataclass(frozen=True)
class Search:
    """One channel's search of one image.

    Attributes
    ----------
    best
        The highest score.
    shapes
        Gives the distinct shapes that reach a score.
    maps
        What the family keeps by place; for a beam search, the best score in each direction.
    """

    probe: Probe
    sign: int
    best: float
    shapes: Callable[[float], list[Candidate]]
    maps: tuple[np.ndarray, ...] = ()

    @property
    def channel(self) -> str:
        return self.probe.channel(self.sign)
