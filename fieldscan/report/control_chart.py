"""The control chart of a strip of any length."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fieldscan.monitor.strip.methods import METHODS
from fieldscan.monitor.strip.monitor import StripReading
from fieldscan.report.rendering import save_figure

# More than the picture has pixels across, even just after neighbours were merged.
_BINS = 4096
_TRACE, _ALARM, _BAND = "#1f5f99", "#c62828", "#edf3ec"


class ControlChart:
    """Gather a monitor's readings in bounded memory, and draw them.

    Columns are merged into bins that keep their extremes, so no excursion is averaged away.
    """

    def __init__(self, methods: Sequence[str]) -> None:
        self._methods = list(methods)
        # By method and bin: minus the lowest statistic, the highest, and an alarm's delay.
        self._peaks = np.full((len(methods), 3, _BINS), np.nan)
        self._alarms = dict.fromkeys(methods, 0)
        self._columns, self._bin_width = 0, 1

    def add(self, reading: StripReading) -> None:
        """Take the next reading."""
        first = self._columns
        self._columns += len(reading.statistics[self._methods[0]])
        while self._columns > _BINS * self._bin_width:
            merged = np.fmax(self._peaks[..., ::2], self._peaks[..., 1::2])
            self._peaks = np.concatenate([merged, np.full_like(merged, np.nan)], axis=-1)
            self._bin_width *= 2
        bins = np.arange(first, self._columns) // self._bin_width
        for method, (lows, highs, delays) in zip(self._methods, self._peaks, strict=True):
            np.fmax.at(lows, bins, -reading.statistics[method])
            np.fmax.at(highs, bins, reading.statistics[method])
            for alarm in reading.alarms:
                if alarm.method == method:
                    np.fmax.at(delays, alarm.column // self._bin_width, alarm.column - alarm.onset)
                    self._alarms[method] += 1

    def figure(self, title: str) -> Figure:
        """A panel for each method, with its limits, its alarms and their onsets."""
        figure = Figure(figsize=(11, 1 + 1.3 * len(self._methods)), layout="constrained")
        axes = figure.subplots(len(self._methods), sharex=True, squeeze=False)[:, 0]
        for ax, method, peaks in zip(axes, self._methods, self._peaks, strict=True):
            self._draw(ax, method, *peaks)
        axes[-1].set(xlabel="column of the strip", xlim=(0, max(self._columns, 1)))
        figure.suptitle(title, parse_math=False)
        figure.supylabel("statistic over its limit", fontsize="medium")
        figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
        )
        return figure

    def save(self, path: Path, title: str) -> None:
        """Write the figure as a PNG, whole or not at all."""
        save_figure(self.figure(title), path, dpi=120)

    def _draw(
        self, ax: Axes, method: str, lows: np.ndarray, highs: np.ndarray, delays: np.ndarray
    ) -> None:
        columns = np.arange(_BINS) * self._bin_width + (self._bin_width - 1) / 2
        one_sided = METHODS[method].one_sided
        shown = np.isfinite(highs) if METHODS[method].by_blocks else np.full(_BINS, True)
        trace = np.column_stack([-lows, highs])[shown].ravel()
        ax.axhspan(0 if one_sided else -1, 1, color=_BAND)
        for limit in (1,) if one_sided else (1, -1):
            label = "limit" if limit == 1 else None
            ax.axhline(limit, color="0.3", linestyle="--", linewidth=0.8, label=label)
        ax.plot(columns[shown].repeat(2), trace, color=_TRACE, linewidth=0.8)

        raised = np.isfinite(delays)
        heights = np.where(highs >= lows, highs, -lows)[raised]
        ends = columns[raised]
        ax.plot(ends, heights, "o", color=_ALARM, markersize=6, label="alarm")
        ax.hlines(heights, ends - delays[raised], ends, _ALARM, label="back to the estimated onset")
        reach = 1.1 * np.fmax.reduce(np.abs(trace), initial=1.2)
        ax.set_ylim(0 if one_sided else -reach, reach)
        count = self._alarms[method]
        ax.set_title(f"{method}: {METHODS[method].title}", loc="left", fontsize="medium")
        verdict = f"{count or 'no'} alarm{'s' * (count != 1)}"
        verdict = verdict if np.isfinite(highs).any() else "not judged"
        ax.set_title(verdict, loc="right", fontsize="medium", color=_ALARM if count else "0.3")
