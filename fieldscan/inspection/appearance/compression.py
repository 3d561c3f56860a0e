"""Tell from its pixels how coarsely an image was once stored as a JPEG."""

import numpy as np
from scipy import fft

BLOCK = 8

# The coarsest waves of a block but its mean. They are the last that compression wipes out.
_WAVES = ([0, 1, 1, 0, 2], [1, 0, 1, 2, 0])
_STEP_AT_QUALITY_50 = 11.8  # the mean of their steps in the table of the JPEG standard
# A finer step is lost in the rounding of the pixels, and does no harm.
_STEPS = np.arange(3, 101)
# A coefficient above this was not stored as zero, and it takes so many to show a step.
_NOT_ZERO, _FEWEST = 2.0, 16
# The mean cosine of coefficient over step is 1 if all are its multiples, and about 0 by chance.
_ON_STEPS = 0.6
_BASIS = fft.dct(np.eye(BLOCK), norm="ortho", axis=0)


def quantisation_step(blocks: np.ndarray) -> float:
    """The step to which JPEG rounded these grey blocks of (n, 8, 8), or 1 if it shows none."""
    steps = []
    for wave in (_BASIS @ blocks @ _BASIS.T)[:, *_WAVES].T:
        stored = np.abs(wave[np.abs(wave) > _NOT_ZERO]).astype(np.float32)
        if stored.size >= _FEWEST:
            # A step far above the coefficients would pass, as they all round to zero.
            tried = _STEPS[: np.searchsorted(_STEPS, stored.min() + _NOT_ZERO)].astype(np.float32)
            fits = np.cos(np.outer(2 * np.pi / tried, stored)).mean(axis=1) > _ON_STEPS
            steps.append(tried[fits].max(initial=1))
    return float(np.median(steps)) if len(steps) > 1 else 1.0


def quality(step: float) -> int:
    """The quality, to the nearest five, at which libjpeg rounds to about this step."""
    scale = step / _STEP_AT_QUALITY_50
    return max(5 * round((100 - 50 * scale if scale <= 1 else 50 / scale) / 5), 5)
