"""What is known of a part that lies on a backdrop, and the search for it in a frame."""

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy import ndimage

from fieldscan.errors import FieldscanError
from fieldscan.inspection.flaws import bounding_box
from fieldscan.inspection.locating.standing_out import Blob, Relief, blobs_of, cells_of_blobs
from fieldscan.inspection.locating.template import Pose, Template, sampled, square_grid
from fieldscan.inspection.locating.view import View
from fieldscan.inspection.preparation.levelling import fill_holes
from fieldscan.inspection.preparation.values import on_levels_of
from fieldscan.inspection.resampling import enlarge, soften
from fieldscan.inspection.squares import dilate
from fieldscan.tiling import Window

# In shares of the smallest good part's area: less than the first is dirt, less than the second is
# no part if the frame has another, and from the third on it is no piece of another.
_DIRT, _FRAGMENT, _WHOLE = 0.1, 0.5, 0.75
# Pieces up to this share of that part's side apart are one broken part.
_BREAK = 0.4
# What does not fit, and has this many times the largest good part's area, is several parts.
_CLUMP = 1.6
# A pose fits if its loss is within this factor of the good parts' highest, plus this much.
# In a clump, where a neighbour hides some of its edge, it is so many times as much.
_FITS, _LEAST_LOSS, _FITS_IN_CLUMP = 2.0, 0.05, 3.0
# A part is mirrored if that leaves at most this share of the loss.
_MIRRORED = 0.6
# Sizes this close to a good part's, as a logarithm, are the same size.
SAME_SIZE = 0.04
# A part is cut off if this share of it lies outside the frame.
_CUT_OFF = 0.02
# The edge of a blob strays by so many cells.
_RAGGED = 1.5
# A part is not turned if that would move no pixel further than this.
_SQUARE = 2.0
# A part is cut from a frame that is in memory.
MOST_PIXELS = 2**26


def in_memory(pixels: Any) -> np.ndarray:
    if math.prod(pixels.shape[:2]) > MOST_PIXELS:
        raise FieldscanError(
            f"a part is located in frames of up to {MOST_PIXELS / 1e6:.0f} megapixels; crop or "
            "shrink the image, or fit with --locate off"
        )
    return np.asarray(pixels)


class Fault(StrEnum):
    """What can be wrong with a part as a whole. The values are kinds of flaw."""

    CUT_OFF = "cut off"
    MIRRORED = "mirrored"
    SIZE = "size"
    TOUCHING = "touching"


@dataclass(frozen=True, eq=False)
class Placed:
    """A part in a frame. `others` are the frame's cells that show something else, if any do."""

    pose: Pose
    blob: Blob
    fault: Fault | None
    others: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Part:
    """What the good images have taught of their part. Its masks are laid out as its `relief`.

    Attributes
    ----------
    cell, edge
        Frames are searched in squares of so many pixels, for blobs with edges above this level.
    relief
        That of the mean upright part, in a square about its middle.
    poses
        At how many angles it looks alike: 0 if no angle fits better than another.
    outline, region
        The cells that most good parts cover, and those that any does, with their rim.
    rim
        So many cells around a part are inspected with it.
    areas, scales, loss
        The least and the greatest of the good parts, and their highest `Pose.loss`.
    handed
        Whether no good part passes for a mirrored one.
    counts
        The least and the greatest number of parts in a good frame.
    """

    cell: int
    edge: float
    relief: np.ndarray
    poses: int
    outline: np.ndarray
    region: np.ndarray
    rim: float
    areas: tuple[float, float]
    scales: tuple[float, float] = (0.0, math.inf)
    loss: float = math.inf
    handed: bool = False
    counts: tuple[int, int] = (1, 1)

    @cached_property
    def template(self) -> Template:
        return Template(self.relief, self.poses > 0)

    @property
    def _usual_area(self) -> float:
        return math.sqrt(math.prod(self.areas))

    def find(self, pixels: np.ndarray) -> list[Placed]:
        """The parts in a frame, the most certain first."""
        relief, least = Relief.of(pixels, self.cell), self.areas[0]
        blobs, grid, found = self._blobs(relief), relief.values.shape, list[Placed]()
        for blob in sorted(blobs, key=lambda each: (each.area < _FRAGMENT * least, each.at_frame)):
            if found and blob.area < _FRAGMENT * least:
                break
            values, others = relief.values, None
            if apart := [
                b for b in blobs if b is not blob and (b.at_frame or b.area >= _FRAGMENT * least)
            ]:
                others = dilate(cells_of_blobs(apart, grid), 5) & ~cells_of_blobs([blob], grid)
                values = values * ~others
            pose, fault = self._judged(values, blob)
            if (dilate(cells_of_blobs([blob], grid), 3) & cells_of_blobs(apart, grid)).any():
                fault = Fault.TOUCHING
            # What reaches in from outside and is nothing like the part belongs to the scenery.
            if not (found and blob.at_frame and not self._fits(pose)):
                found.append(Placed(pose, blob, fault, others))
        return found

    def size_in(self, pixels: np.ndarray) -> float:
        """How many times the part's radius of gyration the largest thing in a frame has, or 0."""
        blobs = Relief.of(pixels, self.cell).blobs(self.edge, 1)
        sizes = (blob.points.std() for blob in blobs if not blob.at_frame)
        return float(next(sizes, 0) / self._outline_places.std())

    def in_pixels(self, place: complex, finer: float = 1.0) -> complex:
        """Where a place among the cells lies in the frame, or in a `finer` copy of it."""
        return (place + 0.5 + 0.5j) * self.cell * finer - (0.5 + 0.5j)

    def view(self, pose: Pose) -> View:
        """Where a part is inspected. One that lies nearly upright keeps its own pixels."""
        (rows, columns), turn = self._box, pose.rigid.turn
        square = 1j ** round(np.angle(turn) / (np.pi / 2))
        if lies_square := abs(turn - square) * math.hypot(*self._shape) / 2 <= _SQUARE:
            turn = square
        corner = (complex(columns.start, rows.start) - len(self.region) * (0.5 + 0.5j)) * self.cell
        origin = self.in_pixels(pose.middle) + turn * (corner + 0.5 + 0.5j)
        if lies_square:
            origin = complex(round(origin.real), round(origin.imag))
        return View(origin, turn, self._shape)

    def upright(self, pixels: np.ndarray, placed: Placed) -> np.ndarray:
        """The part and its rim on the image's own grey levels, with NaN for all else."""
        view = self.view(placed.pose)
        bands = np.moveaxis(np.atleast_3d(pixels), 2, 0)
        known = np.isfinite(bands).all(axis=0) if pixels.dtype.kind == "f" else None
        shown = self._with_rim(placed) & view.cut_mask(
            np.ones(bands.shape[1:], bool) if known is None else known
        )
        if placed.others is not None:
            shown &= ~view.cut_mask(placed.others, self.cell)
        planes = np.stack([view.cut(fill_holes(band, known)) for band in bands])
        return on_levels_of(pixels, planes, shown)

    def is_mirrored(self, relief: np.ndarray, blob: Blob, pose: Pose) -> bool:
        mirrored = self.template.mirrored.match(relief, blob.points.mean())
        return mirrored.loss < _MIRRORED * pose.loss and self._fits(mirrored)

    def _blobs(self, relief: Relief) -> list[Blob]:
        """Parts that lie close together are told apart, and the pieces of a broken one joined."""
        found = relief.blobs(self.edge, _DIRT * self.areas[0])
        blobs = [part for blob in found for part in self._separated(relief.values, blob)]
        pieces = [b for b in blobs if b.area < _WHOLE * self.areas[0] and not b.at_frame]
        if len(pieces) < 2:
            return blobs
        cells = cells_of_blobs(pieces, relief.values.shape)
        near = dilate(cells, 2 * round(_BREAK * math.sqrt(self.areas[0]) / 2) + 1)
        joined = blobs_of(ndimage.label(near)[0] * cells, 1)
        return sorted([b for b in blobs if b not in pieces] + joined, key=lambda blob: -blob.area)

    def _separated(self, relief: np.ndarray, blob: Blob) -> list[Blob]:
        """The parts in a clump, if the template fits each. Their middles start from k-means."""
        if blob.area <= _CLUMP * self.areas[1] or blob.at_frame:
            return [blob]
        points, count = blob.points, max(round(blob.area / self._usual_area), 2)
        cluster = scipy.cluster.vq.kmeans(np.c_[points.real, points.imag], count, seed=0)[0]
        poses = [Pose(complex(*middle)) for middle in cluster]
        depths = -abs(points - np.array([[pose.middle] for pose in poses]))
        inside = ndimage.distance_transform_edt(self.outline)
        inside -= ndimage.distance_transform_edt(~self.outline)
        labels = np.zeros(relief.shape, np.int32)
        for _ in range(2):
            labels[blob.box][blob.mask] = depths.argmax(axis=0) + 1
            poses = [
                self.template.match(relief * dilate(labels == label, 3), pose.middle)
                for label, pose in enumerate(poses, start=1)
            ]
            middle = (len(inside) - 1) * (0.5 + 0.5j)
            places = [(points - pose.middle) / pose.turn + middle for pose in poses]
            depths = np.array([sampled(inside, each, -np.inf) for each in places])
        if not all(self._fits(pose, _FITS_IN_CLUMP) for pose in poses):
            return [blob]
        labels[blob.box][blob.mask] = (depths.argmax(axis=0) + 1) * (depths.max(axis=0) > 0)
        return blobs_of(labels, 1)

    def _judged(self, relief: np.ndarray, blob: Blob) -> tuple[Pose, Fault | None]:
        size = math.sqrt(blob.area / self._usual_area)
        usual = (
            self.areas[0] / (1 + 2 * SAME_SIZE) < blob.area < self.areas[1] * (1 + 2 * SAME_SIZE)
        )
        poses = (self.template.match(relief, blob.points.mean(), s) for s in (1, size)[: 2 - usual])
        pose = min(poses, key=lambda pose: pose.loss)
        fits, places = self._fits(pose), pose.middle + pose.turn * self._outline_places
        if not fits and blob.area > _CLUMP * self.areas[1]:
            return Pose(blob.points.mean()), Fault.TOUCHING
        if blob.contact:
            beyond = np.maximum(places.real - relief.shape[1], places.imag - len(relief)) > -0.5
            if np.mean(beyond | (np.minimum(places.real, places.imag) < -0.5)) > _CUT_OFF:
                return pose, Fault.CUT_OFF
        if fits and not usual and not self.scales[0] <= pose.scale <= self.scales[1]:
            return pose, Fault.SIZE
        if self.handed and pose.loss > self.loss and self.is_mirrored(relief, blob, pose):
            return pose, Fault.MIRRORED
        return pose, None

    def _fits(self, pose: Pose, leeway: float = 1.0) -> bool:
        return pose.loss <= _FITS * self.loss + leeway * _LEAST_LOSS

    @cached_property
    def _outline_places(self) -> np.ndarray:
        return square_grid(len(self.outline))[self.outline]

    @cached_property
    def _box(self) -> Window:
        return bounding_box(*np.nonzero(self.region))

    @cached_property
    def _shape(self) -> tuple[int, int]:
        rows, columns = (self.cell * (side.stop - side.start) for side in self._box)
        return rows, columns

    def _with_rim(self, placed: Placed) -> np.ndarray:
        """The pixels of the view that lie near the part, or near where it should be."""
        pose, blob = placed.pose.rigid, placed.blob
        places = pose.middle + pose.turn * square_grid(len(self.region))[self._box]
        own = sampled(
            blob.mask.astype(np.float32), places - complex(blob.box[1].start, blob.box[0].start)
        )
        # A blob's edge is ragged. With a narrower rim, it changes nothing for a part that fits.
        near = ndimage.distance_transform_edt(~self.outline[self._box]) <= self.rim
        if (own := own > 0.5).any():
            near |= ndimage.distance_transform_edt(~own) <= self.rim - _RAGGED
        cells = soften((near & self.region[self._box]).astype(np.float32))
        return enlarge(cells, self.cell, self._shape) > 0.5
