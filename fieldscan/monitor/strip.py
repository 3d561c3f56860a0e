"""Watch the columns of a moving surface as they arrive."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.monitor import features
from fieldscan.monitor.baseline import Baseline
from fieldscan.monitor.charts import Alarm, MeanChart, RowChart, dead_row_limit
from fieldscan.monitor.features import MIN_PIXELS, Moments

METHODS = ("level", "texture", "dead-row")
# A clean strip of 5,000 columns then raises an alarm less than once in 200 times.
MEAN_RUN = 1e6
# Below this the running means overlap too much for a rate of alarms to mean anything.
_MIN_MEAN_RUN = 100
# The first and last row have no innovations.
_MIN_ROWS = MIN_PIXELS + 2
# With a variance known this badly, a limit is over twice as wide as it need be.
_FEW_DEGREES_OF_FREEDOM = 10


class HasBaseline(Protocol):
    """A fitted model, such as `fieldscan.fit` returns."""

    @property
    def baseline(self) -> Baseline:
        """What the good images showed."""


@dataclass(frozen=True)
class StripReading:
    """What `StripMonitor.push` found in the columns it was given.

    Attributes
    ----------
    statistics
        For each method, a value per column, scaled so that the limits are -1 and 1. It is NaN
        where nothing was judged: at missing columns, at the very start, and inside the blocks of
        the dead-row chart.
    alarms
        In the order raised. A lasting change raises one alarm, not one a column.
    """

    statistics: dict[str, np.ndarray]
    alarms: tuple[Alarm, ...]


class StripMonitor:
    """Watch a strip for a drift in level, a change in texture and dead rows, in bounded memory.

    Parameters
    ----------
    model
        From `fieldscan.fit` or `fieldscan.load_model`. Its good images must come from the same
        camera as the strip, but may have another size.
    mean_run
        The least mean number of columns between false alarms, of all methods together.
    methods
        Which of "level", "texture" and "dead-row" to watch.
    """

    def __init__(
        self, model: HasBaseline, *, mean_run: float = MEAN_RUN, methods: Collection[str] = METHODS
    ) -> None:
        if not _MIN_MEAN_RUN <= mean_run < np.inf:
            raise FieldscanError(
                f"the mean run must be finite and at least {_MIN_MEAN_RUN} columns, not {mean_run}"
            )
        if not methods or not set(methods) <= set(METHODS):
            raise FieldscanError(f"methods must be some of {METHODS}, not {methods!r}")
        self._baseline = baseline = model.baseline
        self._methods = [method for method in METHODS if method in methods]
        self._rate = 1 / (mean_run * len(self._methods))
        self._charts: dict[str, MeanChart] = {}
        for method, directions, spread in [
            ("level", ("darker", "brighter"), baseline.level),
            ("texture", ("smoother", "rougher"), baseline.texture),
        ]:
            if method not in methods:
                continue
            if spread is None:
                raise FieldscanError(f"the good images have too few columns to watch the {method}")
            if max(spread.freedom) < _FEW_DEGREES_OF_FREEDOM:
                _warn(f"the {method} limits are very wide: fit the model on more good images")
            self._charts[method] = MeanChart(method, directions, spread, self._rate)
        if "dead-row" in methods and not baseline.lowest_activity:
            _warn("dead rows are not watched: the good images have constant rows or are too narrow")
            self._methods.remove("dead-row")
        self._row_chart: RowChart | None = None
        self._previous = np.empty(0)
        self._columns = 0

    def push(self, columns: ArrayLike) -> StripReading:
        """Take the next column, shape (rows,), or the next few, shape (rows, columns).

        Values are the camera's grey levels; NaN is missing. The result does not depend on how the
        strip is cut into pushes.
        """
        values = self._checked(columns)
        statistics = {method: np.empty(values.shape[1]) for method in self._methods}
        alarms: list[Alarm] = []
        first = self._columns
        for chunk in features.chunks(values):
            for method, (scores, raised) in self._judge(chunk).items():
                statistics[method][self._columns - first :][: len(scores)] = scores
                alarms += raised
            self._previous = chunk[:, -1].copy()
            self._columns += chunk.shape[1]
        return StripReading(statistics, tuple(sorted(alarms, key=lambda alarm: alarm.column)))

    def _judge(self, chunk: np.ndarray) -> dict[str, tuple[np.ndarray, list[Alarm]]]:
        baseline, found = self._baseline, {}
        if self._row_chart:
            found["dead-row"] = self._row_chart.push(chunk, self._columns)
        for method, chart in self._charts.items():
            if method == "level":
                series = features.level(Moments.of(chunk, 1))
            else:
                errors = features.innovations(chunk, self._previous, baseline.coefficients)
                series = features.texture(Moments.of(errors, 1), baseline.texture_floor)
            found[method] = chart.push(series, self._columns)
        return found

    def _checked(self, columns: ArrayLike) -> np.ndarray:
        values = np.asarray(columns)
        if values.dtype.kind not in "biuf":
            raise FieldscanError(f"columns must hold real numbers, not {values.dtype}")
        if np.ma.is_masked(columns):
            values = np.where(np.ma.getmaskarray(columns), np.nan, values)
        if values.ndim not in (1, 2):
            raise FieldscanError(
                f"expected grey values of shape (rows,) or (rows, columns), not {values.shape}"
            )
        if not self._previous.size:
            self._start(len(values))
        if len(values) != len(self._previous):
            raise FieldscanError(
                f"the strip has {len(self._previous)} rows, but these columns have {len(values)}"
            )
        return values if values.ndim == 2 else values[:, None]

    def _start(self, rows: int) -> None:
        if rows < _MIN_ROWS:
            raise FieldscanError(f"a strip needs at least {_MIN_ROWS} rows, not {rows}")
        self._previous = np.full(rows, np.nan)
        if "dead-row" in self._methods:
            good = self._baseline
            limit = dead_row_limit(good.activity_variance, good.lowest_activity, self._rate / rows)
            self._row_chart = RowChart(rows, limit)


def _warn(message: str) -> None:
    warnings.warn(message, FieldscanWarning, stacklevel=3)
