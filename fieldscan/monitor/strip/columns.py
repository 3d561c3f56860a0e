"""Measure the columns of a strip, and pass each series to the charts that watch it."""

from collections.abc import Collection

import numpy as np

from fieldscan.monitor.baseline import Baseline
from fieldscan.monitor.strip import features
from fieldscan.monitor.strip.alarms import Alarm, farthest
from fieldscan.monitor.strip.charts import Chart, MeanChart
from fieldscan.monitor.strip.features import Columns, Series
from fieldscan.monitor.strip.history import Contrast, Deglitcher, Deviations
from fieldscan.monitor.strip.jumps import JumpChart
from fieldscan.monitor.strip.records import WINDOWS, Spread
from fieldscan.monitor.strip.steady import EllChart, SquaredChart

# By method, its kind of chart and the series that it watches.
_PLANS: dict[str, tuple[type[Chart] | None, tuple[str, ...]]] = {
    "level": (MeanChart, ("level",)),
    "texture": (MeanChart, ("texture",)),
    "texture-step": (MeanChart, ("texture_step",)),
    "focus": (MeanChart, ("detail",)),
    "tilt": (MeanChart, ("tilt",)),
    "jump": (None, ("level",)),
    "squared-innovations": (SquaredChart, ("texture",)),
    "ell": (EllChart, ("level", "texture")),
}
# A dimmer lamp lowers detail and contrast alike. So lost detail counts as blur for at most this
# many times what it exceeds the loss of contrast by, beyond chance.
_BLUR_GATE = 3.0


def spreads(baseline: Baseline, method: str) -> list[Spread | None]:
    """Those of the series that a method watches; none if it compares the rows."""
    return [getattr(baseline, name) for name in _PLANS.get(method, (None, ()))[1]]


class ColumnWatch:
    """Run those of `methods` that chart a value for each column, each at `rate` false alarms."""

    def __init__(
        self, rows: int, baseline: Baseline, methods: Collection[str], rate: float
    ) -> None:
        upper, lower = f"rows 0-{rows // 2 - 1}", f"rows {rows // 2}-{rows - 1}"
        words = {
            "level": ("darker", "brighter"),
            "texture": ("smoother", "rougher"),
            "texture_step": ("smoother", "rougher"),
            "detail": ("", "blurred"),
            "tilt": (f"{lower} darker than {upper}", f"{upper} darker than {lower}"),
        }
        self._baseline = baseline
        self._charts: dict[str, dict[str, Chart | JumpChart]] = {}
        for method in (method for method in methods if method in _PLANS):
            kind, names = _PLANS[method]
            self._charts[method], share = {}, rate / len(names)
            for name in names:
                spread = getattr(baseline, name)
                if kind:
                    self._charts[method][name] = kind(method, words[name], spread, share)
                elif baseline.jumps:
                    self._charts[method][name] = JumpChart(
                        words[name], baseline.jumps, spread, share
                    )
        wanted = {name for charts in self._charts.values() for name in charts}
        wanted |= {"texture"} if "texture_step" in wanted else set()
        self._deglitchers = {
            name: Deglitcher(getattr(baseline, name)) for name in words if name in wanted
        }
        self._previous, self._contrast = np.full((rows, 2), np.nan), Contrast(1)

    def restart(self) -> None:
        """The coming columns do not continue the last ones, so the seam is no step."""
        self._previous[:], self._contrast = np.nan, Contrast(1)
        for chart in self._charts.get("jump", {}).values():
            assert isinstance(chart, JumpChart)
            chart.restart()

    def push(self, columns: np.ndarray, start: int) -> tuple[dict[str, np.ndarray], list[Alarm]]:
        """Take the columns from `start` on; give each method's statistics, and the alarms."""
        series, statistics, alarms = self._measure(columns, start), {}, []
        for method, charts in self._charts.items():
            scores = np.full((len(charts), columns.shape[1]), np.nan)
            for row, (name, chart) in zip(scores, charts.items(), strict=True):
                if series[name].columns.size:
                    row[series[name].columns - start], raised = chart.push(series[name])
                    alarms += raised
            statistics[method] = farthest(scores)
        return statistics, alarms

    def _measure(self, columns: np.ndarray, start: int) -> dict[str, Deviations]:
        measured = features.measure(columns, self._previous, self._baseline.coefficients)
        self._previous = np.hstack([self._previous, columns[:, -2:]])[:, -2:]
        texture = features.texture(measured.errors, self._baseline.texture_floor)
        found: dict[str, Deviations] = {}
        for name, deglitcher in self._deglitchers.items():
            if name == "level":
                series = features.level(measured.grey)
            elif name == "tilt":
                series = features.tilt(measured)
            elif name == "texture":
                series = texture
            elif name == "texture_step":
                values = np.full_like(texture.values, np.nan)
                values[0, found["texture"].columns - start] = found["texture"].values
                series = self._contrast.push(Series(values, texture.pixels))
            else:
                series = self._blur(measured)
            found[name] = deglitcher.push(series, start)
        if "texture_step" in found:
            found["texture_step"] = self._less_sure(found["texture_step"], found["texture"])
        return found

    def _less_sure(self, step: Deviations, texture: Deviations) -> Deviations:
        """Give each column of a glitch the variance of a single one, as if it had fewer rows.

        A weave's period cancels in a running mean, but not once a median stands in for part of it.
        """
        spread = self._baseline.texture_step
        assert spread is not None
        replaced = np.isin(step.columns, texture.columns[texture.values != texture.raw])
        extra = spread.column_variance / (WINDOWS[0] * spread.row_variance[0])
        return step._replace(shortfall=step.shortfall + extra * replaced)

    def _blur(self, measured: Columns) -> Series:
        """The log variance of the detail, mirrored about the good mean so that blur is a rise."""
        baseline, floor = self._baseline, self._baseline.texture_floor
        assert baseline.detail is not None
        detail = features.texture(measured.detail, floor)
        loss = baseline.detail.mean - detail.values
        dimming = baseline.contrast - features.texture(measured.grey, floor).values
        chance = np.sqrt(
            baseline.detail.column_variance_at(baseline.detail.shortfall(detail.pixels))
        )
        blur = np.minimum(loss, _BLUR_GATE * (loss - dimming - chance))
        return Series(baseline.detail.mean + blur, detail.pixels)
