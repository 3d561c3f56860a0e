"""Watch the columns of a moving surface as they arrive."""

import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.monitor.baseline import Baseline
from fieldscan.monitor.strip import features
from fieldscan.monitor.strip.alarms import Alarm
from fieldscan.monitor.strip.checks import check_height, checked_columns
from fieldscan.monitor.strip.columns import ColumnWatch, spreads
from fieldscan.monitor.strip.dead_rows import DeadRowChart
from fieldscan.monitor.strip.features import MIN_PIXELS
from fieldscan.monitor.strip.methods import DEFAULT_METHODS, METHODS
from fieldscan.monitor.strip.profiles import ProfileChart
from fieldscan.monitor.strip.rows import RowWatch

# A clean strip of 5,000 columns then raises an alarm less than once in 200 times.
MEAN_RUN = 1e6
# Below, the running means overlap too much for a rate to mean anything; above, limits overflow.
_MIN_MEAN_RUN, _MAX_MEAN_RUN = 100, 1e15
# The first and last row have no innovations.
_MIN_ROWS = MIN_PIXELS + 2
# With a variance known this badly, a limit is over twice as wide as it need be.
_FEW_FREEDOMS = 10
# The methods for which a baseline of version 1 holds nothing.
_SINCE_VERSION_2 = ("focus", "tilt", "jump", "row-level", "row-texture")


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
        the methods that judge a block at a time.
    alarms
        In the order raised. A lasting change raises one alarm, and another only if it reverses or
        grows far worse.
    """

    statistics: dict[str, np.ndarray]
    alarms: tuple[Alarm, ...]


class StripMonitor:
    """Watch a strip for faults of the process, the lighting and the sensor, in bounded memory.

    Parameters
    ----------
    model
        From `fieldscan.fit` or `fieldscan.load_model`. Its good images must come from the same
        camera as the strip, but may have another size. Its ROI, if any, is repeated along the
        strip, and starts afresh after a gap.
    mean_run
        The least mean number of columns between false alarms, of all methods together.
    methods
        Which charts to keep. "level", "texture", "focus" and "tilt" compare the columns with the
        good images; "texture-step" and "jump" with the columns just before; "dead-row",
        "row-level" and "row-texture" compare the rows. Not kept unless asked for are
        "squared-innovations" and "ell".
    """

    def __init__(
        self,
        model: FittedModel,
        *,
        mean_run: float = MEAN_RUN,
        methods: Collection[str] = DEFAULT_METHODS,
    ) -> None:
        if not _MIN_MEAN_RUN <= mean_run <= _MAX_MEAN_RUN:
            raise FieldscanError(
                f"the mean run must be {_MIN_MEAN_RUN} to {_MAX_MEAN_RUN:g} columns, not {mean_run}"
            )
        if not methods or not set(methods) <= set(METHODS):
            raise FieldscanError(f"methods must be some of {', '.join(METHODS)}, not {methods!r}")
        self._baseline = baseline = model.baseline
        asked = [method for method in METHODS if method in methods]
        self._methods = [method for method in asked if _is_learned(baseline, method)]
        doubts = _doubts(baseline, asked, self._methods)
        if not self._methods:
            raise FieldscanError("; ".join(doubts))
        for message in doubts:
            warnings.warn(message, FieldscanWarning, stacklevel=2)
        self._rate = 1 / (mean_run * len(self._methods))
        self._roi, self._nodata = model.roi, getattr(model, "nodata", None)
        self._rows = self._columns = self._last_gap = 0

    @property
    def methods(self) -> tuple[str, ...]:
        """The charts that are kept: those asked for, unless the good images gave no limits."""
        return tuple(self._methods)

    def push(self, columns: ArrayLike, *, after_gap: bool = False) -> StripReading:
        """Take the next column, shape (rows,), or the next few, shape (rows, columns).

        Values are the camera's grey levels; NaN and the model's `nodata` are missing. The result
        does not depend on how the strip is cut into pushes. Set `after_gap` if these columns do not
        adjoin the last ones, so that the seam is not taken for a step.
        """
        values = self._checked(columns)
        if after_gap:
            self._column_watch.restart()
            self._last_gap = self._columns
        parts: dict[str, list[np.ndarray]] = {method: [np.empty(0)] for method in self._methods}
        alarms: list[Alarm] = []
        for chunk in features.chunks(values):
            if self._nodata is not None:
                marks = np.ravel(self._nodata)
                chunk[np.isin(chunk, [*marks, *marks.astype(np.float32)])] = np.nan
            if self._roi is not None:
                places = self._columns - self._last_gap + np.arange(chunk.shape[1])
                chunk[~self._roi[:, places % self._roi.shape[1]]] = np.nan
            for statistics, raised in self._judge(chunk):
                alarms += raised
                for method, scores in statistics.items():
                    parts[method].append(scores)
            self._columns += chunk.shape[1]
        alarms.sort(key=lambda alarm: (alarm.column, self._methods.index(alarm.method)))
        return StripReading({m: np.concatenate(each) for m, each in parts.items()}, tuple(alarms))

    def _judge(self, chunk: np.ndarray) -> Iterator[tuple[dict[str, np.ndarray], list[Alarm]]]:
        statistics, alarms, changes = self._row_watch.push(chunk, self._columns)
        yield statistics, alarms
        for start, stop in pairwise([0, *changes, chunk.shape[1]]):
            if start:  # hiding a faulty row is no step of the surface
                self._column_watch.restart()
            if stop > start:
                yield self._column_watch.push(chunk[:, start:stop], self._columns + start)

    def _checked(self, columns: ArrayLike) -> np.ndarray:
        values = checked_columns(columns)
        if values.ndim != 2:
            raise FieldscanError(
                f"expected grey values of shape (rows,) or (rows, columns), not {values.shape}"
            )
        check_height(len(values), self._rows, _MIN_ROWS, self._roi)
        if not self._rows:
            self._start(len(values))
        return values

    def _start(self, rows: int) -> None:
        good, rate = self._baseline, self._rate
        charts: dict[str, DeadRowChart | ProfileChart] = {}
        if "dead-row" in self._methods and good.activity:
            charts["dead-row"] = DeadRowChart(rows, good.activity, rate)
        for method, words, profiles in [
            ("row-level", ("darker", "brighter"), good.row_level),
            ("row-texture", ("smoother", "rougher"), good.row_texture),
        ]:
            if method in self._methods and profiles:
                charts[method] = ProfileChart(method, words, rows, profiles, rate)
        self._row_watch = RowWatch(rows, charts, good.texture_floor)
        self._column_watch = ColumnWatch(rows, good, self._methods, rate)
        self._rows = rows


def _is_learned(good: Baseline, method: str) -> bool:
    own = {
        "dead-row": good.activity,
        "row-level": good.row_level,
        "row-texture": good.row_texture,
        "jump": good.jumps,
    }
    return bool(own.get(method, True)) and all(spreads(good, method))


def _doubts(good: Baseline, asked: list[str], kept: list[str]) -> list[str]:
    lacking = [method for method in asked if method not in kept]
    too_old = [method for method in lacking if good.version == 1 and method in _SINCE_VERSION_2]
    doubts = [f"{m} is not watched: {METHODS[m].unlearned}" for m in lacking if m not in too_old]
    if too_old:
        doubts.append(
            f"the model is from an earlier release: fit again to watch {', '.join(too_old)}"
        )
    vague = [
        method
        for method in kept
        if method != "jump"
        and any(each and max(each.freedom) < _FEW_FREEDOMS for each in spreads(good, method))
    ]
    if vague:
        doubts.append(f"the limits of {', '.join(vague)} are very wide: fit on more good images")
    return doubts
