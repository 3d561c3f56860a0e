"""How well the field model describes a surface, and whether an image shows the same surface."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from fieldscan.doubts import Code, Doubt
from fieldscan.inspection.fields.tile import Tile
from fieldscan.models import robust

# Whiteness and tails are measured on a central square of this side, at lags up to this.
_SAMPLE_SIDE, _LAGS = 192, 8
# An innovation beyond this many standard deviations is in the tail.
TAIL_START = 4.0
# An image is out of range if it lies beyond every good image by these factors.
_LEVEL_FACTOR, _CONTRAST_FACTOR, _MISFIT_FACTOR = 3.0, 3.0, 1.5
# Misfits below this are ordinary between two pictures of one surface.
_SMALLEST_MISFIT = 0.03


@dataclass(frozen=True)
class Traits:
    """What an image is like, whatever flaws it has.

    Attributes
    ----------
    unit
        The size of its grey levels: about the median, or the spread if some are negative.
    contrast
        The standard deviation of the levelled surface, in units.
    misfit
        The divergence of its pixels' correlations from the good images', in nats per pixel.
    """

    unit: float
    contrast: float
    misfit: float
    colour: bool


@dataclass(frozen=True)
class Profile:
    """The range of the good images' traits, and their innovations.

    Attributes
    ----------
    centre, deviation
        The typical grey level, and the typical spread of the levelled surface about it.
    whiteness
        The largest correlation between innovations a few pixels apart.
    tail_share
        The share of innovations beyond `TAIL_START` standard deviations.
    """

    units: tuple[float, float]
    contrasts: tuple[float, float]
    misfit: float
    colour: bool
    centre: float
    deviation: float
    whiteness: float
    tail_share: float

    def mismatches(self, image: Traits) -> Iterator[Doubt]:
        """Tell each way in which an image is unlike the good ones."""
        if ratio := _beyond(image.unit, self.units, _LEVEL_FACTOR):
            yield Doubt(
                Code.GREY_LEVELS,
                f"its grey levels are {ratio:.3g} times those of the model's good images, which "
                "suggests another bit depth or exposure",
            )
        if image.misfit > _MISFIT_FACTOR * self.misfit + _SMALLEST_MISFIT:
            yield Doubt(
                Code.TEXTURE,
                "its texture is unlike that of the model's good images, which suggests another "
                "surface, scale, focus or pose",
            )
        elif ratio := _beyond(image.contrast, self.contrasts, _CONTRAST_FACTOR):
            yield Doubt(
                Code.CONTRAST,
                f"its texture has {ratio:.3g} times the contrast of the model's good images, which "
                "suggests another surface or camera",
            )
        if image.colour and not self.colour:
            yield Doubt(Code.IN_COLOUR, "it is in colour, and the model's good images were grey")


def traits(tile: Tile, correlations: Mapping[str, np.ndarray]) -> Traits:
    covariance, misfit = tile.planes["level/1"].covariance, 0.0
    if "level/1" in correlations:
        # Kullback's divergence between two Gaussian neighbourhoods, at the best common variance.
        ratio = np.linalg.solve(_loaded(correlations["level/1"]), _loaded(covariance))
        size = len(ratio)
        misfit = (np.log(np.trace(ratio) / size) - np.linalg.slogdet(ratio)[1] / size) / 2
    contrast = float(np.sqrt(covariance[0, 0]))
    coloured = any(plane.any() for plane in tile.surface.colours)
    return Traits(tile.surface.unit, contrast, float(misfit), coloured)


def innovation_checks(tile: Tile) -> tuple[np.ndarray, float]:
    """The autocorrelations of the innovations, and the share of them in the tails."""
    plane = tile.planes["level/1"]
    errors = plane.innovations()
    values = robust.sample(errors, plane.valid)
    spread = max(robust.spread(values), plane.floor)
    if plane.valid is not None:
        errors *= plane.valid
    tail = (np.abs(errors) > TAIL_START * spread).sum() / max(int(np.count_nonzero(errors)), 1)
    top, left = (max(size - _SAMPLE_SIDE, 0) // 2 for size in errors.shape)
    middle = errors[top : top + _SAMPLE_SIDE, left : left + _SAMPLE_SIDE]
    shape = (_SAMPLE_SIDE + _LAGS,) * 2
    covariances = fft.irfft2(np.abs(fft.rfft2(middle, shape)) ** 2, shape)
    lags = covariances[np.ix_(np.arange(_LAGS + 1), np.arange(-_LAGS, _LAGS + 1))]
    lags[0, _LAGS] = 0
    return lags / (covariances[0, 0] or 1), float(tail)


def make_profile(
    images: Sequence[Traits], centres: Sequence[float], checks: Sequence[tuple[np.ndarray, float]]
) -> Profile:
    units, contrasts = [image.unit for image in images], [image.contrast for image in images]
    return Profile(
        units=(min(units), max(units)),
        contrasts=(min(contrasts), max(contrasts)),
        misfit=max(image.misfit for image in images),
        colour=any(image.colour for image in images),
        centre=float(np.median(centres)),
        deviation=float(np.median(np.multiply(units, contrasts))),
        whiteness=float(np.abs(np.mean([check[0] for check in checks], axis=0)).max()),
        tail_share=float(np.mean([check[1] for check in checks])),
    )


def _loaded(covariance: np.ndarray) -> np.ndarray:
    """Correlations with a little white noise, so that rounding and compression do not dominate."""
    return covariance / covariance[0, 0] + 0.02 * np.eye(len(covariance))


def _beyond(value: float, limits: tuple[float, float], factor: float) -> float | None:
    """The ratio of `value` to the nearer limit, if it is further out than `factor`."""
    ratio = value / min(max(value, limits[0]), limits[1])
    return None if 1 / factor <= ratio <= factor else ratio
