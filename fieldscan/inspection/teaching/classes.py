"""Name a flaw after the examples that it is most like, or not at all if it is like none."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fieldscan.inspection.fields.features import CONTRASTS, GRAIN
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw
from fieldscan.inspection.measurement.geometry import geometry
from fieldscan.inspection.resampling import blur
from fieldscan.inspection.teaching.sites import coverage

# A description starts with so many numbers of unlike units. The mean token, if any, follows.
_MEASURES = 23
# The token weighs as much as so many of those.
_TOKEN_WEIGHT = 300.0
# It is taken from about so many tokens around the flaw, weighted by this power of their novelty.
# A fragment is thus named like the flaw beside it.
_AROUND, _POWER = 2.5, 4
# A measure's variance within classes is raised by this share of its whole variance, and by the
# square of what means nothing in a log.
_POOLING, _NEGLIGIBLE = 0.1, 0.02
# A lone example cannot show how its class varies. Each measure is then taken to vary by this much.
_UNSURE = 0.3
# So many directions in which the examples of a class differ are damped.
_AXES = 32
# A flaw is like no example from so many times the usual distance to the nearest of the same class.
_REACH = 2.0
_FOLDS = 10


def describe_flaw(flaw: Flaw, tile: Tile) -> np.ndarray:
    """Its size, tones and grain, which do not change as it turns, and its mean token."""
    assert tile.cells is not None
    assert tile.recall is not None
    cells = tile.cells.values[: GRAIN.stop]
    weights = _weights(flaw, tile, tile.recall.novelty + 1, 0.1)
    means = np.einsum("ijk,jk->i", cells, weights)
    tones = slice(CONTRASTS.stop)
    variances = np.einsum("ijk,jk->i", (cells[tones] - means[tones, None, None]) ** 2, weights)
    gradients, (bright, dark) = np.split(means[GRAIN].reshape(2, -1).T, [4])
    size = geometry(flaw)[0]
    parts = [
        np.log([flaw.rows.size, size.length, size.width]),
        means[tones],
        np.log(np.sqrt(variances) + 0.01),
        *(gradients.mean(axis=0), gradients.std(axis=0)),
        *(bright - dark, bright + dark - 2 * gradients.mean(axis=0)),
    ]
    if tile.tokens is not None and tile.token_novelty is not None:
        weights = _weights(flaw, tile, np.maximum(tile.token_novelty, 0) ** _POWER, _AROUND)
        parts.append(np.einsum("ijk,ij->k", tile.tokens.astype(np.float32), weights))
    return np.concatenate(parts).astype(np.float32)


def _weights(flaw: Flaw, tile: Tile, emphasis: np.ndarray, reach: float) -> np.ndarray:
    covered = coverage(flaw.rows, flaw.columns, tile, emphasis.shape)
    weights = blur(covered, reach, "constant") * np.maximum(emphasis, 0.01)
    return (weights / weights.sum()).astype(np.float32)


@dataclass(frozen=True)
class Classes:
    """The examples' flaws as `points`, in a space where those of a class lie close together.

    Attributes
    ----------
    scales, axes
        A description d is the point ``p - p @ axes.T @ axes``, with ``p = d / scales``.
    reach
        A flaw further than this from every example has no label.
    right
        How many examples the others label rightly.
    """

    labels: tuple[str, ...]
    points: np.ndarray
    scales: np.ndarray
    axes: np.ndarray
    reach: float
    right: int = 0

    def label(self, description: np.ndarray) -> str:
        point, labels = _place(description, self.scales, self.axes), np.array(self.labels)
        squares = np.square(self.points - point).sum(axis=1)
        if squares.min() > self.reach**2:
            return ""

        # The mean is steady with few examples, and the nearest follows a class with several looks.
        def distance(label: str) -> float:
            own = labels == label
            return float(squares[own].min() + np.square(self.points[own].mean(0) - point).sum())

        return min(dict.fromkeys(self.labels), key=distance)


def learn_classes(examples: Sequence[tuple[str, Sequence[np.ndarray]]]) -> Classes | None:
    """From each example's class, which may be "", and descriptions of its flaws, worst first."""
    if not any(label for label, _ in examples):
        return None
    examples = sorted(examples, key=lambda example: example[0])
    right, nearest = 0, []
    for fold in range(min(_FOLDS, len(examples))) if len(examples) > 1 else ():
        others = _arranged([each for i, each in enumerate(examples) if i % _FOLDS != fold])
        for label, (worst, *_) in examples[fold::_FOLDS]:
            right += others.label(worst) == label
            if (own := np.array(others.labels) == label).any():
                gaps = others.points[own] - _place(worst, others.scales, others.axes)
                nearest.append(np.linalg.norm(gaps, axis=1).min())
    classes = _arranged(examples)
    # Each number is scaled to a variance of about one, which tells the distance to expect.
    expected = np.sqrt(_MEASURES + _TOKEN_WEIGHT * (len(classes.scales) > _MEASURES))
    usual = max(np.median(nearest), expected) if nearest else expected
    return replace(classes, reach=float(_REACH * usual), right=int(right))


def _arranged(examples: Sequence[tuple[str, Sequence[np.ndarray]]]) -> Classes:
    labels = np.array([label for label, flaws in examples for _ in flaws])
    descriptions = np.vstack([flaws for _, flaws in examples])
    means = {label: descriptions[labels == label].mean(axis=0) for label in set(labels)}
    residuals = descriptions - np.array([means[label] for label in labels])
    variances = residuals.var(axis=0) + _POOLING * descriptions.var(axis=0)
    variances[:_MEASURES] += _NEGLIGIBLE**2 + _UNSURE**2 / len(labels) ** 2
    if len(variances) > _MEASURES:
        variances[_MEASURES:] = (variances[_MEASURES:].sum() + 1 / len(labels) ** 2) / _TOKEN_WEIGHT
    scales = np.sqrt(variances)
    _, spreads, axes = np.linalg.svd(residuals / scales / len(labels) ** 0.5, full_matrices=False)
    axes = (axes * np.sqrt(1 - 1 / np.hypot(1, spreads))[:, None])[:_AXES].astype(np.float32)
    points = np.array([_place(each, scales, axes) for each in descriptions])
    return Classes(tuple(labels.tolist()), points, scales, axes, np.inf)


def _place(description: np.ndarray, scales: np.ndarray, axes: np.ndarray) -> np.ndarray:
    point = description / scales
    return point - np.einsum("i,ij->j", np.einsum("ij,j->i", axes, point), axes)
