"""The three families of flaw shapes in Hupkens and Bagchi (1996), section 4.1.

A shape occupies consecutive columns, with one run of rows in each. A run is the pair
(first row, row after the last).
"""

from dataclasses import dataclass

import numpy as np

from fieldscan.errors import FieldscanError


@dataclass(frozen=True)
class ShapeFamily:
    """Whether a family's shapes may span several rows, and several columns."""

    tall: bool
    wide: bool

    def count_runs(self, rows: int) -> int:
        """How many `runs` there are."""
        return rows * (rows + 1) // 2 if self.tall else rows

    def runs(self, rows: int) -> np.ndarray:
        """Every run that a shape may have, as a (runs, 2) array."""
        if self.tall:
            return np.column_stack(np.triu_indices(rows + 1, k=1))
        return np.arange(rows)[:, None] + [0, 1]

    def may_follow(self, runs: np.ndarray, previous: np.ndarray) -> np.ndarray:
        """A (runs, previous) table of which run continues which: those that share a row."""
        return (runs[:, :1] < previous[:, 1]) & (runs[:, 1:] > previous[:, 0]) & self.wide

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        """A random mask: its span of columns is uniform, and so is each run given the last."""
        rows, columns = shape
        spans = ShapeFamily(tall=self.wide, wide=False).runs(columns)
        runs = choices = self.runs(rows)
        mask = np.zeros(shape, dtype=bool)
        for column in range(*rng.choice(spans)):
            run = rng.choice(choices)
            mask[run[0] : run[1], column] = True
            choices = runs[self.may_follow(runs, run[None])[:, 0]]
        return mask


_FAMILIES = {
    "parallel": ShapeFamily(tall=True, wide=False),
    "orthogonal": ShapeFamily(tall=False, wide=True),
    "damage": ShapeFamily(tall=True, wide=True),
}


def shape_family(name: str) -> ShapeFamily:
    """The family of the given name."""
    if not isinstance(name, str) or name not in _FAMILIES:
        raise FieldscanError(f"shapes must be one of {', '.join(_FAMILIES)}, not {name!r}.")
    return _FAMILIES[name]
