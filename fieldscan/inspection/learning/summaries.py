"""A first look at each good image, and what follows from those for the surface as a whole."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.inspection.fields.features import HEIGHT_SPREAD, GreyScale, exposure, grey_quantiles
from fieldscan.inspection.fields.tokens import TOKENS, Tokeniser
from fieldscan.inspection.learning.copies import pixel_digest, signature, thinned
from fieldscan.inspection.preparation.levelling import CELL, Surface, prepare, quadratic_trend
from fieldscan.inspection.preparation.overview import NOTHING_TO_INSPECT, Overview, overview_of
from fieldscan.inspection.resampling import cell_means, cell_sizes, enlarge, soften, stretch
from fieldscan.models import robust
from fieldscan.tiling import cores, with_margin

# The first look at a large image takes in about this many pixels a side.
_SUMMARY_SIDE = 1024
# A backdrop is expected, or a hole in the part, if this share of the good images shows one.
_BACKDROP_SHARE, _HOLE_SHARE = 0.25, 0.75
# Smaller dark areas are grains of the surface, in cells.
_SMALLEST_HOLE = 8
# The memory sees an image shrunk to at most so many pixels, but by no more than this factor.
_SHRUNK_PIXELS, _MOST_SHRINK = 100_000, 4
# Detail counts as none below this share of a grey step, or of the surface's contrast.
_FLOOR_STEPS, _FLOOR_SHARE = 0.4, 0.02
# A change of exposure is undone up to this factor beyond those of the good images.
_EXPOSURE = 1.3
# An image is one plain texture if, between about so many blocks a side, neither its log grey nor
# the log size of its detail varies by more than this. Blocks have at least so many pixels a side.
_BLOCKS, _PLAIN_GREY, _PLAIN_DETAIL, _SMALLEST_BLOCK = 12, 0.05, 0.3, 16
# The network sees as white this many times the good images' brightest grey but for glints.
_HEADROOM, _GLINTS = 1.2, 0.005
# A token stands for at least so many pixels a side; more enlargement shows it nothing new.
_LEAST_STRIDE = 8
_LOOK_SHAPE = (48, 48)


@dataclass(frozen=True)
class ImageSummary:
    """An image's overview, its grey scale as in `GreyScale`, its `signature` and its `digest`.

    Attributes
    ----------
    bright
        Its brightest grey but for glints.
    is_plain
        Whether it shows one even texture, with no edges, print or patches.
    look
        A thumbnail of its levelled surface.
    """

    overview: Overview
    unit: float
    pedestal: float | None
    step: float
    quantiles: np.ndarray
    contrast: float
    colour: bool
    signature: np.ndarray
    bright: float
    is_plain: bool
    look: np.ndarray
    digest: str

    @property
    def tiles(self) -> int:
        return len(cores(self.overview.shape))


def summarise(pixels: Any, roi: np.ndarray | None, heights: bool | None) -> ImageSummary:
    """Check that an image can be inspected, and measure its grey scale."""
    overview = overview_of(pixels, roi, math.inf, heights)
    stride = max(math.isqrt(math.prod(overview.shape)) // _SUMMARY_SIDE, 1)
    digest, pixels = pixel_digest(pixels), thinned(pixels, stride)
    grey = overview.grey(pixels, None if roi is None else thinned(roi, stride))
    if not (valid := np.isfinite(grey)).any():
        raise FieldscanError(NOTHING_TO_INSPECT)
    surface = prepare(pixels, grey, None if valid.all() else valid, overview.heights)
    bands = np.atleast_3d(pixels)
    sample = [robust.sample(bands[..., band], surface.valid) for band in range(bands.shape[2])]
    return ImageSummary(
        overview,
        surface.unit,
        surface.pedestal,
        surface.step,
        grey_quantiles(grey, surface.valid),
        robust.spread(robust.sample(surface.level, surface.valid)),
        bool(surface.channels),
        signature(grey),
        float(np.nanquantile(np.array(sample, float), 1 - _GLINTS)),
        _is_plain(surface),
        stretch(surface.level, _LOOK_SHAPE),
        digest,
    )


def _is_plain(surface: Surface) -> bool:
    level = surface.level
    block = max(math.isqrt(level.size) // _BLOCKS, _SMALLEST_BLOCK)
    known = np.ones(level.shape, np.float32) if surface.valid is None else surface.valid
    if not (whole := cell_means(known.astype(np.float32), block) > 0.9).any():
        return True
    greys = cell_means(level + enlarge(surface.lighting, CELL, level.shape), block)
    sizes = np.log(cell_sizes(level - soften(level), block) + np.float32(surface.noise_floor))
    grey = greys[whole].std() * (HEIGHT_SPREAD if surface.pedestal is None else 1)
    detail = (sizes - quadratic_trend(sizes, whole))[whole].std()
    return bool(grey < _PLAIN_GREY and detail < _PLAIN_DETAIL)


def is_plain(images: Sequence[ImageSummary]) -> bool:
    """Whether the good images show one plain texture, for which the built-in features suffice."""
    return 2 * sum(image.is_plain for image in images) >= len(images)


def grey_scale(images: Sequence[ImageSummary]) -> GreyScale:
    """That of a typical good image."""
    heights = 2 * sum(image.overview.heights for image in images) >= len(images)
    alike = [image for image in images if image.overview.heights == heights]
    typical = sorted(alike, key=lambda image: image.unit)[len(alike) // 2]
    area, shrink = np.median([math.prod(image.overview.shape) for image in alike]), 1
    while area > _SHRUNK_PIXELS * shrink**2 and shrink < _MOST_SHRINK:
        shrink *= 2
    usual = np.median([image.quantiles for image in alike], axis=0)
    gains = np.array([exposure(image.quantiles, usual, typical.unit) for image in alike])
    low, high = np.quantile(gains, [0.05, 0.95]).tolist()
    return GreyScale(
        shrink,
        typical.unit,
        typical.pedestal,
        typical.step,
        tuple(usual.tolist()),
        (low / _EXPOSURE, high * _EXPOSURE),
        max(_FLOOR_STEPS * typical.step / typical.unit, _FLOOR_SHARE * typical.contrast),
        any(image.colour for image in alike),
    )


def tokeniser(images: Sequence[ImageSummary], share: float = 1.0) -> Tokeniser:
    """One scale for all images, at which this share of a typical one or tile has `TOKENS`."""
    shapes = [image.overview.shape for image in images]
    windows = [with_margin(cores(shape)[0], shape) for shape in shapes]
    area = share * np.median([rows.stop * columns.stop for rows, columns in windows])
    white = _HEADROOM * float(np.median([image.bright for image in images]))
    return Tokeniser(
        max(round(math.sqrt(area / TOKENS)), _LEAST_STRIDE), max(white, images[0].step)
    )


def usual_share(images: Sequence[ImageSummary], roi: np.ndarray | None) -> float:
    whole = None if roi is None else np.count_nonzero(roi)
    overviews = [image.overview for image in images]
    return float(np.median([1e6 * o.megapixels / (whole or math.prod(o.shape)) for o in overviews]))


def smallest_hole(images: Sequence[ImageSummary]) -> float | None:
    """The value for `Detector.smallest_hole`, from the good images' backdrops."""
    found = [image.overview.backdrop for image in images if image.overview.backdrop is not None]
    if len(found) < _BACKDROP_SHARE * len(images):
        return None
    holes = [[size for size in backdrop.holes if size >= _SMALLEST_HOLE] for backdrop in found]
    smallest = [min(sizes) for sizes in holes if sizes]
    return float(np.median(smallest)) / 2 if len(smallest) >= _HOLE_SHARE * len(found) else math.inf
