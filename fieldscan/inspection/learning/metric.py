"""How far apart two neighbourhoods are: learnt from what differs between good images."""

import numpy as np

from fieldscan.inspection.fields.features import CONTRASTS, FEATURES, GRAIN, PLACE, TONES
from fieldscan.inspection.fields.nearest import nearest

# The metric is learnt in so many rounds, by matching so many cells among so many others.
_ROUNDS, _ASKED, _KNOWN = 2, 3000, 768
# The place is tested on a grid of this many squares a side.
_PLACE_GRID = 16
# If the place explained all of the grain, the image's side would count as this distance.
_PLACE_WEIGHT = 30.0
# Forgiven on the log scale, as standard deviations: a change of light, of its colour, of local
# contrast, and of focus or gloss.
_LIGHT, _TINT, _CONTRAST, _FOCUS = 0.12, 0.02, 0.01, 0.08


def learn_metric(features: np.ndarray, folds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The matrix that whitens the differences between neighbours in different good images.

    `features` [feature, cell] have zero mean, and `folds` tells which cells share their images.
    """
    looks = slice(0, PLACE.start)
    metric = np.zeros((FEATURES, FEATURES), np.float32)
    metric[PLACE, PLACE] = _PLACE_WEIGHT * _share_of_place(features) * np.eye(2)
    order = rng.permutation(features.shape[1])[: _KNOWN + _ASKED]
    known, asked = np.split(order, [min(_KNOWN, len(order) // 2 + 1)])
    covariance = np.diag(features[looks].var(axis=1)) / 10
    for last in [False] * _ROUNDS + [True]:
        metric[looks, looks] = np.linalg.inv(
            np.linalg.cholesky(covariance + forgiven()[looks, looks])
        )
        if last or not len(asked):
            break
        differences = []
        for fold in np.unique(folds[asked]):
            own, others = asked[folds[asked] == fold], known[folds[known] != fold]
            others = others if len(others) else known
            index, _ = nearest(metric @ features[:, own], (metric @ features[:, others]).T)
            differences.append(features[looks, own] - features[looks, others[index]])
        covariance = np.hstack(differences) @ np.hstack(differences).T / len(asked)
    return metric


def forgiven() -> np.ndarray:
    """The covariance of the changes that any camera may bring, though the good images lack them."""
    covariance = np.zeros((FEATURES, FEATURES))
    covariance[TONES, TONES] = np.diag([_LIGHT, _TINT, _TINT]) ** 2
    covariance[CONTRASTS, CONTRASTS] = np.diag([_CONTRAST, _CONTRAST / 2, _CONTRAST / 2]) ** 2
    covariance[GRAIN, GRAIN] = _FOCUS**2 * (1 + np.eye(GRAIN.stop - GRAIN.start) / 4)
    return covariance


def _share_of_place(features: np.ndarray) -> float:
    """The share of the grain's variance that the place explains: none on a plain texture."""
    rows, columns = np.clip((features[PLACE] + 0.5) * _PLACE_GRID, 0, _PLACE_GRID - 1).astype(int)
    squares = rows * _PLACE_GRID + columns
    counts = np.bincount(squares)
    freedom = len(squares) - np.count_nonzero(counts)
    looks = features[GRAIN].astype(float)
    total = np.square(looks).sum()
    between = sum((np.bincount(squares, look) ** 2 / np.maximum(counts, 1)).sum() for look in looks)
    if freedom < len(squares) / 2 or not total:
        return 0.0
    return max(1 - (total - between) / freedom / (total / len(squares)), 0.0)
