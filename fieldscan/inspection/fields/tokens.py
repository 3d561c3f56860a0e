"""Pretrained features as a plane of the field: how far each token is from the nearest good one.

As with the built-in memory, the law of a place is that of the remembered sight nearest to it.
"""

import math
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from fieldscan.inspection.fields.features import GreyScale, exposure_gain
from fieldscan.inspection.fields.prototypes import Prototypes
from fieldscan.inspection.preparation.levelling import Surface, fill_holes
from fieldscan.inspection.resampling import halve, resized, stretch
from fieldscan.pretrained import FLOAT_MLPS, PATCH, load_network

PRETRAINED = "pretrained"
# A typical good image or tile has about so many tokens. Attention costs the square of their
# number, so an image with over twice as many is described in parts.
TOKENS = 576
# Heights are shown as a grey that runs from black to white over so many deviations.
_HEIGHT_RANGE = 10
# The distance of a good token is about 1, give or take this much.
_SPREAD = 0.1
# A token is judged if the first share of it has values, and is context from the second on.
_KNOWN, _TOUCHED = 0.5, 0.01


@dataclass(frozen=True)
class Tokeniser:
    """How the network is shown a surface: `stride` pixels to a token, and the grey for `white`."""

    stride: int
    white: float
    float_mlps: int = FLOAT_MLPS

    def tokens(
        self, pixels: np.ndarray, surface: Surface, scale: GreyScale, is_part: bool = False
    ) -> np.ndarray:
        """[row, column, feature], on a grid that spans the image exactly.

        Of a part that was cut out, the network is shown only the patches that touch it or its rim.
        """
        grid = [max(round(side / self.stride), 1) for side in surface.grey.shape]
        bands = [surface.grey]
        if scale.colour and surface.channels:
            bands = [pixels[..., band].astype(np.float32) for band in range(3)]
        image = np.stack([_resized(fill_holes(band, surface.valid), grid) for band in bands])
        if scale.pedestal is None:
            image = 0.5 + image / np.float32(_HEIGHT_RANGE * scale.unit)
        else:
            image /= np.float32(self.white * exposure_gain(surface, scale))
        image, network = np.clip(image, 0, 1), load_network(self.float_mlps)
        shown, counts = known_tokens(surface, tuple(grid), _TOUCHED) | (not is_part), [1, 1]
        while shown.sum() > 2 * TOKENS * math.prod(counts):
            counts[grid[1] * counts[0] > grid[0] * counts[1]] += 1
        down, across = (
            pairwise(np.arange(count + 1) * size // count)
            for size, count in zip(grid, counts, strict=True)
        )
        parts = [
            network(image[:, PATCH * a : PATCH * b, PATCH * c : PATCH * d], shown[a:b, c:d])
            for (a, b), (c, d) in product(down, across)
        ]
        rows = [np.hstack(parts[at : at + counts[1]]) for at in range(0, len(parts), counts[1])]
        return np.vstack(rows)


@dataclass(frozen=True)
class TokenMemory:
    """The good images' tokens, in their principal components.

    Attributes
    ----------
    centre, axes
        A token f has the components ``(f - centre) @ axes``. What they leave out counts in full.
    prototypes, step
        Remembered tokens as bytes, and what one unit of those is worth.
    usual
        The median distance of a good token.
    strays
        For an upright part: how many times further its tokens stray at each place than elsewhere.
    relative
        Whether an image's own median distance is the unit instead, if that is larger.
    """

    tokeniser: Tokeniser
    centre: np.ndarray
    axes: np.ndarray
    prototypes: Prototypes
    step: float
    usual: float = 1.0
    strays: np.ndarray | None = None
    relative: bool = False

    def distances(self, tokens: np.ndarray) -> np.ndarray:
        """Of tokens [..., feature], in multiples of the usual distance."""
        centred = tokens.reshape(-1, len(self.centre)) - self.centre
        components = centred @ self.axes
        gaps = self.prototypes.squared_distances(components / np.float32(self.step))
        squares = _squares(centred) - _squares(components) + self.step**2 * gaps
        return (np.sqrt(np.maximum(squares, 0)) / self.usual).reshape(tokens.shape[:-1])

    def novelty(self, tokens: np.ndarray, surface: Surface) -> np.ndarray:
        """How much further a tile's tokens are than good ones, in deviations."""
        known = known_tokens(surface, tokens.shape[:2])
        distances = self.on_grid(tokens, known)
        if self.strays is not None and self.strays.shape == distances.shape:
            distances /= self.strays
        if self.relative and known.any():
            distances /= max(np.median(distances[known]), 1)
        return (distances - 1) / np.float32(_SPREAD) * known

    def on_grid(self, tokens: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The distances of the `known` tokens, and 0 for the others."""
        distances = np.zeros(known.shape, np.float32)
        if known.any():
            distances[known] = self.distances(tokens[known])
        return distances


def known_tokens(surface: Surface, grid: tuple[int, ...], share: float = _KNOWN) -> np.ndarray:
    if surface.valid is None:
        return np.ones(grid, bool)
    return stretch(surface.valid.astype(np.float32), grid) > share


def _resized(plane: np.ndarray, grid: list[int]) -> np.ndarray:
    (rows, columns), factor = plane.shape, 1
    down, across = PATCH * grid[0], PATCH * grid[1]
    while min(rows / down, columns / across) >= 2 * factor:  # which is far quicker
        plane, factor = halve(plane), 2 * factor
    return resized(plane, (rows / factor, columns / factor), (down, across))


def _squares(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", vectors, vectors)
