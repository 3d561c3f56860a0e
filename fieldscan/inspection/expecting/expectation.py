"""An image is what was expected, plus a random field, plus a flaw.

For a part, what was expected is the median of the most similar good pictures, laid over it. For a
texture it is flat. Either takes on the image's own slow shading.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fieldscan.inspection.expecting.album import Album, picture_cell
from fieldscan.inspection.expecting.flow import detail, flow, warped
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import Flaw, box_of, even
from fieldscan.inspection.preparation.levelling import fill_holes
from fieldscan.inspection.preparation.values import to_grey
from fieldscan.inspection.resampling import (
    bands_of,
    blur,
    cell_means,
    enlarge,
    halve,
    ranges,
    soften,
    stretch,
)
from fieldscan.inspection.squares import erode
from fieldscan.models import robust
from fieldscan.tiling import Window, grow

# So many pictures are laid over an image, as far as so many pixels from what is suspect.
_NEAREST, _MARGIN = 4, 48
# The flow starts on a plane of about so many sites a side, and is refined on so many finer ones.
# On each, a flaw spoils a square of this side.
_COARSEST, _FINER, _REACH = 24, 3, 3
# A picture is continued so many pixels beyond its border.
_BEYOND = 2.0
# What is suspect has this say in the flow, and this in the shading.
_FLOW_SAY, _SHADING_SAY = 0.005, 0.1
# Shading is read from squares of this side, and is smooth over so many of them.
_CELL, _SHADING = 16, 2.0
# With less than this share of the most say, it is continued from around: a wide flaw is no shadow.
_KNOWN = 0.15
# Pictures are of no use if the difference has so many times the detail of the image itself.
_USEFUL = 1.5
# The mean distance of pictures from their median, as a deviation; and the pixels an edge slips.
_TO_DEVIATION, _SLIP = 1.5, 0.75
# Heights are raised by so many deviations, so that a factor on them acts as an offset.
_RAISED = 1000


@dataclass(frozen=True, eq=False)
class Expectation:
    """Of a `box` of a tile. The arrays are [band, row, column], and raised so as to be positive.

    Attributes
    ----------
    tones, base
        The image, and what is expected but for its shading; None for a flat surface.
    valid, step
        The pixels that were inspected, and the grey levels between two values of the camera.
    spread
        How much good images differ at each pixel, beyond what the image's own noise tells.
    """

    box: Window
    tones: np.ndarray
    valid: np.ndarray
    step: float
    base: np.ndarray | None = None
    spread: np.ndarray | float = 0.0

    def covers(self, flaws: Sequence[Flaw]) -> bool:
        sides = (pair for flaw in flaws for pair in zip(flaw.box, self.box, strict=True))
        return all(own.start >= side.start and own.stop <= side.stop for own, side in sides)

    def difference(self, suspect: np.ndarray, say: float = _SHADING_SAY) -> np.ndarray:
        """The image less what is expected. The `suspect` pixels have this say in the shading."""
        weights = _weights(self.valid, suspect, say)
        base = np.ones_like(self.tones) if self.base is None else self.base
        shading = _shading(_log_means(self.tones, weights) - _log_means(base, weights), weights)
        return (self.tones - _shaded(base, shading)) * self.valid

    def weights(self, grey: np.ndarray) -> np.ndarray:
        """One over the deviation of each pixel of a `grey` difference."""
        noise = robust.spread(robust.sample(detail(grey), self.valid))
        return self.valid / np.hypot(self.spread, max(noise, self.step / 2), dtype=np.float32)


def expect(
    tile: Tile, album: Album | None, suspect: np.ndarray, whole: bool = False
) -> Expectation:
    """Around the `suspect` pixels of a tile, or for the `whole` of it."""
    surface, shape = tile.surface, suspect.shape
    valid = np.ones(shape, bool) if surface.valid is None else surface.valid
    box = even(grow(box_of(suspect | whole), _MARGIN, shape))
    raised = np.float32(surface.pedestal or _RAISED * surface.unit)
    tones = np.array([_tones(band[box], valid[box], raised) for band in bands_in(tile)])
    flat = Expectation(box, tones, valid[box], surface.step)
    if album is None:
        return flat
    say = max(_FLOW_SAY, float(suspect[valid].mean()) ** 2)  # or too little would be left to go by
    laid = _laid(album, tile, _weights(valid, suspect, say), box, raised, tones)
    weights = _weights(valid[box], suspect[box], _SHADING_SAY)
    own = _log_means(tones, weights)
    shadings = np.array([_shading(own - _log_means(each, weights), weights) for each in laid])
    shadings -= np.median(shadings, axis=0)
    laid = [_shaded(*each) for each in zip(laid, shadings, strict=True)]
    base = _median(laid)
    grey = grey_of(base)
    spread = _TO_DEVIATION * np.mean([abs(grey_of(each) - grey) for each in laid], axis=0)
    slip = _SLIP * picture_cell(album.shape) * ranges(soften(grey))
    found = replace(flat, base=base, spread=np.hypot(blur(spread, 2.0, "symmetric"), slip))
    seen, left = (
        np.abs(detail(halve(np.log(plane))) * halve(weights)).sum()
        for plane in (grey_of(tones), grey_of(tones) / grey)
    )
    return found if left < _USEFUL * seen else flat


def bands_in(tile: Tile) -> np.ndarray:
    """Its colours, or else its grey, in which heights have lost their form."""
    return bands_of(tile.pixels if tile.surface.channels else tile.surface.grey)


def grey_of(bands: np.ndarray) -> np.ndarray:
    return bands[0] if len(bands) == 1 else to_grey(np.moveaxis(bands, 0, 2), None)


def _tones(band: np.ndarray, valid: np.ndarray, raised: np.float32) -> np.ndarray:
    return np.fmax(fill_holes(band.astype(np.float32), valid) + raised, raised / 2)


def _weights(valid: np.ndarray, suspect: np.ndarray, say: float) -> np.ndarray:
    weights = valid * np.where(suspect, np.float32(say), np.float32(1))
    return weights if weights.any() else valid.astype(np.float32)


def _laid(
    album: Album,
    tile: Tile,
    weights: np.ndarray,
    box: Window,
    raised: np.float32,
    tones: np.ndarray,
) -> list[np.ndarray]:
    """The box of the pictures most like the tile, moved onto it. Beyond them its `tones` stand."""
    coarsest = max(round(math.log2(math.sqrt(weights.size) / _COARSEST)), 2)
    finest = max(coarsest - _FINER, 1)

    def pyramid(plane: np.ndarray) -> list[np.ndarray]:
        planes = [plane]
        for _ in range(coarsest):
            planes.append(halve(planes[-1]))
        return [planes[finest], *(each for each in planes[finest + 1 :] if min(each.shape) > 3)]

    def details(planes: list[np.ndarray]) -> list[np.ndarray]:
        return [detail(np.log(np.fmax(plane + raised, raised / 2))) for plane in planes]

    goals = details(pyramid(fill_holes(tile.surface.grey, tile.surface.valid)))
    says = [erode(each, _REACH) for each in pyramid(weights)]
    # The finer of two levels tells edges apart, and the coarser tells how far they are off.
    judged = list(zip(goals, says, strict=True))[-_FINER:][:2]
    small, gaps = list(album.thumbnails(tile.window, judged[0][0].shape)), np.zeros(())
    for goal, say in judged:
        gaps = gaps + _unlikeness(goal, np.array(details(small)), say)
        small = [halve(each) for each in small]
    laid, size = [], weights[box].shape
    for index in np.argsort(gaps, kind="stable")[:_NEAREST]:
        bands = album.view(index, tile.window, len(bands_in(tile)))
        moves = flow(goals, details(pyramid(grey_of(bands))), says) * 2**finest
        moves = np.array([stretch(each, size, box, 2**finest) for each in moves])
        bands = warped(bands, moves, box[0].start, box[1].start, _BEYOND)
        bands += raised
        np.maximum(bands, raised / 2, out=bands)
        np.copyto(bands, tones, where=np.isnan(bands[0]))
        laid.append(bands)
    return laid


def _unlikeness(goal: np.ndarray, planes: np.ndarray, say: np.ndarray) -> np.ndarray:
    """Of each plane of detail, moved by up to a site as suits it best, since the flow will do so.

    It is a share of all their detail, or a blank picture would beat one with its edges a bit off.
    """
    moved = sliding_window_view(np.pad(planes, ((0, 0), (1, 1), (1, 1)), "edge"), (3, 3), (1, 2))
    gaps = [np.tensordot(abs(moved[..., *step] - goal), say) for step in np.ndindex(3, 3)]
    return np.min(gaps, axis=0) / (np.tensordot(abs(planes) + abs(goal), say) + 1e-12)


def _log_means(tones: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[band, row, column] in cells; about 0 where none has any weight."""
    shares = cell_means(weights, _CELL) + np.float32(1e-12)
    return np.log(
        [(cell_means(band * weights, _CELL) + np.float32(1e-12)) / shares for band in tones]
    )


def _shading(ratios: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The slow part of log ratios in cells. A cell that stands out counts for little."""
    shares = own = cell_means(weights, _CELL)
    for _ in range(3):
        total = blur(own, _SHADING, "constant")
        known = total > _KNOWN * total.max()
        slow = np.array(
            [
                fill_holes(
                    blur(each * own, _SHADING, "constant") / np.maximum(total, np.float32(1e-9)),
                    known,
                )
                for each in ratios
            ]
        )
        gaps = np.sqrt(np.square(ratios - slow).sum(axis=0))
        own = (
            shares
            / (1 + np.square(gaps / np.float32(2 * robust.spread(gaps[shares > 0]) + 1e-9))) ** 2
        )
    return slow


def _shaded(bands: np.ndarray, shading: np.ndarray) -> np.ndarray:
    return bands * np.array([enlarge(np.exp(each), _CELL, bands.shape[1:]) for each in shading])


def _median(values: list[np.ndarray]) -> np.ndarray:
    """Site by site. Dropping the least and the greatest in turn is far quicker than sorting."""
    while len(values) > 2:
        least, most, inner = np.minimum(*values[:2]), np.maximum(*values[:2]), []
        for each in values[2:]:
            inner.append(np.minimum(np.maximum(each, least), most))
            least, most = np.minimum(least, each), np.maximum(most, each)
        values = inner
    return (values[0] + values[-1]) / 2
