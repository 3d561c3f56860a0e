"""Plant a flaw in an image, and choose how strong it is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from fieldscan.checks import EFFECTS, check_choice
from fieldscan.errors import FieldscanError
from fieldscan.models.statespace import Seed
from fieldscan.synthetic.shapes import KINDS, flaw_mask

_SIGNS = {"both": (-1, 1), "dark": (-1,), "bright": (1,)}
_SURROUND = 8  # the surface within this many pixels of a flaw is its background
# Evidence grows with contrast * sqrt(area). At 13 a thin scratch is near the limit of detection.
_DEFAULT_EVIDENCE = 22.0
_LEAST_DEFAULT_CONTRAST = 2.0  # a broad flaw competes with the texture's own blotches
_PLACES_TRIED = 50


@dataclass(frozen=True)
class Flaws:
    """The flaws of a labelled set, one to an image.

    Parameters
    ----------
    kinds : sequence of str
        Kinds of `flaw_mask`, which the images take in turn.
    effect : {"add", "cover"}
        As in `plant`.
    polarity : {"both", "dark", "bright"}
    length, width : int
        As in `flaw_mask`.
    contrast : float, optional
        The size of the intensity, in standard deviations of the pixels around the flaw. By default
        it is ``22 / sqrt(area)`` but at least 2, which is faint yet findable.
    intensity : float, optional
        The size of the intensity in grey levels, in place of `contrast`.
    """

    kinds: Sequence[str] = KINDS
    effect: str = "add"
    polarity: str = "both"
    length: int | None = None
    width: int = 1
    contrast: float | None = None
    intensity: float | None = None

    def __post_init__(self) -> None:
        kinds = (self.kinds,) if isinstance(self.kinds, str) else tuple(self.kinds)
        if not kinds or not set(kinds) <= set(KINDS):
            raise FieldscanError(f"the kinds must be among {', '.join(KINDS)}, not {self.kinds}")
        object.__setattr__(self, "kinds", kinds)
        check_choice("effect", self.effect, EFFECTS)
        if self.polarity not in _SIGNS:
            raise FieldscanError(f"polarity must be both, dark or bright, not {self.polarity!r}")
        sizes = [size for size in (self.contrast, self.intensity) if size is not None]
        if len(sizes) > 1:
            raise FieldscanError("give a contrast or an intensity, not both")
        if not all(0 <= size < math.inf for size in sizes):
            raise FieldscanError(
                f"a contrast or intensity is a finite size without a sign, not {sizes[0]}; "
                "the polarity gives the sign"
            )


def plant(
    image: ArrayLike,
    mask: ArrayLike,
    intensity: float,
    *,
    effect: str = "add",
    level: float | None = None,
    noise: float | None = None,
    rng: Seed = None,
) -> np.ndarray:
    """Return a copy of an image, as floats, with a flaw in it.

    Parameters
    ----------
    image : array, (rows, columns) or (rows, columns, channels)
        Holes (NaN) stay holes, and all channels change alike.
    mask : array of bool, (rows, columns)
    intensity : float
        The flaw's signed contrast, in the image's own values.
    effect : {"add", "cover"}
        The flaw adds `intensity` to the texture, or hides the texture: its pixels become
        ``level + intensity`` plus white noise, as in Hupkens and Bagchi (1996).
    level, noise : float, optional
        For a covering flaw: the surface's mean, and the standard deviation of the measurement
        noise. By default both are estimated from the pixels around the flaw.
    rng : seed or numpy.random.Generator, optional

    Examples
    --------
    >>> plant([[5, 5, 5]], [[False, True, False]], -2)
    array([[5., 3., 5.]])
    """
    values, mask = np.array(image, float), np.asarray(mask, bool)
    if values.ndim not in (2, 3) or values.shape[:2] != mask.shape:
        raise FieldscanError(f"the image has shape {values.shape}, but the mask {mask.shape}")
    check_choice("effect", effect, EFFECTS)
    if effect == "cover" and mask.any():
        around = _surroundings(values, mask)
        mean = np.nanmean(around, axis=(0, 1)) if level is None else level
        deviation = _white_noise(around) if noise is None else noise
        cover = np.random.default_rng(rng).normal(mean, deviation, values[mask].shape)
        values[mask] = np.where(np.isnan(values[mask]), np.nan, cover)
    values[mask] += intensity
    return values


def _surroundings(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Cut out the neighbourhood of a flaw. Pixels that are too far from it become NaN."""
    (box,) = ndimage.find_objects(mask.astype(np.uint8))
    window = tuple(slice(max(side.start - _SURROUND, 0), side.stop + _SURROUND) for side in box)
    around = values[window].astype(float)
    around[~ndimage.maximum_filter(mask[window], 2 * _SURROUND + 1)] = np.nan
    around[np.isinf(around)] = np.nan
    return around


def _white_noise(values: np.ndarray) -> float:
    """Estimate the noise from second differences both ways, which cancel smooth texture.

    They multiply the standard deviation of white noise by 6.
    """
    differences = np.diff(np.diff(values, 2, axis=0), 2, axis=1)
    differences = differences[np.isfinite(differences)]
    return float(differences.std()) / 6 if differences.size else 0.0


def quantised(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Convert to a file's type, rounding and saturating as a camera does."""
    if dtype.kind in "iu":
        values = values.round().clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    return values.astype(dtype)


def plant_at_random(
    image: np.ndarray,
    kind: str,
    flaws: Flaws,
    rng: np.random.Generator,
    level: float | None = None,
    noise: float | None = None,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a flawed image of the same type, its mask, and the intensity that the flaw really has.

    The flaw keeps off holes, and off places where saturation would take half of its intensity.
    """
    for _ in range(_PLACES_TRIED):
        mask = flaw_mask(image.shape[:2], kind, length=flaws.length, width=flaws.width, rng=rng)
        if not np.isfinite(image[mask]).all() or (size := _size(image, mask, flaws)) is None:
            continue
        intensity = size * rng.choice(_SIGNS[flaws.polarity])
        ideal = plant(
            image, mask, intensity, effect=flaws.effect, level=level, noise=noise, rng=rng
        )
        flawed = image.copy()
        flawed[mask] = quantised(ideal[mask], image.dtype)
        lost = np.mean(ideal[mask] - flawed[mask])
        if abs(lost) <= size / 2 or size == 0:
            return flawed, mask, float(intensity - lost)
    raise FieldscanError(
        f"there is no place for a flaw of kind {kind}: the image is flat, full of holes, or "
        "cannot hold that intensity; try another intensity, polarity or length"
    )


def _size(image: np.ndarray, mask: np.ndarray, flaws: Flaws) -> float | None:
    """Choose the size of a flaw's intensity. A flat place gives no measure for it."""
    if flaws.intensity is not None:
        return flaws.intensity
    spread = float(np.nanstd(_surroundings(image, mask), axis=(0, 1)).mean())
    usual = max(_DEFAULT_EVIDENCE / math.sqrt(mask.sum()), _LEAST_DEFAULT_CONTRAST)
    return spread * (usual if flaws.contrast is None else flaws.contrast) if spread else None
