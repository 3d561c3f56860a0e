"""How far a flaw lies from the expected image in grey levels, and how sure that is."""

import math

import numpy as np
from scipy import fft, ndimage

from fieldscan.inspection.expecting.expectation import Expectation
from fieldscan.inspection.flaws import Flaw, paint
from fieldscan.inspection.squares import dilate
from fieldscan.models import robust
from fieldscan.tiling import grow

# The background is a ring that starts and ends this many pixels from the flaw, plus this share
# of its width.
_RING_START, _RING_END, _RING_SHARE = 3, 6, 0.15
# The noise is read from the surface within this many pixels of the flaw's box.
_SURROUND = 32
# A mask takes in or leaves out some pixels of the rim, which moves the mean by about this share.
_OUTLINE_ERROR = 0.06
# It also picks its pixels partly by their noise, which adds this share of a pixel's deviation,
# unless it is a line as thin as this.
_CHOICE_ERROR, _THIN = 0.2, 2.5
# The rim of a flaw is blurred with the surface. It is left out if this share of the flaw remains.
_CORE = 0.2
# That holds from so many deviations. The mask of a fainter flaw has lost its weak pixels already.
_PLAIN = 2.5
# What good images disagree on is alike over much of a flaw, and adds this share of their spread.
_SPREAD_ERROR = 0.2
# A mask that is rougher inside than the surface may hold two things. This share of the excess adds.
_UNEVEN_ERROR = 0.75


def measure(
    flaw: Flaw, difference: np.ndarray, sound: np.ndarray, expectation: Expectation
) -> tuple[float, float]:
    """The mean `difference` of a flaw less that of a ring around it, and its standard error.

    Neighbouring pixels are correlated, so the error is the spread of the same contrast as the
    flaw's template slides over the `sound` surface nearby.
    """
    box = grow(flaw.box, _SURROUND, sound.shape)
    grey, clean, known = difference[box], sound[box], expectation.valid[box]
    if not (inside := paint(flaw.rows, flaw.columns, box) & known).any():
        return 0.0, float(grey.std())  # only the edge of a hole stands out
    if not clean.any():  # the flaw fills the image, so nothing but its own spread is known
        return float(grey[inside].mean()), float(grey[known].std())
    # The wider a flaw is, the less sure its outline, and the further out its ring.
    width = flaw.thickness
    extra = min(int(_RING_SHARE * width), _SURROUND // 3)
    ring = clean & dilate(inside, 2 * (_RING_END + 2 * extra) + 1)
    ring &= ~dilate(inside, 2 * (_RING_START + extra) - 1)
    core = ndimage.binary_erosion(inside, border_value=1)
    core = core if core.sum() >= _CORE * inside.sum() else inside
    uneven = _UNEVEN_ERROR * math.sqrt(max(grey[core].var() - grey[clean].var(), 0))
    if abs(grey[inside].mean()) <= _PLAIN * robust.spread(grey[clean]):
        core = inside
    spread = np.broadcast_to(expectation.spread, sound.shape)[box]
    trust = 1 / (np.square(spread) + np.float32(grey[clean].var() + expectation.step**2 / 12))
    own, around = (
        trust * each / trust[each].sum() for each in (core, ring if ring.any() else clean)
    )
    intensity = float(np.vdot(own - around, grey))

    shape = [fft.next_fast_len(size, real=True) for size in grey.shape]
    noise = (grey - grey[clean].mean()) * clean
    response = fft.irfft2(fft.rfft2(own - around, shape) * fft.rfft2(noise, shape), shape)
    error = np.sqrt(np.square(response).sum() / clean.sum())
    chosen = _CHOICE_ERROR * (width > _THIN) * float(noise[clean].std())
    shared = _SPREAD_ERROR * float(np.vdot(own, spread))
    return intensity, math.hypot(error, _OUTLINE_ERROR * intensity, chosen, shared, uneven)
