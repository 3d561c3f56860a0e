"""Locate and measure every flaw of a field, with a dask task for each band."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import dask
import numpy as np

from fieldscan.doubts import Code, Doubt
from fieldscan.exact.scan.bands import BandFindings, bands, search_band
from fieldscan.exact.scan.joining import Outline, join_shapes
from fieldscan.exact.scan.measuring import Measurement, measuring
from fieldscan.exact.scan.progress import batches
from fieldscan.exact.scan.search import Search
from fieldscan.tiling import compute, map_tiles

# Innovations whose variance is off by more than this factor spoil the false-alarm rate. A small
# field is allowed so many standard errors of their measured variance as well.
_MISFIT, _MISFIT_ERRORS = 1.15, 6.0


@dataclass(frozen=True, eq=False)
class Located:
    """What the exact search found.

    Attributes
    ----------
    flaws
        Those that reach the threshold, best first.
    heat
        The best score through each pixel.
    """

    score: float
    flaws: list[tuple[Outline, Measurement]]
    heat: np.ndarray
    doubts: list[Doubt]


def locate(values: np.ndarray, search: Search, least: float, sign: int = 0) -> Located:
    """Search (rows, columns) values, in which NaN is missing, for flaws that score `least`.

    With a `sign`, flaws of the other sign are found all the same and then left out, or their
    echoes would count.
    """
    pixels = int(np.count_nonzero(~np.isnan(values)))
    windows = bands(values.shape)[0]
    work, found = partial(search_band, search, values.shape, least, sign), []
    for batch in batches(len(windows), "Searching"):
        found += map_tiles(work, values, None, windows[batch])

    outlines = join_shapes([band.shapes for band in found], values, search, least)
    heat, flawed = np.full(values.shape, -np.inf, np.float32), np.zeros(values.shape, bool)
    for band, window in zip(found, windows, strict=True):
        heat[window] = np.maximum(heat[window], band.heat)
    # What is not a flaw stays below the threshold, even where a band ran out of passes.
    ceiling = least - 1e-3
    np.minimum(heat, ceiling, out=heat)
    score = min(max(band.runner_up for band in found), ceiling)
    for outline in outlines:
        flawed[outline.rows, outline.columns] = True
    tasks = [measuring(values, flawed, each.rows, each.columns, search) for each in outlines]
    measurements, flaws = compute(*(dask.delayed(task)() for task in tasks)), []
    for outline, measured in zip(outlines, measurements, strict=True):
        if sign * measured.intensity >= 0:
            flaws.append((outline, measured))
            heat[outline.rows, outline.columns], score = outline.score, max(score, outline.score)
    return Located(score, flaws, heat, list(_doubts(found, pixels)))


def _doubts(found: Sequence[BandFindings], pixels: int) -> Iterator[Doubt]:
    misfits = [band.misfit for band in found if not math.isnan(band.misfit)]
    misfit = float(np.median(misfits)) if misfits else 1.0
    allowed = _MISFIT * math.exp(_MISFIT_ERRORS * math.sqrt(2 / pixels))
    if not 1 / allowed < misfit < allowed:
        yield Doubt(
            Code.INNOVATIONS,
            f"the innovations have {misfit:.3g} times the variance that the field "
            "gives them, which suggests another field, scale or mean",
        )
    if any(band.crowded for band in found):
        yield Doubt(
            Code.CROWDED,
            "there are more flaws than the exact search outlines, so some may be left out",
        )
