"""What is known of a part that lies on a backdrop, and how it is cut out of a frame."""

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from fieldscan.errors import FieldscanError
from fieldscan.inspection.flaws import bounding_box
from fieldscan.inspection.locating.standing_out import Blob
from fieldscan.inspection.locating.template import Pose, Template, sampled, square_grid
from fieldscan.inspection.locating.view import View
from fieldscan.inspection.preparation.framing import Framing
from fieldscan.inspection.preparation.levelling import fill_holes
from fieldscan.inspection.preparation.values import on_levels_of
from fieldscan.inspection.resampling import bands_of, enlarge, soften
from fieldscan.tiling import Window

# Sizes this close to a good part's, as a logarithm, are the same size.
SAME_SIZE = 0.04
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
    radii
        The least and the greatest of their `Blob.radius`.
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
    radii: tuple[float, float] = (0.0, math.inf)
    scales: tuple[float, float] = (0.0, math.inf)
    loss: float = math.inf
    handed: bool = False
    counts: tuple[int, int] = (1, 1)

    @cached_property
    def template(self) -> Template:
        return Template(self.relief, self.poses > 0)

    @property
    def usual_area(self) -> float:
        return math.sqrt(math.prod(self.areas))

    @property
    def reach(self) -> float:
        """At any angle, all that is inspected lies within so many pixels of the part's middle."""
        return self.cell * len(self.region) / 2

    @property
    def width(self) -> int:
        """The shorter side of the upright part, in pixels."""
        return self.cell * min(
            side.stop - side.start for side in bounding_box(*np.nonzero(self.outline))
        )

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
        bands = bands_of(pixels)
        known = np.isfinite(bands).all(axis=0) if pixels.dtype.kind == "f" else None
        shown = self._with_rim(placed)
        if known is not None:
            shown &= view.cut_mask(known)
        else:
            view.hide_outside(shown, bands.shape[1:])
        if placed.others is not None:
            shown &= ~view.cut_mask(placed.others, self.cell)
        planes = np.stack([view.cut(fill_holes(band, known)) for band in bands])
        return on_levels_of(pixels, planes, shown)

    @cached_property
    def outline_places(self) -> np.ndarray:
        return square_grid(len(self.outline))[self.outline]

    @cached_property
    def _box(self) -> Window:
        return bounding_box(*np.nonzero(self.region))

    @cached_property
    def _shape(self) -> tuple[int, int]:
        rows, columns = (self.cell * (side.stop - side.start) for side in self._box)
        return rows, columns

    @cached_property
    def _near_outline(self) -> np.ndarray:
        return ndimage.distance_transform_edt(~self.outline[self._box]) <= self.rim

    def _with_rim(self, placed: Placed) -> np.ndarray:
        """The pixels of the view that lie near the part, or near where it should be."""
        pose, blob = placed.pose.rigid, placed.blob
        places = pose.middle + pose.turn * square_grid(len(self.region))[self._box]
        own = sampled(
            blob.mask.astype(np.float32), places - complex(blob.box[1].start, blob.box[0].start)
        )
        # A blob's edge is ragged. With a narrower rim, it changes nothing for a part that fits.
        near = self._near_outline
        if (own := own > 0.5).any():
            near = near | (ndimage.distance_transform_edt(~own) <= self.rim - _RAGGED)
        cells = soften((near & self.region[self._box]).astype(np.float32))
        return enlarge(cells, self.cell, self._shape) > 0.5


def framing_of(part: Part | None) -> Framing:
    if part is None:
        return Framing.WHOLE
    return Framing.TURNED if part.poses else Framing.CUT_OUT
