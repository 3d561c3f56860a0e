"""What stands out from a frame's backdrop, which is whatever smooth shade runs along its rim."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from fieldscan.inspection.resampling import cell_colours, soften
from fieldscan.inspection.squares import dilate, erode
from fieldscan.tiling import Window

# The backdrop is fitted to about so many points a side, in so many rounds.
_POINTS, _ROUNDS = 32, 4
# A cell stands out if it is this many times as far from the backdrop as the rim's cells are.
_STANDS_OUT = 4.5
# The contrast of a part is that of the cell of this rank, so that a glint does not set it.
_TOP_CELLS = 100
# No shadow has this share of that contrast.
_BODY = 0.6
# The backdrop's hue counts as varying by at least this share of its brightness, in variance.
_ROUNDER = 0.003
# A blob runs out of the frame if it meets it along this share of its own side.
_CONTACT = 0.25
_ALL_ODD = 0.95


@dataclass(frozen=True, eq=False)
class Blob:
    """Cells that stand out together, as a `mask` of their `box`; `contact` are at the frame."""

    box: Window
    mask: np.ndarray
    area: int
    contact: int

    @property
    def at_frame(self) -> bool:
        return self.contact > _CONTACT * self.area**0.5

    @property
    def radius(self) -> float:
        """Of gyration. Unlike the area, it hardly depends on how thick the edges come out."""
        return float(self.points.std())

    @cached_property
    def points(self) -> np.ndarray:
        """Each cell as ``column + 1j * row``."""
        rows, columns = np.nonzero(self.mask)
        return columns + self.box[1].start + 1j * (rows + self.box[0].start)


@dataclass(frozen=True)
class Relief:
    """How far each cell's colour is from the backdrop's, with 1 for a part's full contrast.

    `body` are the cells that plainly stand out. `edges` is the fine detail, in the same unit, where
    there is more than the backdrop has. A shadow shows in neither, though it is `odd` too.
    The `white` cells hold nothing but the highest value.
    """

    values: np.ndarray
    body: np.ndarray
    edges: np.ndarray
    odd: np.ndarray
    white: np.ndarray

    @classmethod
    def of(cls, pixels: np.ndarray, cell: int) -> "Relief":
        rest, whitening = _less_backdrop(means := cell_colours(pixels, cell))
        distances, oddness = _lengths(rest), _lengths(np.tensordot(whitening, rest, 1))
        detail, top = _lengths(np.stack([plane - soften(plane) for plane in rest])), _top(distances)
        body = (distances > _BODY * top) | (oddness > _BODY * _top(oddness))
        odd = oddness > _STANDS_OUT * _at_rim(oddness)
        detail *= detail > _STANDS_OUT * _at_rim(detail)
        white = means.min(axis=0) == np.fmax.reduce(means, axis=None)
        return cls(np.minimum(distances / top, 1), body & odd, detail / top, odd, white)

    def blobs(self, edge: float, least: float) -> list[Blob]:
        """What the body and edges above this level enclose, from so many cells, largest first."""
        # An edge shows in the cells on both of its sides, and its gaps are closed. Shrinking by one
        # more cell then leaves nothing as thin as a wire.
        drawn = dilate(np.pad((self.edges > edge) | dilate(self.body, 3), 3), 3)
        solid = (areas := ndimage.label(~drawn)[0]) != 1
        # No edge encloses a part that the frame cuts. But nearly all of its face is odd.
        faces, _ = ndimage.label(areas[3:-3, 3:-3] == 1)
        sizes, odd = np.bincount(faces.ravel()), np.bincount(faces.ravel(), self.odd.ravel())
        cut = (faces > 0) & ((odd > _ALL_ODD * sizes) & (sizes > _TOP_CELLS))[faces]
        solid = dilate(erode(solid | dilate(np.pad(cut, 3), 5), 7), 3)
        return blobs_of(ndimage.label(solid[3:-3, 3:-3])[0], least)


def blobs_of(labels: np.ndarray, least: float) -> list[Blob]:
    areas = np.bincount(labels.ravel())
    contacts = np.bincount(_rim(dilate(labels, 3)), minlength=len(areas))
    found = [
        Blob(box, labels[box] == label, int(areas[label]), int(contacts[label]))
        for label, box in enumerate(ndimage.find_objects(labels), start=1)
        if areas[label] >= max(least, 1)
    ]
    return sorted(found, key=lambda blob: -blob.area)


def cells_of_blobs(blobs: Sequence[Blob], grid: tuple[int, ...]) -> np.ndarray:
    cells = np.zeros(grid, bool)
    for blob in blobs:
        cells[blob.box] |= blob.mask
    return cells


def _top(values: np.ndarray) -> np.float32:
    rank = max(values.size - _TOP_CELLS, values.size * 9 // 10)
    return np.float32(max(np.partition(values, rank, axis=None)[rank], 1e-30))


def _rim(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])


def _at_rim(values: np.ndarray) -> float:
    return float(np.median(_rim(values)))


def _lengths(planes: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ijk,ijk->jk", planes, planes))


def _less_backdrop(means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bands less a robust quadratic each, and a matrix that whitens what the rim then shows.

    The light changes a backdrop's brightness far more than its hue, so hue tells the part best.
    """
    bands, *grid = means.shape
    at = np.ix_(*(np.linspace(0, n - 1, min(n, _POINTS)).round().astype(int) for n in grid))
    y, x = (np.linspace(-1, 1, n, dtype=np.float32) for n in grid)
    known = np.isfinite(points := means[:, at[0], at[1]]).all(axis=0)
    down, across = (each[known] for each in np.broadcast_arrays(y[at[0]], x[at[1]]))
    if not (rim := np.maximum(abs(down), abs(across)) == 1).any():
        return np.zeros_like(means), np.eye(bands)
    values, terms = points[:, known].T.astype(float), np.zeros((6, bands))
    basis = np.stack([down**0, down, down**2, across, across**2, down * across], axis=1)
    terms[0] = np.median(values[rim], axis=0)
    weights = _trust(values - terms[0], rim)
    for _ in range(_ROUNDS):
        rest = values - basis @ terms
        scatter = (rest[rim].T * weights[rim]) @ rest[rim]
        scatter += (_ROUNDER * np.trace(scatter) + 1e-30) * np.eye(bands)
        whitening = np.linalg.inv(np.linalg.cholesky(scatter / np.trace(scatter)))
        weights = _trust(rest @ whitening.T, rim)
        weighted = basis.T * weights
        terms += np.linalg.solve(weighted @ basis + 1e-2 * np.eye(6), weighted @ rest)
    t, y = terms.astype(np.float32)[..., None, None], y[:, None]
    rest = means - (t[0] + (t[1] + t[2] * y) * y) - (t[3] + t[4] * x + t[5] * y) * x
    return np.where(np.isfinite(rest), rest, 0), whitening.astype(np.float32)


def _trust(rest: np.ndarray, rim: np.ndarray) -> np.ndarray:
    """Tukey's weights of points [point, band]: none for those that stand out."""
    gaps = np.linalg.norm(rest, axis=1)
    reach = _STANDS_OUT * np.median(gaps[rim]) + 1e-30
    return np.square(1 - np.square(np.minimum(gaps / reach, 1)))
