"""From a running statistic to an alarm, under the rule of epsilon-detectability (section 4)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError


@dataclass(frozen=True, eq=False)
class SequentialResult(ABC):
    """A statistic that was followed column by column."""

    statistic: float
    running: np.ndarray = field(repr=False)

    def information(self, column: int = -1) -> float:
        """The Kullback information, in nats up to `column`, of the change estimated there."""
        return self._information(self._column(column))

    def first_alarm(self, threshold: ArrayLike, epsilon: float = 0.0) -> int | None:
        """The first column at which the running statistic exceeds the threshold, or None.

        Parameters
        ----------
        threshold : float or (columns,) array
        epsilon : float
            If positive, a column counts only when its `information` exceeds this. The paper
            uses 0.1.
        """
        boundary = np.asarray(threshold, dtype=float)
        if boundary.shape not in ((), self.running.shape) or np.isnan(boundary).any():
            raise FieldscanError(
                f"threshold must be one number, or one for each of {len(self.running)} columns."
            )
        return self._first_detectable(np.flatnonzero(self.running > boundary), epsilon)

    def peak(self, epsilon: float = 0.0) -> float:
        """The level that a constant threshold must lie below for `first_alarm` to find one."""
        column = self._first_detectable(np.argsort(-self.running), epsilon)
        return -np.inf if column is None else float(self.running[column])

    @abstractmethod
    def _information(self, column: int) -> float: ...

    def _first_detectable(self, columns: np.ndarray, epsilon: float) -> int | None:
        detectable = (int(k) for k in columns if epsilon <= 0 or self.information(k) > epsilon)
        return next(detectable, None)

    def _column(self, column: int) -> int:
        columns = len(self.running)
        if not isinstance(column, int | np.integer) or not -columns <= column < columns:
            raise FieldscanError(f"There is no column {column!r} in a field of {columns} columns.")
        return column % columns
