"""The picture of the receiver operating characteristic."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib import colormaps
from matplotlib.figure import Figure

from fieldscan.evaluate.figures import Evaluation, roc_curve, split_scores
from fieldscan.report.rendering import save_figure


def write_roc_plot(path: Path, evaluation: Evaluation, scores: Mapping[str, list[float]]) -> None:
    """Draw a curve for all flaws and for each kind, and mark where the verdicts lie."""
    good, flawed, by_kind = split_scores(scores)
    figure = Figure(figsize=(5.6, 5.4), layout="constrained")
    ax = figure.subplots()
    ax.plot([0, 1], [0, 1], ":", color="grey")
    ax.plot(*roc_curve(good, flawed), "k", linewidth=2.5, label=f" all: {evaluation.auroc:.3f}")
    if len(by_kind) > 1:
        for index, (kind, values) in enumerate(by_kind.items()):
            name = " " + kind.replace("$", r"\$")  # a folder's name is neither hidden nor a formula
            ax.plot(
                *roc_curve(good, values),
                color=colormaps["tab10"](index % 10),
                linewidth=1.2,
                label=f"{name}: {evaluation.auroc_by_kind[kind]:.3f}",
            )
    verdicts = f"{evaluation.detected:.0%} found at {evaluation.false_alarms:.0%} false alarms"
    ax.plot(evaluation.false_alarms or 0, evaluation.detected or 0, "ok", ms=9, label=verdicts)
    ax.set_xlabel(f"share of {len(good)} good images called defective")
    ax.set_ylabel(f"share of {len(flawed)} flawed images called defective")
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
    ax.grid(alpha=0.25)
    ax.legend(title="AUROC, and the verdicts", loc="lower right")
    save_figure(figure, path, dpi=120)
