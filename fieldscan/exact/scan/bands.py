"""Cut a field into overlapping bands of rows, and find every flaw in one of them."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.exact.scan.beam import Shape
from fieldscan.exact.scan.clean import CleanFilter, Rim
from fieldscan.exact.scan.search import Search
from fieldscan.models.field import FieldModel
from fieldscan.tiling import Window, grow

# A band's rows, and how many of them it shares with the next at least. The cost of a pixel grows
# with the height, and a faint flaw has to show within one band.
_HEIGHT, _SHARED_ROWS = 64, 24
# Long bands are cut in the same way, which bounds a task's memory.
_LENGTH, _SHARED_COLUMNS = 512, 64
# A field may look this many pixels back, up or down. More would use up the rows that bands share.
_LONGEST_REACH = 6
# A shape this near to a better one may be its echo, so it waits until that one is hidden.
_ECHO = 6
# A band is searched again with its flaws hidden, up to this many times in all.
_PASSES = 8


@dataclass(frozen=True, eq=False)
class BandFindings:
    """What a band holds.

    Attributes
    ----------
    shapes
        Those that reach the threshold, in the frame of the whole field.
    runner_up
        The best score of the wanted sign with those hidden.
    heat
        The score at each pixel of the band.
    misfit
        The typical variance of the whitened innovations, which is 1 if the field is right.
    crowded
        Whether the passes ran out before the flaws did.
    """

    shapes: list[Shape]
    runner_up: float
    heat: np.ndarray
    misfit: float
    crowded: bool


def check_reach(field: FieldModel) -> None:
    """Refuse a field that bands cannot hold."""
    if (reach := max(vars(Rim.of(field)).values())) > _LONGEST_REACH:
        raise FieldscanError(
            f"the exact search takes fields whose neighbours lie within {_LONGEST_REACH} pixels, "
            f"and this one reaches {reach}"
        )


def bands(shape: tuple[int, ...]) -> tuple[list[Window], list[Window]]:
    """Bands of one size, and their cores, which cover the field once."""
    rows, row_cores = _cut(shape[0], _HEIGHT, _SHARED_ROWS, _HEIGHT)
    columns, column_cores = _cut(shape[1], _LENGTH, _SHARED_COLUMNS, 0)
    return list(product(rows, columns)), list(product(row_cores, column_cores))


def rim_of(window: Window, shape: tuple[int, ...], search: Search) -> Rim:
    """A band is open wherever it has a neighbour."""
    inner, outer = Rim.of(search.field), search.rim
    return Rim(
        inner.top if window[0].start else outer.top,
        inner.bottom if window[0].stop < shape[0] else outer.bottom,
        inner.left if window[1].start else outer.left,
    )


def search_band(
    search: Search,
    shape: tuple[int, ...],
    least: float,
    sign: int,
    values: np.ndarray,
    roi: None,
    window: Window,
) -> BandFindings:
    """Find the shapes of either sign that reach the score `least`."""
    values, rim = np.array(values, float), rim_of(window, shape, search)
    shapes: list[Shape] = []
    heat = np.full(values.shape, -np.inf, np.float32)
    if np.isnan(values).all():
        return BandFindings([], -np.inf, heat, np.nan, False)
    for passes in range(_PASSES):
        trellis, clean = search.run(values, rim)
        near, count = np.zeros(values.shape, bool), len(shapes)
        for found in trellis.finished(least):
            seen = ~np.isnan(values[found.rows, found.columns])
            if seen.any() and not near[found.rows, found.columns].any():
                values[found.rows, found.columns] = np.nan
                for row, column in zip(found.rows.tolist(), found.columns.tolist(), strict=True):
                    pixel = (slice(row, row + 1), slice(column, column + 1))
                    near[grow(pixel, _ECHO, near.shape)] = True
                rows, columns = found.rows + window[0].start, found.columns + window[1].start
                shapes.append(replace(found, rows=rows, columns=columns, passes=passes))
        if len(shapes) == count:
            break
    best = trellis.best(sign)
    heat[:] = trellis.heat()
    runner_up = -np.inf if best is None else best.score
    return BandFindings(shapes, runner_up, heat, _misfit(clean, rim), len(shapes) > count)


def _cut(size: int, most: int, shared: int, least: int) -> tuple[list[slice], list[slice]]:
    """As few windows as will do along one axis, and their cores."""
    count = max(math.ceil((size - shared) / (most - shared)), 1)
    length = min(max(math.ceil((size - shared) / count) + shared, least), size)
    starts = np.linspace(0, size - length, count).round().astype(int).tolist()
    cuts = [(before + length + after) // 2 for before, after in pairwise(starts)]
    return (
        [slice(start, start + length) for start in starts],
        [slice(start, stop) for start, stop in pairwise([0, *cuts, size])],
    )


def _misfit(clean: CleanFilter, rim: Rim) -> float:
    """The median over the columns, each over the median of its chi-squared law."""
    counts = (~np.isnan(clean.columns) & ~rim.mask(clean.columns.shape[::-1]).T).sum(axis=1)
    misfits, counts = clean.misfits[counts > 0], counts[counts > 0]
    medians = counts * (1 - 2 / (9 * counts)) ** 3  # by Wilson and Hilferty's approximation
    return float(np.median(misfits / medians)) if counts.size else np.nan
