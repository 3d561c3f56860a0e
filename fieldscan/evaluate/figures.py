"""Compare what a scan wrote with the labels."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from skimage.morphology import disk

from fieldscan.batch.output import RESULTS, OutputFolder
from fieldscan.errors import FieldscanError
from fieldscan.evaluate.labels import GOOD, Label, read_mask
from fieldscan.evaluate.ranking import PixelRanking
from fieldscan.io.results import load_result

TOLERANCE = 2  # pixels; two people do not outline a soft edge any closer to each other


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

    def summary(self) -> str:
        """Give the figures as lines of text."""
        kinds = self.auroc_by_kind if len(self.auroc_by_kind) > 1 else {}
        figures = [
            ("AUROC", self.auroc),
            *((f"  {kind}", value) for kind, value in kinds.items()),
            ("false alarms", self.false_alarms),
            ("detected", self.detected),
            ("located", self.located),
            ("pixel F1", self.f1),
            ("  precision", self.precision),
            ("  recall", self.recall),
            ("IoU", self.iou),
            ("pixel AUROC", self.pixel_auroc),
            ("AUPRO", self.aupro),
        ]
        width = max(len(name) for name, _ in figures)
        failed = f"; {self.failed} more could not be inspected" if self.failed else ""
        lines = [f"{self.good} good and {self.flawed} flawed test images{failed}"]
        for name, value in figures:
            lines.append(f"{name:{width}}  {'n/a' if value is None else format(value, '.3f')}")
        return "\n".join(lines)


def measure(
    labels: Sequence[Label], results: OutputFolder
) -> tuple[Evaluation, dict[str, list[float]]]:
    """Give the figures for a scan's output folder, and the images' scores by their kind."""
    inspected, scores, alarms = [], defaultdict(list), Counter[str]()
    for label in labels:
        record = results.load(label.name)
        if record and record.score is not None:
            inspected.append(label)
            scores[label.kind].append(record.score)
            alarms[label.kind] += record.status == "defective"
    good, flawed, by_kind = split_scores(scores)
    evaluation = Evaluation(
        good=len(good),
        flawed=len(flawed),
        failed=len(labels) - len(inspected),
        auroc=auroc(good, flawed) if good and flawed else None,
        auroc_by_kind={kind: auroc(good, values) for kind, values in by_kind.items() if good},
        false_alarms=alarms[GOOD] / len(good) if good else None,
        detected=(alarms.total() - alarms[GOOD]) / len(flawed) if flawed else None,
        **_pixel_figures(inspected, results.path),
    )
    return evaluation, dict(scores)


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


def _pixel_figures(labels: Sequence[Label], out: Path) -> dict[str, Any]:
    outlined = sum(label.mask is not None for label in labels)
    if not outlined:
        return {}
    total: Counter[str] = Counter()
    ranking = PixelRanking()
    for label in labels:
        result = load_result(out / RESULTS / f"{label.name}.nc")
        true = _true_mask(label, result["mask"].shape)
        total.update(_overlap(result["mask"].values, true))
        ranking.add(result["surprise"].values, true)
    precision = total["right"] / max(total["found"], 1)
    recall = total["covered"] / max(total["true"], 1)
    return {
        "located": total["located"] / outlined,
        "precision": precision,
        "recall": recall,
        "f1": 2 * precision * recall / (precision + recall) if precision else 0.0,
        "iou": total["both"] / max(total["found"] + total["true"] - total["both"], 1),
        "pixel_auroc": ranking.auroc(),
        "aupro": ranking.aupro(),
    }


def _true_mask(label: Label, shape: tuple[int, ...]) -> np.ndarray | None:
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
    return {name: int(pixels.sum()) for name, pixels in sets.items()} | {
        "located": int(right.any())
    }
