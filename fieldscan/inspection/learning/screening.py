"""Find the flawed images among those that were given as good.

A few odd images are part of any production, and the false-alarm rate allows for them: to leave them
out would only raise it. More than that, or a plain flaw, would blind the model.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldscan.inspection.calibration.calibrating import weighted_tails
from fieldscan.inspection.calibration.p_values import ImageScores
from fieldscan.inspection.fields.memory import NEAR_LANDMARK

# Up to this share of the images may be flawed. With fewer images than so many, none can be told.
DOUBTED_SHARE, _FEWEST = 0.3, 8
# Of the images that are called odd, about this share are so by chance.
_FALSE_DISCOVERIES = 0.05
# By the tails of the best images alone, a spoilt set has over this share, and at least so many,
# that lie this far above the median. All those are left out.
_TOO_MANY, _FEW, _IN_SPOILT_SET = 0.1, 3, 4.5
# An image whose surprise lies this far above the median is a plain flaw, and no rare case.
_BEYOND_DOUBT = 12.0
# An image shows what the others lack, or lacks what they show, by this factor at so many landmarks.
_APART, _LANDMARKS = 4.0, 3
# The members of a variant show this correlation in how they differ from the others.
_AGREEMENT = 0.5


@dataclass(frozen=True)
class Screening:
    """The indices of images to leave out, and of odd ones that stay; each with the worst first."""

    flawed: list[int]
    unusual: list[int]


def screen(
    images: Sequence[ImageScores], contents: np.ndarray, looks: np.ndarray, left_out: int
) -> Screening:
    """`contents` is as in `Memory`, and `looks` are thumbnails. So many were `left_out` already."""
    count = len(images)
    if count < _FEWEST:
        return Screening([], [])
    doubted = int(DOUBTED_SHARE * count)
    excess = _excess(images, np.arange(count), doubted)
    order = np.argsort(-excess)
    # Benjamini and Hochberg's rule. The chance of an excess falls by a factor e per unit.
    chances = np.log(2) * np.exp(-excess[order])
    passed = np.flatnonzero(chances <= _FALSE_DISCOVERIES * np.arange(1, count + 1) / count)
    odd = np.isin(np.arange(count), order[: passed.max(initial=-1) + 1])

    # Flaws that look alike vouch for each other in the memory, but not against most images.
    extra, lacking = _apart(contents)
    extra &= extra.sum() <= doubted
    odd |= extra
    beyond = _excess(images, order[doubted:], 1) > _IN_SPOILT_SET
    flawed = excess > _BEYOND_DOUBT
    # A variant of the part is judged against its own members.
    if (variant := _agree(looks, odd | beyond) | (extra & lacking & (extra.sum() > 1))).any():
        flawed[variant] = excess[variant] - max(np.median(excess[variant]), 0) > _BEYOND_DOUBT
    flawed |= extra & ~lacking & ~variant & (extra.sum() > 1)
    beyond &= ~variant
    # The best images alone give too light a tail, so only those that are odd anyway count here.
    if ((beyond & odd) | flawed).sum() + left_out >= max(_TOO_MANY * (count + left_out) + 1, _FEW):
        flawed |= beyond | (odd & ~lacking & ~variant)
    return Screening(
        order[flawed[order]][:doubted].tolist(), order[(odd & ~flawed)[order]].tolist()
    )


def _excess(images: Sequence[ImageScores], trusted: np.ndarray, doubted: int) -> np.ndarray:
    """How far each image's surprise lies above the median, by the tails of the trusted ones."""
    # On a surface that varies much, an image that stands out in any one channel is nothing rare.
    tails = weighted_tails([images[index] for index in trusted], doubted, alike=True)
    scores = np.array([max(image.surprises(tails).values()) for image in images])
    return scores - np.median(scores)


def _agree(looks: np.ndarray, suspects: np.ndarray) -> np.ndarray:
    """The suspects that differ from the usual look as several others do, and in the same places."""
    agree = np.zeros_like(suspects)
    if 0 < suspects.sum() < len(suspects):
        changes = (looks[suspects] - np.median(looks[~suspects], axis=0)).reshape(
            suspects.sum(), -1
        )
        changes /= np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), 1e-12)
        agree[suspects] = (changes @ changes.T > _AGREEMENT).sum(axis=1) >= _FEW
    return agree


def _apart(contents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which images show something that most others lack, and which lack what most others show."""
    distances = contents + NEAR_LANDMARK
    near, far = np.quantile(distances, [DOUBTED_SHARE, 1 - DOUBTED_SHARE], axis=0)
    extra, lacking = near > _APART * distances, distances > _APART * far
    return extra.sum(axis=1) >= _LANDMARKS, lacking.sum(axis=1) >= _LANDMARKS
