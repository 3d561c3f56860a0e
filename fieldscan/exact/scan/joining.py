"""From the shapes that the bands found to flaws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from fieldscan.exact.scan.bands import bands
from fieldscan.exact.scan.beam import Shape
from fieldscan.exact.scan.measuring import MARGIN, measuring
from fieldscan.exact.scan.search import Search
from fieldscan.tiling import Window

# Shapes with no more than this many pixels between them are one flaw, if they are alike.
_GAP = 2


@dataclass(frozen=True, eq=False)
class Outline:
    """A flaw's pixels, and the score of its best shape."""

    rows: np.ndarray
    columns: np.ndarray
    score: float


def join_shapes(
    found: Sequence[Sequence[Shape]],
    values: np.ndarray,
    search: Search,
    least: float,
) -> list[Outline]:
    """Make flaws of each band's shapes, best first. No two share a pixel."""
    windows, cores = bands(values.shape)
    shapes = [(shape, band) for band, own in enumerate(found) for shape in own]
    shapes.sort(key=lambda pair: -pair[0].score)
    owners = np.zeros(values.shape, np.int32)  # the number of a pixel's best shape, from 1
    groups = scipy.cluster.hierarchy.DisjointSet()
    for number, (shape, band) in enumerate(shapes, 1):
        alike = [
            other
            for other in _touched(shape, owners)
            if _are_alike(shape, shapes[other - 1][0], search)
        ]
        doubted = not alike and _may_echo(shape, found[band], owners, windows[band])
        if not doubted or _score_alone(shape, owners, values, search) > least:
            groups.add(number)
            for other in alike:
                groups.merge(number, other)
            free = owners[shape.rows, shape.columns] == 0
            owners[shape.rows[free], shape.columns[free]] = number

    outlines, taken = [], np.isnan(values)
    for group in sorted(groups.subsets(), key=min):
        members = [shapes[number - 1] for number in sorted(group)]
        rows, columns = _pixels(members, cores)
        if (free := ~taken[rows, columns]).any():
            outlines.append(Outline(rows[free], columns[free], members[0][0].score))
            taken[rows, columns] = True
    return outlines


def _touched(shape: Shape, owners: np.ndarray) -> list[int]:
    steps = np.arange(-_GAP - 1, _GAP + 2)
    rows = np.clip(shape.rows[:, None, None] + steps[:, None], 0, owners.shape[0] - 1)
    columns = np.clip(shape.columns[:, None, None] + steps, 0, owners.shape[1] - 1)
    return [number for number in np.unique(owners[rows, columns]).tolist() if number]


def _are_alike(shape: Shape, other: Shape, search: Search) -> bool:
    """A cover may lie so near the field's own level that its sign is chance."""
    noise = search.cover_variance**0.5 if search.effect == "cover" else 0.0
    return shape.intensity * other.intensity > 0 or abs(shape.intensity - other.intensity) < noise


def _may_echo(shape: Shape, beside: Sequence[Shape], owners: np.ndarray, band: Window) -> bool:
    """Whether better shapes lie near, in the band, and were not hidden when this one was found.

    `beside` holds all the shapes of that band.
    """
    corner = np.array([[side.start] for side in band])
    exposed = owners[band] != 0
    for hidden in beside:
        if hidden.passes < shape.passes:
            exposed[tuple([hidden.rows, hidden.columns] - corner)] = False
    near = scipy.ndimage.maximum_filter(exposed, 2 * MARGIN + 1)
    return bool(near[tuple([shape.rows, shape.columns] - corner)].any())


def _score_alone(shape: Shape, owners: np.ndarray, values: np.ndarray, search: Search) -> float:
    """A shape's score with the better ones hidden."""
    own = (owners[shape.rows, shape.columns] == 0) & ~np.isnan(values[shape.rows, shape.columns])
    if not own.any():
        return -np.inf
    measure = measuring(values, owners, shape.rows[own], shape.columns[own], search)
    return measure().statistic / 2 - shape.cost


def _pixels(members: Sequence[tuple[Shape, int]], cores: Sequence[Window]) -> np.ndarray:
    """Where several bands saw a flaw, each outlines it in its own core, which it sees best."""
    parts, involved = [], {band for _, band in members}
    for shape, band in members:
        kept = np.ones(len(shape.rows), bool)
        for rows, columns in (cores[other] for other in involved - {band}):
            beside = (shape.columns < columns.start) | (shape.columns >= columns.stop)
            kept &= beside | (shape.rows < rows.start) | (shape.rows >= rows.stop)
        parts.append(np.stack([shape.rows, shape.columns])[:, kept])
    pixels = np.unique(np.hstack(parts), axis=1)
    return pixels if pixels.size else np.stack([members[0][0].rows, members[0][0].columns])
