"""How high the shapes of a clean field score by chance, from simulating it.

A shape's likelihood ratio has a mean of one, and the prior's chances add up. So the shapes above a
score grow fewer by a factor e for each further unit, whatever the field, and the best score follows
Gumbel's law with a scale of one. The simulation has only to find where that law lies.
"""

import math
import threading
from functools import lru_cache, partial

import numpy as np

from fieldscan.exact.scan.bands import bands, rim_of
from fieldscan.exact.scan.progress import batches
from fieldscan.exact.scan.search import Search
from fieldscan.models.field import cut_out
from fieldscan.tiling import Window, map_tiles

# Larger fields are simulated at this side, as their bands are alike.
_SIDE = 256
# About so many pixels are simulated, in at most so many fields. That leaves the false-alarm rate
# with a standard error of about an eighth of itself.
_PIXELS, _MOST_FIELDS = 12 * _SIDE**2, 300
_SEED = 1996
# The best score is taken in blocks of so many columns of a band, which few chance shapes straddle.
_BLOCK = 64
# This share of the blocks, with the highest scores, places the law.
_TAIL_SHARE = 0.4

_lock = threading.Lock()


def simulated_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """The size that stands for this one."""
    return min(shape[0], _SIDE), min(shape[1], _SIDE)


def chance_rate(search: Search, shape: tuple[int, ...]) -> float:
    """The log of the rate R at which a clean field has ``R * exp(-score)`` such shapes a pixel.

    It is computed once for a search and a size, and depends on nothing else.
    """
    with _lock:
        return _simulate(search, simulated_shape(shape))


@lru_cache(maxsize=256)
def _simulate(search: Search, shape: tuple[int, int]) -> float:
    rows, pixels = shape[0], math.prod(shape)
    count, rng = min(math.ceil(_PIXELS / pixels), _MOST_FIELDS), np.random.default_rng(_SEED)
    draw = partial(cut_out, search.field) if search.cut_out else search.field.simulate
    fields = np.vstack([draw(shape, rng) for _ in range(count)])
    windows = [
        (slice(top + band.start, top + band.stop), columns)
        for top in range(0, len(fields), rows)
        for band, columns in bands(shape)[0]
    ]
    peaks = []
    for batch in batches(len(windows), "Simulating the threshold"):
        peaks += map_tiles(partial(_block_peaks, search, shape), fields, None, windows[batch])
    scores = np.sort(np.concatenate(peaks))[::-1]
    # The likeliest place for Gumbel's law, if of the lower blocks one knows only that they are so.
    tail = math.ceil(_TAIL_SHARE * len(scores))
    exposure = np.logaddexp.reduce(-np.maximum(scores, scores[tail - 1]))
    return round(float(math.log(tail * len(scores) / (count * pixels)) - exposure), 6)


def _block_peaks(
    search: Search, shape: tuple[int, int], values: np.ndarray, roi: None, placed: Window
) -> np.ndarray:
    """The best score among the shapes that end in each block of a band's core."""
    top = placed[0].start % shape[0]
    window = (slice(top, top + len(values)), placed[1])
    windows, cores = bands(shape)
    core = cores[windows.index(window)][0]
    trellis = search.run(values, rim_of(window, shape, search))[0]
    peaks = trellis.peaks(core.start - top, core.stop - top)
    return np.array([block.max() for block in np.array_split(peaks, -(-len(peaks) // _BLOCK))])
