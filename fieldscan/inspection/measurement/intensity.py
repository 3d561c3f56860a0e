"""How far a flaw lies from its background in grey levels, and how sure that is."""

import math

import numpy as np
from scipy import fft

from fieldscan.inspection.flaws import Flaw, paint
from fieldscan.inspection.preparation.levelling import Surface
from fieldscan.inspection.squares import dilate, erode
from fieldscan.tiling import grow

# The background is a ring that starts and ends this many pixels from the flaw, plus this share
# of its width.
_RING_START, _RING_END, _RING_SHARE = 3, 9, 0.3
# The noise is read from the surface within this many pixels of the flaw's box.
_SURROUND = 32
# A mask takes in or leaves out some pixels of the rim, which moves the mean by about this share.
_OUTLINE_ERROR = 0.06
# It also picks its pixels partly by their noise, which adds this share of a pixel's deviation,
# unless it is a line as thin as this.
_CHOICE_ERROR, _THIN = 0.2, 2.5


def measure(flaw: Flaw, surface: Surface, flawed: np.ndarray) -> tuple[float, float]:
    """The mean grey of a flaw less that of a ring around it, and the standard error of that.

    Neighbouring pixels are correlated, so the error is the spread of the same contrast as the
    flaw's template slides over the clean surface nearby. `flawed` marks the pixels of all flaws.
    """
    box = grow(flaw.box, _SURROUND, flawed.shape)
    grey, inside = surface.grey[box], paint(flaw.rows, flaw.columns, box)
    clean = ~dilate(flawed[box], 2 * _RING_START - 1)
    if surface.valid is not None:
        clean &= surface.valid[box]
    known = np.isfinite(grey)
    if not (inside := inside & known).any():  # only the edge of a hole stands out
        return 0.0, surface.unit
    if not clean.any():  # the flaw fills the image, so nothing but its own spread is known
        return float(grey[inside].mean() - np.median(grey[known])), float(grey[known].std())
    # The wider a flaw is, the less sure its outline, and the further out its ring.
    width = 2 * inside.sum() / max(np.count_nonzero(inside > erode(inside, 3)), 1)
    extra = min(int(_RING_SHARE * width), _SURROUND // 3)
    ring = clean & dilate(inside, 2 * (_RING_END + 2 * extra) + 1)
    if extra:
        ring &= ~dilate(inside, 2 * (_RING_START + extra) - 1)
    if not ring.any():
        ring = clean
    background = float(grey[ring].mean(dtype=float))
    intensity = float(grey[inside].mean(dtype=float)) - background

    template = inside / np.float32(inside.sum()) - ring / np.float32(ring.sum())
    noise = surface.level[box] * clean
    shape = [fft.next_fast_len(size, real=True) for size in grey.shape]
    response = fft.irfft2(fft.rfft2(template, shape) * fft.rfft2(noise, shape), shape)
    error = np.sqrt(np.square(response).sum() / clean.sum()) * surface.slope(background)
    chosen = _CHOICE_ERROR * (width > _THIN) * float(noise[clean].std()) * surface.slope(background)
    return intensity, math.hypot(error, _OUTLINE_ERROR * intensity, chosen)
