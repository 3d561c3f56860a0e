"""The map of the flaws along a roll of any length."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fieldscan.api.tracks import StripFlaw
from fieldscan.report.rendering import save_figure

# So many flaws are drawn, the surest ones. All are counted.
_DRAWN = 2000
_BINS = 128
_MARKS = {
    "scratch": ("#0072b2", "o"),
    "crack": ("#d55e00", "X"),
    "spot": ("#009e73", "D"),
    "damage": ("#cc79a7", "s"),
    "texture": ("#e69f00", "^"),
    "colour": ("#56b4e9", "v"),
}
_OTHER_MARK, _UNINSPECTED = ("#000000", "P"), "0.8"


class RollMap:
    """Gather a strip's flaws in bounded memory, and draw where they lie."""

    def __init__(self) -> None:
        self._flaws: dict[int, StripFlaw] = {}
        self._counts, self._bin_width = np.zeros(_BINS, int), 64

    def add(self, flaws: Iterable[StripFlaw]) -> None:
        """Take reports. A later one of a flaw replaces the earlier."""
        for flaw in flaws:
            self._flaws[flaw.id] = flaw
            if not flaw.ongoing:
                self._reach(flaw.max_column + 1)
                self._counts[int(flaw.column) // self._bin_width] += 1
        if len(self._flaws) > 2 * _DRAWN:
            self._flaws = {flaw.id: flaw for flaw in self._surest()}

    def figure(self, title: str, shape: tuple[int, int], uninspected: Sequence[range]) -> Figure:
        """Each flaw with its extent, on a strip of this shape; below, how many lie where."""
        rows, columns = shape
        self._reach(columns)
        figure = Figure(figsize=(11, 5), layout="constrained")
        roll, tally = figure.subplots(2, sharex=True, height_ratios=[3, 1])
        flaws, counts = self._surest(), self._counts.copy()
        for flaw in (flaw for flaw in self._flaws.values() if flaw.ongoing):
            counts[int(flaw.column) // self._bin_width] += 1
        handles = []
        for kind in sorted({flaw.kind for flaw in flaws}):
            colour, marker = _MARKS.get(kind, _OTHER_MARK)
            x, y, left, right, top, bottom = np.transpose(
                [
                    (f.column, f.row, f.min_column, f.max_column, f.min_row, f.max_row)
                    for f in flaws
                    if f.kind == kind
                ]
            )
            roll.hlines(y, left, right, colour, linewidth=1.2)
            roll.vlines(x, top, bottom, colour, linewidth=1.2)
            handles += roll.plot(x, y, marker, color=colour, markersize=6, label=kind)
        if uninspected:
            spans = [(span.start, len(span)) for span in uninspected]
            roll.broken_barh(spans, (-0.5, rows), color=_UNINSPECTED, zorder=0)
            handles.append(Patch(color=_UNINSPECTED, label="not inspected"))
        total = int(counts.sum())
        verdict = f"{total or 'no'} flaw{'s' * (total != 1)}"
        verdict += f", of which the surest {len(flaws)} are drawn" if len(flaws) < total else ""
        roll.set_title(verdict, loc="right", fontsize="medium")
        roll.set(ylabel="row", ylim=(rows - 0.5, -0.5))
        tally.stairs(counts, np.arange(_BINS + 1) * self._bin_width, fill=True, color="0.35")
        tally.set(xlabel="column of the strip", xlim=(0, max(columns, 1)))
        tally.set(
            ylabel=f"flaws in\n{self._bin_width:,} columns", ylim=(0, 1.1 * max(counts.max(), 1))
        )
        tally.yaxis.get_major_locator().set_params(integer=True)
        figure.suptitle(title, parse_math=False)
        if handles:
            figure.legend(handles=handles, loc="outside lower center", ncols=8, frameon=False)
        return figure

    def save(
        self, path: Path, title: str, shape: tuple[int, int], uninspected: Sequence[range]
    ) -> None:
        """Write the figure as a PNG, whole or not at all."""
        save_figure(self.figure(title, shape, uninspected), path, dpi=120)

    def _surest(self) -> list[StripFlaw]:
        return sorted(self._flaws.values(), key=lambda f: (not f.ongoing, f.p_value))[:_DRAWN]

    def _reach(self, columns: int) -> None:
        while columns > _BINS * self._bin_width:
            self._counts = np.pad(self._counts[::2] + self._counts[1::2], (0, _BINS // 2))
            self._bin_width *= 2
