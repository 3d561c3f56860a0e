"""A gross flaw bends the levelling and the field model of its whole tile of a strip.

Sound surface far from it then looks flawed too, until the tile is searched again without it.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from fieldscan.inspection.flaws import Flaw, cells_of
from fieldscan.inspection.preparation.levelling import CELL, quadratic_trend
from fieldscan.inspection.resampling import cell_means, enlarge
from fieldscan.inspection.squares import dilate

# An image this many times as long as wide is a strip. On others the false flaws lie close to the
# gross one, and a second search costs more of its faint rim than it saves.
STRIP = 3
# A cell is odd if its mean is this many of the good surface's deviations from the usual one, or if
# it varies this many times as much as that surface.
_ODD_MEAN, _ODD_SPREAD = 4.0, 3.0
# Odd cells are a gross flaw if they fill this share of the tile, and a flaw half as wide is near.
_WIDE = 0.02
# With more than this share of other odd cells, the tile shows a part, and no plain surface.
_PLAIN = 0.2
# The cells that are nearest to the good images' grey, this share of them, show the usual mean.
_NEAREST = 0.25


def gross_area(
    grey: np.ndarray, flaws: Sequence[Flaw], centre: float | None, deviation: float
) -> np.ndarray | None:
    """How far gross flaws depart from a plain surface of this grey and deviation; None without any.

    It is NaN beside them. Heights have no `centre`.
    """
    wide = [flaw for flaw in flaws if flaw.rows.size >= _WIDE / 2 * grey.size]
    if not wide or np.isnan(means := cell_means(grey, CELL)).all():
        return None
    flawed = dilate(cells_of(wide, CELL, means.shape), 3)
    usual = _form(means, deviation) if centre is None else _usual_grey(means, centre)
    middle = np.nanmean(means)
    variances = cell_means((grey - middle) ** 2, CELL) - (means - middle) ** 2
    odd = abs(means - usual) > _ODD_MEAN * deviation
    odd |= variances > (_ODD_SPREAD * deviation) ** 2
    labels, _ = ndimage.label(odd)
    sizes, hits = np.bincount(labels.ravel()), np.bincount(labels.ravel(), flawed.ravel())
    gross = odd & ((sizes >= _WIDE * odd.size) & (hits > 0))[labels]
    if not gross.any() or (odd & ~gross).mean() > _PLAIN:
        return None
    inside = enlarge(gross.astype(np.float32), CELL, grey.shape) > 0.5
    usual = enlarge(np.full(means.shape, usual, np.float32), CELL, grey.shape)
    return np.where(inside, grey - usual, np.nan)


def _usual_grey(means: np.ndarray, centre: float) -> np.ndarray:
    known = means[np.isfinite(means)]
    return np.median(known[np.argsort(abs(known - centre))[: int(_NEAREST * known.size) + 1]])


def _form(means: np.ndarray, deviation: float) -> np.ndarray:
    """The flaw has bent the form of heights. Fit it anew, to the widest area with no step in it."""
    steps = ndimage.morphological_gradient(np.nan_to_num(means), 3)
    labels, _ = ndimage.label(np.isfinite(means) & (steps < _ODD_MEAN * deviation))
    widest = labels == np.bincount(labels.ravel(), labels.ravel() > 0).argmax()
    return quadratic_trend(np.nan_to_num(means), widest.astype(np.float32))


def without_echoes(
    flaws: Sequence[Flaw],
    departures: np.ndarray,
    signs: Collection[int],
    search: Callable[[np.ndarray], Sequence[Flaw]],
) -> list[Flaw]:
    """Keep what lies on the `gross_area`, and what a `search` of all the rest finds again.

    Where the levelling has followed the flaw, the sound side of its edge was outlined instead. Then
    the gross area itself becomes the flaw, if it has one of the `signs` that are sought.
    """
    hidden = dilate(gross := np.isfinite(departures), 2 * CELL + 1)
    is_covered = cells_of(flaws, 1, gross.shape)[gross].mean() > 0.5
    if is_covered and all(hidden[flaw.rows, flaw.columns].all() for flaw in flaws):
        return list(flaws)
    again = dilate(cells_of(search(~hidden), 1, gross.shape), 2 * CELL + 1) & ~hidden
    kept = []
    for flaw in flaws:
        place = flaw.rows, flaw.columns
        is_gross = gross[place].sum() > hidden[place].sum() / 2  # or it is only a halo
        kept.append(flaw.only(again[place] | (hidden[place] & (is_gross or again[place].any()))))
    values = departures[gross]
    if not is_covered and (sign := int(np.sign(values.mean()))) in signs:
        rows, columns = np.nonzero(gross)
        error = float(values.std() / np.sqrt(values.size / CELL**2))
        mean, contrast = float(values.mean()), float(abs(values).mean())
        worst = replace(flaws[0], sign=sign, intensity=mean, intensity_se=error, contrast=contrast)
        kept.insert(0, replace(worst, rows=rows, columns=columns))
    return [flaw for flaw in kept if flaw.rows.size] or list(flaws)
