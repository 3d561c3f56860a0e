"""Compare what a scan wrote with the labels."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from skimage.morphology import disk

from fieldscan.batch.output import RESULTS, OutputFolder
from fieldscan.batch.records import Record
from fieldscan.errors import FieldscanError
from fieldscan.evaluate.intervals import (
    CONFIDENCE,
    Interval,
    auroc_interval,
    resampled_intervals,
    share_interval,
)
from fieldscan.evaluate.labels import GOOD, Label, read_mask
from fieldscan.evaluate.ranking import PixelRanking
from fieldscan.io.results import load_result

TOLERANCE = 2  # pixels; two people do not outline a soft edge any closer to each other

_OVERLAPS = ("found", "true", "right", "covered", "both")


@dataclass(frozen=True)
class Case:
    """A test image and what the scan made of it. `located` is None unless it has a true mask."""

    label: Label
    status: str
    score: float | None
    located: bool | None = None

    @property
    def outcome(self) -> str:
        """Name the verdict by whether it was right. A `misplaced` one was, but by luck."""
        if self.status == "error":
            return "error"
        if self.label.kind == GOOD:
            return "accepted" if self.status == "clean" else "false-alarm"
        if self.status == "clean":
            return "escape"
        return "misplaced" if self.located is False else "detected"


@dataclass(frozen=True)
class Evaluation:
    """The figures for a labelled set. One that the set gives no means to measure is None.

    Attributes
    ----------
    good, flawed, failed : int
        The numbers of test images. Those that failed to be inspected count in no other figure.
    skipped : int
        The number of images in ``train/good`` that could not be used.
    auroc : float
        The chance that a flawed image scores higher than a good one; a tie counts half.
    auroc_by_kind : dict
        The same for each kind of flaw.
    false_alarms, detected : float
        The shares of good and of flawed images that were called defective.
    located : float
        The share of flawed images with a found pixel within 2 pixels of the true mask.
    precision, recall, f1 : float
        Over the pixels of all test images: the share of found pixels within 2 pixels of a true one,
        the share of true pixels within 2 pixels of a found one, and their harmonic mean.
    iou : float
        Intersection over union of found and true pixels, over all test images, with no tolerance.
    pixel_auroc : float
        The chance that a true pixel has a higher `surprise` than another pixel of the test images.
    aupro : float
        The mean share of a true flaw that `surprise` covers, as it takes in 0 to 30% of the others.
    confusion : dict
        For ``good`` and each kind of flaw, the numbers of images by their status.
    intervals, intervals_by_kind : dict
        The two ends of a 95% confidence interval for each figure above, and of `auroc_by_kind`.
    thresholds : list of dict
        For a range of thresholds, the numbers of `false_alarms` and of `escapes` that each gives.
    run : dict
        The date, the set, the version, the model and the options.
    """

    good: int
    flawed: int
    failed: int
    auroc: float | None
    auroc_by_kind: dict[str, float]
    false_alarms: float | None
    detected: float | None
    located: float | None = None
    precision: float | None = None
    recall: float | None = None
    f1: float | None = None
    iou: float | None = None
    skipped: int = 0
    pixel_auroc: float | None = None
    aupro: float | None = None
    confusion: dict[str, dict[str, int]] = field(default_factory=dict)
    intervals: dict[str, Interval] = field(default_factory=dict)
    intervals_by_kind: dict[str, Interval] = field(default_factory=dict)
    thresholds: list[dict[str, Any]] = field(default_factory=list)
    run: dict[str, Any] = field(default_factory=dict, compare=False)

    def rows(self) -> list[tuple[str, float | None, Interval | None]]:
        """List each figure's title, value and interval. A title is indented under its whole."""

        def row(title: str, name: str) -> tuple[str, float | None, Interval | None]:
            return title, getattr(self, name), self.intervals.get(name)

        kinds = self.auroc_by_kind if len(self.auroc_by_kind) > 1 else {}
        return [
            row("AUROC", "auroc"),
            *((f"  {kind}", kinds[kind], self.intervals_by_kind.get(kind)) for kind in kinds),
            row("false alarms", "false_alarms"),
            row("detected", "detected"),
            row("located", "located"),
            row("pixel F1", "f1"),
            row("  precision", "precision"),
            row("  recall", "recall"),
            row("IoU", "iou"),
            row("pixel AUROC", "pixel_auroc"),
            row("AUPRO", "aupro"),
        ]

    def summary(self) -> str:
        """Give the figures as lines of text."""
        width = max(len(title) for title, *_ in self.rows())
        failed = f"; {self.failed} more could not be inspected" if self.failed else ""
        lines = [f"{self.good} good and {self.flawed} flawed test images{failed}"]
        for title, value, ends in self.rows():
            doubt = f"  ({ends[0]:.3f} to {ends[1]:.3f})" if ends else ""
            lines.append(f"{title:{width}}  {'n/a' if value is None else f'{value:.3f}'}{doubt}")
        if self.confusion:
            escapes = sum(row["clean"] for kind, row in self.confusion.items() if kind != GOOD)
            alarms = self.confusion.get(GOOD, {}).get("defective", 0)
            lines.append(
                f"Escapes: {escapes}. False alarms: {alarms}. "
                f"In brackets are {CONFIDENCE:.0%} confidence intervals."
            )
        return "\n".join(lines)


def measure(labels: Sequence[Label], results: OutputFolder) -> tuple[Evaluation, list[Case]]:
    """Give the figures for a scan's output folder, and each image's case."""
    records = (results.load(label.name) or Record(label.name) for label in labels)
    cases = [Case(label, r.status, r.score) for label, r in zip(labels, records, strict=True)]
    inspected = [case.label for case in cases if case.score is not None]
    pixel_figures, intervals, located = _pixel_figures(inspected, results.path)
    cases = [replace(case, located=located.get(case.label.name)) for case in cases]

    good, flawed, by_kind = split_scores(scores_by_kind(cases))
    outcomes = Counter(case.outcome for case in cases)
    counts = {
        "false_alarms": (outcomes["false-alarm"], len(good)),
        "detected": (len(flawed) - outcomes["escape"], len(flawed)),
        "located": (sum(located.values()), len(located)),
    }
    shares: dict[str, Any] = {name: n / of if of else None for name, (n, of) in counts.items()}
    intervals |= {name: share_interval(n, of) for name, (n, of) in counts.items() if of}
    if (area := auroc(good, flawed) if good and flawed else None) is not None:
        intervals["auroc"] = auroc_interval(area, len(good), len(flawed))
    areas = {kind: auroc(good, values) for kind, values in by_kind.items() if good}
    evaluation = Evaluation(
        good=len(good),
        flawed=len(flawed),
        failed=len(labels) - len(inspected),
        auroc=area,
        auroc_by_kind=areas,
        confusion=_confusion(cases),
        intervals=intervals,
        intervals_by_kind={k: auroc_interval(areas[k], len(good), len(by_kind[k])) for k in areas},
        **shares,
        **pixel_figures,
    )
    return evaluation, cases


def scores_by_kind(cases: Sequence[Case]) -> dict[str, list[float]]:
    """Give the scores of the images that were inspected."""
    scores = defaultdict(list)
    for case in cases:
        if case.score is not None:
            scores[case.label.kind].append(case.score)
    return dict(scores)


def split_scores(
    scores: Mapping[str, list[float]],
) -> tuple[list[float], list[float], dict[str, list[float]]]:
    """Give the scores of the good images, of all flawed ones, and of each kind of flawed one."""
    by_kind = {kind: values for kind, values in scores.items() if kind != GOOD}
    return scores.get(GOOD, []), [s for values in by_kind.values() for s in values], by_kind


def roc_curve(good: Sequence[float], flawed: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Give the shares of good and flawed images that reach a threshold, as it falls."""
    thresholds = np.append(np.inf, np.unique([*good, *flawed])[::-1])
    false, true = (1 - np.searchsorted(np.sort(s), thresholds) / len(s) for s in (good, flawed))
    return false, true


def auroc(good: Sequence[float], flawed: Sequence[float]) -> float:
    """Give the area under `roc_curve`."""
    false, true = roc_curve(good, flawed)
    return float(np.trapezoid(true, false))


def _confusion(cases: Sequence[Case]) -> dict[str, dict[str, int]]:
    counts = Counter((case.label.kind, case.status) for case in cases)
    kinds = sorted(dict.fromkeys(case.label.kind for case in cases), key=GOOD.__ne__)
    return {kind: {s: counts[kind, s] for s in ("clean", "defective", "error")} for kind in kinds}


def _pixel_figures(
    labels: Sequence[Label], out: Path
) -> tuple[dict[str, Any], dict[str, Interval], dict[str, bool]]:
    """Give the figures, their intervals, and for each outlined image whether it was located."""
    if not any(label.mask for label in labels):
        return {}, {}, {}
    ranking, overlaps, located = PixelRanking(), [], {}
    for label in labels:
        result = load_result(out / RESULTS / f"{label.name}.nc")
        true = true_mask(label, result["mask"].shape)
        overlap = _overlap(result["mask"].values, true)
        overlaps.append([overlap.get(name, 0) for name in _OVERLAPS])
        ranking.add(result["surprise"].values, true)
        if true is not None:
            located[label.name] = overlap["right"] > 0
    table, ranked = np.array(overlaps), ranking.resampler()
    figures = _outline_figures(table.sum(axis=0))
    intervals = resampled_intervals(
        lambda times: _outline_figures(times @ table) | ranked(times),
        [label.mask is not None for label in labels],
    )
    return figures | {"pixel_auroc": ranking.auroc(), "aupro": ranking.aupro()}, intervals, located


def _outline_figures(totals: np.ndarray) -> dict[str, float | None]:
    found, true, right, covered, both = totals.tolist()
    precision, recall = right / max(found, 1), covered / max(true, 1)
    return {
        "precision": precision,
        "recall": recall,
        "f1": 2 * precision * recall / (precision + recall) if precision else 0.0,
        "iou": both / max(found + true - both, 1),
    }


def true_mask(label: Label, shape: tuple[int, ...]) -> np.ndarray | None:
    """Read an image's mask, if it has one, and check its size."""
    true = None if label.mask is None else read_mask(label.mask)
    if true is not None and true.shape != shape:
        raise FieldscanError(
            f"{label.mask}: the mask has shape {true.shape}, but its image has {shape}"
        )
    return true


def _overlap(found: np.ndarray, true: np.ndarray | None) -> dict[str, int]:
    if true is None:
        return {"found": int(found.sum())}
    right = found & ndimage.binary_dilation(true, disk(TOLERANCE))
    covered = true & ndimage.binary_dilation(found, disk(TOLERANCE))
    sets = {"found": found, "true": true, "right": right, "covered": covered, "both": found & true}
    return {name: int(pixels.sum()) for name, pixels in sets.items()}
