"""The picture of a sensitivity study."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from fieldscan.evaluate.curves import Curve, Sensitivity
from fieldscan.evaluate.specimens import Specimen
from fieldscan.report.rendering import save_figure, shade, to_screen
from fieldscan.report.shrinking import shrink

_SIZES = {"scratch": "length", "spot": "diameter"}
_POLARITY_COLOURS = {"dark": "#1f3b57", "bright": "#e08a00"}
_CONTRAST = "contrast, in the images' own values"
_EXAMPLE_SIDE = 600


def write_sensitivity_plot(path: Path, study: Sensitivity, example: Specimen) -> None:
    """Draw the curves, the contrast for 90% against size, and where in an image flaws went."""
    kinds = list(dict.fromkeys(curve.kind for curve in study.curves))
    signs = list(dict.fromkeys(curve.polarity for curve in study.curves))
    figure = Figure(figsize=(3.9 * len(signs) + 7, 3.5 * len(kinds) + 0.5), layout="constrained")
    grid = figure.add_gridspec(
        len(kinds), len(signs) + 2, width_ratios=[1] * (len(signs) + 1) + [0.8]
    )
    for row, kind in enumerate(kinds):
        curves = [curve for curve in study.curves if curve.kind == kind]
        for column, sign in enumerate(signs):
            if chosen := [curve for curve in curves if curve.polarity == sign]:
                _draw_curves(figure.add_subplot(grid[row, column]), chosen)
        _draw_limits(figure.add_subplot(grid[row, -2]), curves)
    _draw_example(figure.add_subplot(grid[:, -1]), example)
    figure.suptitle(
        "Probability of detection. Dots are the shares found, larger for more trials; "
        "bars run from the contrast for 90% to its 95% bound.",
        fontsize="medium",
    )
    save_figure(figure, path, dpi=110)


def _draw_curves(ax: Axes, curves: Sequence[Curve]) -> None:
    ends = [(c.trials.contrast(0.05), c.contrast_90_95 or c.trials.contrasts.max()) for c in curves]
    tried = np.concatenate([curve.trials.contrasts for curve in curves])
    low = float(np.clip(min(foot for foot, _ in ends), tried.min() / 2, tried.max() / 2))
    span = np.geomspace(low, 1.5 * max(low, *(top for _, top in ends)), 300)
    ax.axhline(0.9, color="grey", linestyle=":")
    for index, curve in enumerate(curves):
        colour = colormaps["tab10"](index % 10)
        rows = [row for row in curve.rows() if row["planted"]]
        x, planted, found = np.array([(r["contrast"], r["planted"], r["found"]) for r in rows]).T
        ax.scatter(x, found / planted, 5 * planted, color=colour, alpha=0.45, linewidths=0)
        shown = span[span <= curve.trials.contrasts.max()] if curve.contrast_90 is None else span
        ax.plot(shown, curve.probability(shown), color=colour, label=f"{curve.size}")
        if curve.contrast_90 and curve.contrast_90_95:
            ax.plot([curve.contrast_90, curve.contrast_90_95], [0.9, 0.9], "|-", color=colour, lw=2)
    ax.set(xscale="log", xlim=span[[0, -1]], ylim=(-0.04, 1.04), xlabel=_CONTRAST)
    ax.set(title=f"{curves[0].polarity} {curves[0].kind}", ylabel="probability of detection")
    ax.legend(title=_SIZES[curves[0].kind], loc="best", fontsize="small")
    _plain_ticks(ax.xaxis)


def _draw_limits(ax: Axes, curves: Sequence[Curve]) -> None:
    for sign, colour in _POLARITY_COLOURS.items():
        if not (own := [curve for curve in curves if curve.polarity == sign]):
            continue
        table = np.array([(c.size, c.contrast_90, c.contrast_90_95) for c in own], float)
        sizes, enough, bounds = table.T
        ax.plot(sizes, enough, "o-", color=colour, label=sign)
        ax.errorbar(
            sizes, enough, [0 * sizes, bounds - enough], fmt="none", color=colour, capsize=4
        )
        if missed := [(c.size, c.trials.contrasts.max()) for c in own if c.contrast_90 is None]:
            ax.plot(*np.transpose(missed), "^", color=colour, mfc="none", label="not reached")
    ticks = sorted({curve.size for curve in curves})
    ax.set(xscale="log", yscale="log", title="contrast for 90%", ylabel=_CONTRAST)
    ax.set(xlabel=f"{_SIZES[curves[0].kind]} of a {curves[0].kind}, in pixels")
    ax.set(xlim=(ticks[0] / 1.3, ticks[-1] * 1.3))
    ax.set_xticks(ticks, map(str, ticks))
    ax.legend(fontsize="small")
    _plain_ticks(ax.yaxis)


def _draw_example(ax: Axes, example: Specimen) -> None:
    factor = math.ceil(max(example.shape) / _EXAMPLE_SIDE)
    pixels = to_screen(shrink(example.read().data, factor))
    ax.imshow(shade(pixels, shrink(example.places, factor) < 0.5))
    ax.set_title("one of the images;\nno flaws go where it is hatched", fontsize="medium")
    ax.set_axis_off()


def _plain_ticks(axis: Axis) -> None:
    low, high = axis.get_view_interval()
    steps = (1, 1.5, 2, 3, 5, 7) if high < 6 * low else (1, 2, 5) if high < 200 * low else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter("{x:g}")
    axis.axes.minorticks_off()
    axis.axes.grid(alpha=0.25)
