"""The exact beam search of Hupkens and Bagchi (1996), sections 4.3 and 4.4."""

from dataclasses import dataclass

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.exact.search.banks import AddBank, CoverBank, profile
from fieldscan.exact.search.shapes import ShapeFamily
from fieldscan.models.field import FieldModel

# The most numbers that one table of a column may hold. A column needs about ten such tables, so
# this refuses a search before it takes more than about 2.5 GB.
_MAX_TABLE_SIZE = 30_000_000
# A search is refused if it would take more than about this many seconds, on a core that does so
# many operations a second in loops, and so many in matrix products.
_MAX_SECONDS, _LOOP_SPEED, _PRODUCT_SPEED = 900, 1e9, 2e10


@dataclass(frozen=True, eq=False)
class BeamHistory:
    """What was kept after each column: the empty shape, then the others, best first.

    Attributes
    ----------
    terms : (3, columns) array
        The terms of the best shape's statistic (see `banks`).
    parents : list of (shapes,) arrays
        Each shape's place in the beam of the column before.
    runs : list of (shapes, 2) arrays
        Each shape's run in the column.
    """

    rows: int
    terms: np.ndarray
    parents: list[np.ndarray]
    runs: list[np.ndarray]

    def best_mask(self, last_column: int) -> np.ndarray:
        """The best shape once `last_column` has been seen, as a mask of the whole field."""
        mask = np.zeros((self.rows, len(self.runs)), dtype=bool)
        shape = 1
        for column in range(last_column, -1, -1):
            start, stop = self.runs[column][shape]
            mask[start:stop, column] = True
            shape = self.parents[column][shape]
        return mask


def run_beam(
    values: np.ndarray,
    field: FieldModel,
    family: ShapeFamily,
    effect: str,
    intensity: float | None,
    width: int | None,
) -> BeamHistory:
    """Grow shapes column by column, and keep the `width` with the largest running statistic."""
    rows, columns = values.shape
    check_size(rows * family.count_runs(rows), values.shape)
    # The last run is empty. It ends a shape for good, because no run shares a row with it.
    runs = np.vstack([family.runs(rows), [rows, rows]])
    empty = len(runs) - 1
    system = field.state_space(rows)
    table_size = (len(system.transition) + 1) ** 2 if effect == "cover" else len(runs)
    states, most = len(system.transition), min(width or len(runs), _MAX_TABLE_SIZE // table_size)
    loops, products = 20 * len(runs) * most, 2 * len(runs) * rows * (rows + most) + 10 * states**3
    if effect == "cover":
        loops, products = loops + most * (rows**4 // 24 + rows * states**2), 4 * most * states**3
    check_time(loops, products, values.shape)
    inside = ((runs[:, :1] <= np.arange(rows)) & (np.arange(rows) < runs[:, 1:])).astype(float)
    bank = CoverBank(system, runs, inside) if effect == "cover" else AddBank(system, inside)

    history = BeamHistory(rows, np.empty((3, columns)), [], [])
    totals, last_runs = np.zeros((3, 1)), np.array([empty])
    for index, column in enumerate(np.array(values.T, order="C")):
        terms = bank.score(column)
        terms += totals[:, None]
        allowed = family.may_follow(runs, runs[last_runs])
        allowed[:, 0] = True  # a new shape may begin with any run
        allowed[empty] = True  # any shape may end
        allowed[empty, 0] = False  # the empty shape is kept apart, and takes no place in the beam

        kept = _best(profile(terms, intensity)[0], allowed, width)
        last_runs, parents = np.divmod(np.append(empty * len(last_runs), kept), len(last_runs))
        totals = terms[:, last_runs, parents]
        history.terms[:, index] = totals[:, 1]
        history.parents.append(parents)
        history.runs.append(runs[last_runs])
        if index + 1 < columns:
            check_size(table_size * len(parents), values.shape)
            bank.advance(column, parents, last_runs)
    return history


def _best(statistics: np.ndarray, allowed: np.ndarray, width: int | None) -> np.ndarray:
    """The flat indices of the `width` largest allowed statistics, largest first."""
    candidates = np.flatnonzero(allowed)
    costs = -statistics.ravel()[candidates]
    if width is not None and width < len(candidates):
        kept = np.argpartition(costs, width)[:width]
        candidates, costs = candidates[kept], costs[kept]
    return candidates[np.argsort(costs)]


def check_time(loops: float, products: float, shape: tuple[int, ...]) -> None:
    """Refuse a search that has too many operations for each column."""
    seconds = shape[1] * (loops / _LOOP_SPEED + products / _PRODUCT_SPEED)
    if seconds > _MAX_SECONDS:
        raise FieldscanError(
            f"An exact search of this {shape[0]} x {shape[1]} field would take about "
            f"{seconds / 3600:.1f} hours. Use fieldscan.scan(values, field), whose time is linear "
            "in the pixels."
        )


def check_size(size: int, shape: tuple[int, ...]) -> None:
    """Refuse a search that needs a table of too many numbers."""
    if size > _MAX_TABLE_SIZE:
        raise FieldscanError(
            f"An exact search of this {shape[0]} x {shape[1]} field needs too much memory. "
            "Use a narrower beam or fewer rows; fieldscan.scan takes images of any size."
        )
