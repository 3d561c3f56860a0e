"""A field whose law depends on the place: a bank of good neighbourhoods, and the nearest of them.

In the papers' terms this is a switching model. Each place is explained by the remembered Gaussian
whose mean is nearest to it. The distance that remains is evidence of a flaw, and the same choice
tells how much of the whitened evidence z is to be expected there.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fieldscan.inspection.fields.features import FEATURES, GreyScale, Neighbourhoods
from fieldscan.inspection.fields.layout import Layout
from fieldscan.inspection.fields.nearest import best_within, nearest
from fieldscan.inspection.fields.tokens import TokenMemory
from fieldscan.inspection.preparation.levelling import quadratic_trend
from fieldscan.inspection.resampling import soften
from fieldscan.models import robust

NOVELTY = "novelty"
# The planes that flawed examples teach, on the built-in cells or on the tokens.
TAUGHT_CELLS, TAUGHT_TOKENS = "taught cells", "taught tokens"
# The distance of a good cell is about 1, give or take this much.
NOVELTY_SPREAD = 0.25
# A score is so many times a squared distance, which makes it about as large as those of z.
SCORE_SCALE = 4.0
# A new lot or another focus moves every cell a little. Up to this factor, that is no flaw.
_NEW_LOT = 2.0
# Sharp edges vary too much for the nearest mean always to explain them best. So a cell beyond this
# distance is tried on the Gaussians whose squared distance is within this factor of the least.
_ODD, _NEARLY = 2.0, 1.2
# A crisp edge can fall on one cell in a way never seen, whereas a flaw moves its neighbours too. So
# a cell counts up to this much, plus so many times their mean.
_LONE_CELL, _PER_NEIGHBOUR = 10.0, 6.0
# Shading is followed through deviations of about this much, and forgiven up to so much.
_SHADING_SPREAD, _MOST_SHADING = 0.2, 0.5
# Squared distances to a landmark below about this are all alike.
NEAR_LANDMARK = FEATURES / 2


@dataclass(frozen=True)
class Recall:
    """What the memory makes of a tile, for each square of `cell` pixels.

    Attributes
    ----------
    novelty
        How much further each cell is from what good images show than they are, in deviations.
    z_weights
        By view: the weight of z in each cell, if any cell has less than 1.
    landmarks
        The squared distance from each landmark to the tile's nearest cell.
    """

    cell: int
    novelty: np.ndarray
    z_weights: Mapping[str, np.ndarray]
    landmarks: np.ndarray


@dataclass(frozen=True)
class Memory:
    """What good images look like.

    Attributes
    ----------
    centre, metric
        Features f become the point ``metric @ (f - centre)``, among which distances are taken.
    prototypes, precisions
        [prototype, feature]: the mean of each Gaussian, and its inverse variances.
    landmarks
        [landmark, feature]: points that lie far apart, and stand for what an image should contain.
    z_weights
        By view: the weight of z at each prototype.
    contents
        [good image, landmark]: `Recall.landmarks` of the good images.
    tokens
        The same images as a pretrained network sees them, if the model uses one.
    layout
        What lies where in them, if they agree on that.
    """

    scale: GreyScale
    centre: np.ndarray
    metric: np.ndarray
    prototypes: np.ndarray
    precisions: np.ndarray
    landmarks: np.ndarray
    z_weights: Mapping[str, np.ndarray] = field(default_factory=dict)
    contents: np.ndarray = field(default_factory=lambda: np.empty(0, np.float32))
    tokens: TokenMemory | None = None
    layout: Layout | None = None

    def recall(self, cells: Neighbourhoods) -> Recall:
        grid = cells.values.shape[1:]
        centred = cells.values.reshape(FEATURES, -1) - self.centre[:, None]
        # BLAS would round differently for each number of threads.
        points = np.einsum("ij,jk->ik", self.metric, centred)
        index, residuals = nearest(points, self.prototypes)
        if self.scale.pedestal is not None:
            shading = _shading(residuals[:, 0].reshape(grid) / self.metric[0, 0], cells.valid)
            residuals -= shading.reshape(-1, 1) * self.metric[:, 0]
        squares = np.einsum("ij,ij,ij->i", residuals, residuals, self.precisions[index])
        if (odd := np.flatnonzero(squares > _ODD**2)).size:
            limits = _NEARLY * np.square(residuals[odd]).sum(axis=1)
            places = (residuals[odd] + self.prototypes[index[odd]]).T
            rival = best_within(places, limits, self.prototypes, self.precisions)
            squares[odd] = np.clip(rival, _ODD**2, squares[odd])
        distances = np.sqrt(squares).reshape(grid)
        usual = min(max(robust.median(robust.sample(distances, cells.valid)), 1), _NEW_LOT)
        novelty = (distances / np.float32(usual) - 1) / np.float32(NOVELTY_SPREAD)
        beside = (4 * soften(novelty) - novelty) / 3
        np.minimum(novelty, _LONE_CELL + _PER_NEIGHBOUR * np.maximum(beside, 0), out=novelty)
        if cells.valid is not None:
            novelty *= cells.valid
            points = points[:, cells.valid.ravel()] if cells.valid.any() else points
        z_weights = {name: weights[index].reshape(grid) for name, weights in self.z_weights.items()}
        gaps = nearest(self.landmarks.T, points.T)[1]
        return Recall(cells.cell, novelty, z_weights, np.square(gaps).sum(axis=1))


def _shading(excess: np.ndarray, valid: np.ndarray | None) -> np.ndarray:
    """The part of the cells' unexpected log grey that a ramp or a vignette explains."""
    weights = known = np.ones(excess.shape, np.float32) if valid is None else valid
    trend = np.full_like(excess, robust.median(robust.sample(excess, valid)))
    for _ in range(2):  # cells far from the last trend count for little, so a flaw is no shadow
        weights = known / (1 + np.square((excess - trend) / np.float32(_SHADING_SPREAD))) ** 2
        trend = quadratic_trend(excess, weights)
    return np.clip(trend, -_MOST_SHADING, _MOST_SHADING)
