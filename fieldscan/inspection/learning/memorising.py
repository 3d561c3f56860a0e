"""Group the good images' neighbourhoods, and learn a Gaussian for each group.

Every sum is kept by fold, so that the memory of all images but one fold costs a subtraction.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fieldscan.inspection.expecting.album import Picture
from fieldscan.inspection.fields.features import PLACE, GreyScale
from fieldscan.inspection.fields.memory import Memory
from fieldscan.inspection.fields.nearest import nearest
from fieldscan.inspection.learning.metric import forgiven, learn_metric
from fieldscan.tiling import Window

# The good images together give this many cells to learn from.
SAMPLE_CELLS = 40_000
# There are at most so many groups, with at least so many cells each on average, found in so many
# rounds of k-means.
_GROUPS, _FEWEST_CELLS, _ROUNDS = 768, 8, 2
# A group's variances lean on those of so many groups around it, which weigh as so many cells.
_AROUND, _PRIOR_CELLS = 12, 10
# A group that varies much in some features may do so in any: each gets this share of their mean.
_ROUNDER = 0.1
_LANDMARKS = 64
# Where z is expected to peak more than this many times as high as elsewhere, it is damped.
_USUAL_PEAKS = 2.0
# Rigid parts, once upright, show a sight so alike that it is split among up to so many groups.
_SPLIT = 3


@dataclass(frozen=True)
class Sample:
    """Some cells of one tile: their `features` [feature, cell] and, by view, `log_peaks`.

    With pretrained features there are some `tokens` [token, feature] too, and perhaps `all_tokens`,
    of which those that are `known` have values. `means` are the tile in the cells of a layout, and
    `shape` is that of its image. The first tile may bring a `picture` of all of that.
    """

    features: np.ndarray
    peaks: Mapping[str, np.ndarray]
    window: Window
    tokens: np.ndarray
    all_tokens: np.ndarray | None
    known: np.ndarray
    means: np.ndarray
    shape: tuple[int, int]
    picture: Picture | None = None


class Memoriser:
    def __init__(self, scale: GreyScale, samples: Sequence[Sample], folds: Sequence[int]) -> None:
        rng = np.random.default_rng(0)
        features = np.hstack([sample.features for sample in samples])
        self._folds = np.repeat(folds, [sample.features.shape[1] for sample in samples])
        self._grey_scale, self._centre = scale, features.mean(axis=1)
        features -= self._centre[:, None]
        self._metric = learn_metric(features, self._folds, rng)
        points = self._metric @ features

        size = min(_GROUPS, len(self._folds) // _FEWEST_CELLS + 1)
        means = points[:, spread_out(points, size, rng)].T
        for _ in range(_ROUNDS):
            groups = np.unique(nearest(points, means)[0], return_inverse=True)[1]
            self._size = int(groups.max()) + 1
            self._members = self._sums(groups, points.T)
            means = self._means(None)[0]
        squares = np.square(means).sum(axis=1)
        self._around = np.argsort(squares - 2 * means @ means.T, axis=1)[:, :_AROUND]

        # Each cell is matched as that of a new image would be: without its own fold.
        residuals = np.empty(points.T.shape, np.float32)
        for fold in np.unique(self._folds):
            own, (means, kept) = self._folds == fold, self._means(fold)
            index, residuals[own] = nearest(points[:, own], means)
            groups[own] = kept[index]
        self._squares, self._unit = self._sums(groups, np.square(residuals)), 1.0
        distances = (np.square(residuals) * self._precisions(None)[groups]).sum(axis=1)
        self._unit = max(float(np.median(distances)), 1.0)

        self._peaks = {}
        for name in sorted({name for sample in samples for name in sample.peaks}):
            lacking = [np.full(sample.features.shape[1], np.nan) for sample in samples]
            peaks = np.concatenate(
                [s.peaks.get(name, no) for s, no in zip(samples, lacking, strict=True)]
            )
            if (known := np.isfinite(peaks)).any():
                sums = self._sums(
                    groups,
                    np.stack([known, np.nan_to_num(peaks - np.median(peaks[known]))], axis=1),
                )
                self._peaks[name] = sums[..., 1:]

    def memory(self, without: int | None = None, rigid: bool = False) -> Memory:
        """Without `contents`, which take another pass over the images."""
        means, kept = self._means(without)
        z_weights = {}
        for name, sums in self._peaks.items():
            sums = sums[:, np.arange(sums.shape[1]) != without] if sums.shape[1] > 1 else sums
            # The median over the folds, so that only what most good images show is expected.
            # A fold that has no cell in a group of a split sight takes the next nearest.
            near = sums[self._around[kept, :_SPLIT] if rigid else kept[:, None]]
            first = np.take_along_axis(near, (near[..., :1] > 0).argmax(axis=1)[:, None], 1)[:, 0]
            excess = np.median(first[..., 1] / np.maximum(first[..., 0], 1), axis=1)
            weights = np.minimum(_USUAL_PEAKS * np.exp(-excess), 1) ** 2
            if weights.min() < 1:
                z_weights[name] = weights.astype(np.float32)
        precisions, landmarks = self._precisions(without)[kept], self._means(None)[0][:_LANDMARKS]
        return Memory(
            self._grey_scale, self._centre, self._metric, means, precisions, landmarks, z_weights
        )

    def _sums(self, groups: np.ndarray, values: np.ndarray) -> np.ndarray:
        """[group, fold, :]: the number of cells, and then the sums of their values."""
        folds = int(self._folds.max()) + 1
        columns = (np.ones(len(groups)), *values.T)
        sums = [np.bincount(groups * folds + self._folds, c, self._size * folds) for c in columns]
        return np.stack(sums, axis=1).reshape(self._size, folds, -1)

    def _means(self, without: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The means of the groups that have cells outside a fold, and which groups those are."""
        counts, sums = _total(self._members, without)
        kept = np.flatnonzero(counts)
        return (sums[kept] / counts[kept]).astype(np.float32), kept

    def _precisions(self, without: int | None) -> np.ndarray:
        counts, sums = _total(self._squares, without)
        usual = sums.sum(axis=0) / counts.sum()
        prior = (sums[self._around].sum(axis=1) + usual) / (counts[self._around].sum(axis=1) + 1)
        variances = (sums + _PRIOR_CELLS * prior) / (counts + _PRIOR_CELLS)
        variances += _ROUNDER * variances.mean(axis=1, keepdims=True)
        least = np.diag(self._metric @ forgiven() @ self._metric.T).copy()
        least[PLACE] = 0.5
        return (1 / (self._unit * (variances + least / 2))).astype(np.float32)


def _total(sums: np.ndarray, without: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The counts and the sums over all folds but one. A lone fold has to stand for the others."""
    others = np.arange(sums.shape[1]) != without
    total = sums[:, others if sums[:, others, 0].any() else ~others].sum(axis=1)
    return total[:, :1], total[:, 1:]


def spread_out(points: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw indices of points in growing batches, each by its squared distance to those before.

    That is the seeding of k-means++. It keeps rare sights, which a plain sample would lose.
    scipy draws one at a time, which takes hundreds of times as long.
    """
    chosen = new = rng.integers(points.shape[1], size=1)
    squares = np.full(points.shape[1], np.inf)
    while len(chosen) < size:
        residuals = nearest(points, points[:, new].T)[1]
        squares = np.minimum(squares, np.einsum("ij,ij->i", residuals, residuals))
        chances = squares + 1e-6
        count = min(len(chosen) // 4 + 1, size - len(chosen))
        new = rng.choice(len(chances), count, replace=False, p=chances / chances.sum())
        chosen = np.concatenate([chosen, new])
    return chosen
