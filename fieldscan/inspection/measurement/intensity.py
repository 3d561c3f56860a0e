"""How far a flaw lies from its background in grey levels, and how sure that is."""

import numpy as np
from scipy import fft, ndimage

from fieldscan.inspection.flaws import Flaw, paint
from fieldscan.inspection.preparation.levelling import Surface
from fieldscan.inspection.tiling import grow

# The background is a ring that starts and ends this many pixels from the flaw.
_RING_START, _RING_END = 3, 9
# The noise is read from the surface within this many pixels of the flaw's box.
_SURROUND = 32
# A mask takes in or leaves out some pixels of the rim, which moves the mean by about this share.
_OUTLINE_ERROR = 0.07


def measure(flaw: Flaw, surface: Surface, flawed: np.ndarray) -> tuple[float, float]:
    """The mean grey of a flaw less that of a ring around it, and the standard error of that.

    Neighbouring pixels are correlated, so the error is the spread of the same contrast as the
    flaw's template slides over the clean surface nearby. `flawed` marks the pixels of all flaws.
    """
    box = grow(flaw.box, _SURROUND, flawed.shape)
    grey, inside = surface.grey[box], paint(flaw.rows, flaw.columns, box)
    clean = ~ndimage.maximum_filter(flawed[box], 2 * _RING_START - 1)
    if surface.valid is not None:
        clean &= surface.valid[box]
    known = np.isfinite(grey)
    if not (inside := inside & known).any():  # only the edge of a hole stands out
        return 0.0, surface.unit
    if not clean.any():  # the flaw fills the image, so nothing but its own spread is known
        return float(grey[inside].mean() - np.median(grey[known])), float(grey[known].std())
    ring = clean & ndimage.maximum_filter(inside, 2 * _RING_END + 1)
    if not ring.any():
        ring = clean
    background = float(grey[ring].mean(dtype=float))
    intensity = float(grey[inside].mean(dtype=float)) - background

    template = inside / np.float32(inside.sum()) - ring / np.float32(ring.sum())
    noise = surface.level[box] * clean
    shape = [fft.next_fast_len(size, real=True) for size in grey.shape]
    response = fft.irfft2(fft.rfft2(template, shape) * fft.rfft2(noise, shape), shape)
    error = np.sqrt(np.square(response).sum() / clean.sum()) * surface.slope(background)
    return intensity, float(np.hypot(error, _OUTLINE_ERROR * intensity))
