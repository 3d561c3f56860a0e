"""Watch the columns of a moving surface as they arrive."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.monitor.baseline import Baseline
from fieldscan.monitor.strip import features
from fieldscan.monitor.strip.charts import Alarm, MeanChart
from fieldscan.monitor.strip.dead_rows import RowChart
from fieldscan.monitor.strip.features import MIN_PIXELS, Contrast, Moments

METHODS = ("level", "texture", "texture-step", "dead-row")
# A clean strip of 5,000 columns then raises an alarm less than once in 200 times.
MEAN_RUN = 1e6
# Below, the running means overlap too much for a rate to mean anything; above, limits overflow.
_MIN_MEAN_RUN, _MAX_MEAN_RUN = 100, 1e15
# The first and last row have no innovations.
_MIN_ROWS = MIN_PIXELS + 2
# With a variance known this badly, a limit is over twice as wide as it need be.
_FEW_FREEDOMS = 10
_DIRECTIONS = {
    "level": ("darker", "brighter"),
    "texture": ("smoother", "rougher"),
    "texture-step": ("smoother", "rougher"),
}
_UNLEARNED = {
    "level": "the good images have too few usable columns",
    "texture": "the good images have too few usable columns",
    "texture-step": "it needs good images over 100 columns wide",
    "dead-row": "the good images have rows that never vary; leave these out with an ROI",
}


class FittedModel(Protocol):
    """A fitted model, such as `fieldscan.fit` returns."""

    @property
    def baseline(self) -> Baseline:
        """What the good images showed."""

    @property
    def roi(self) -> np.ndarray | None:
        """Which of their pixels were inspected, if not all."""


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
        camera as the strip, but may have another size. Its ROI, if any, is repeated along the
        strip, and starts afresh after a gap.
    mean_run
        The least mean number of columns between false alarms, of all methods together.
    methods
        Which charts to keep. "level" and "texture" compare the columns with the good images,
        "texture-step" with the columns just before, and "dead-row" compares the rows.
    """

    def __init__(
        self,
        model: FittedModel,
        *,
        mean_run: float = MEAN_RUN,
        methods: Collection[str] = METHODS,
    ) -> None:
        if not _MIN_MEAN_RUN <= mean_run <= _MAX_MEAN_RUN:
            raise FieldscanError(
                f"the mean run must be {_MIN_MEAN_RUN} to {_MAX_MEAN_RUN:g} columns, not {mean_run}"
            )
        if not methods or not set(methods) <= set(METHODS):
            raise FieldscanError(f"methods must be some of {METHODS}, not {methods!r}")
        self._baseline = baseline = model.baseline
        spreads = {
            "level": baseline.level,
            "texture": baseline.texture,
            "texture-step": baseline.texture_step,
        }
        learned = {**spreads, "dead-row": baseline.activity}
        self._methods = [method for method in METHODS if method in methods and learned[method]]
        gaps = [f"{m} is not watched: {_UNLEARNED[m]}" for m in methods if not learned[m]]
        if not self._methods:
            raise FieldscanError("; ".join(gaps))
        self._rate = 1 / (mean_run * len(self._methods))
        watched = {m: spread for m, spread in spreads.items() if spread and m in methods}
        self._charts = {
            method: MeanChart(method, _DIRECTIONS[method], spread, self._rate)
            for method, spread in watched.items()
        }
        if vague := [m for m, spread in watched.items() if max(spread.freedom) < _FEW_FREEDOMS]:
            gaps.append(f"the limits of {', '.join(vague)} are very wide: fit on more good images")
        for message in gaps:
            warnings.warn(message, FieldscanWarning, stacklevel=2)
        self._row_chart: RowChart | None = None
        self._contrast = Contrast(1)
        self._previous = np.empty(0)
        self._roi = model.roi
        self._columns = self._last_gap = 0

    @property
    def methods(self) -> tuple[str, ...]:
        """The charts that are kept: those asked for, unless the good images gave no limits."""
        return tuple(self._methods)

    def push(self, columns: ArrayLike, *, after_gap: bool = False) -> StripReading:
        """Take the next column, shape (rows,), or the next few, shape (rows, columns).

        Values are the camera's grey levels; NaN is missing. The result does not depend on how the
        strip is cut into pushes. Set `after_gap` if these columns do not adjoin the last ones, so
        that the seam is not taken for a step in the texture.
        """
        values = self._checked(columns)
        if after_gap:
            self._contrast, self._previous[:] = Contrast(1), np.nan
            self._last_gap = self._columns
        statistics = {method: np.empty(values.shape[1]) for method in self._methods}
        alarms: list[Alarm] = []
        first = self._columns
        for chunk in features.chunks(values):
            if self._roi is not None:
                places = self._columns - self._last_gap + np.arange(chunk.shape[1])
                chunk[~self._roi[:, places % self._roi.shape[1]]] = np.nan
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
        errors = features.innovations(chunk, self._previous, baseline.coefficients)
        texture = features.texture(Moments.of(errors, 1), baseline.texture_floor)
        series = {"level": features.level(Moments.of(chunk, 1)), "texture": texture}
        if "texture-step" in self._charts:
            series["texture-step"] = self._contrast.push(texture)
        for method, chart in self._charts.items():
            found[method] = chart.push(series[method], self._columns)
        return found

    def _checked(self, columns: ArrayLike) -> np.ndarray:
        try:
            values = np.asarray(columns)
        except ValueError as error:
            raise FieldscanError(f"columns must form an array: {error}") from error
        if values.dtype.kind not in "biuf":
            raise FieldscanError(f"columns must hold real numbers, not {values.dtype}")
        if isinstance(columns, np.ma.MaskedArray):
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
        if self._roi is not None and rows != len(self._roi):
            raise FieldscanError(f"the model's ROI has {len(self._roi)} rows, but the strip {rows}")
        self._previous = np.full(rows, np.nan)
        if "dead-row" in self._methods and self._baseline.activity:
            self._row_chart = RowChart(rows, self._baseline.activity, self._rate)
