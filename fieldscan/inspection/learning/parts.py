"""Find out whether the good images show a part on a backdrop, and learn its shape and its poses."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import scipy
from scipy import ndimage

from fieldscan.inspection.locating.finding import is_mirrored
from fieldscan.inspection.locating.part import SAME_SIZE, Part
from fieldscan.inspection.locating.standing_out import Blob, Relief, cells_of_blobs
from fieldscan.inspection.locating.template import ANGLES, Pose, Template, sampled, square_grid
from fieldscan.inspection.squares import dilate

Number = TypeVar("Number", int, float)

# A frame is searched in about so many cells a side, or in more if its part then has fewer than so
# many. A part of fewer pixels a side than that is a mark on a surface.
_FRAME_CELLS, _PART_CELLS = 128, 32
# The levels at which edges are tried. The lowest is taken unless it is this much less orderly, as
# a part is lost through one gap in its edge.
_EDGES, _AS_ORDERLY = (0.01, 0.02, 0.04), 0.05
# A blob with this share of the largest one's area is a part too.
_ALIKE = 0.5
# Unless told to locate: all but this share of the frames show whole parts, which cover between
# these shares of them, and what else stands out in a frame is at most this share of its parts.
_MISSED, _COVER, _CLUTTER = 0.04, (0.03, 0.8), 0.25
# Glare is saturated over this share of its area, or sharp along less than that of its outline.
_GLARE = 1 / 3
# Pieces whose distances vary by less than so many cells are fixed to one surface.
_FIXED = 0.1
# The template is the mean of at most so many parts.
_SAMPLES = 60
# A part has a pose if its best angle leaves at most this share of what a typical angle does.
_POSED = 0.3
# Two angles look alike if one leaves at most this many times as much, plus this share of that.
_SYMMETRIC, _OF_TYPICAL, _MOST_POSES = 1.5, 0.02, 12
# Good parts lie one way if the mean of their directions is this long.
_ONE_WAY = 0.9
# The rim is this share of the part's side wide, but at least so many pixels and so many cells.
_RIM, _LEAST_RIM, _RIM_CELLS = 0.05, 20, 3.5


@dataclass(frozen=True)
class _Sample:
    """A good part's blob, and its frame's relief without the other parts."""

    relief: np.ndarray
    blob: Blob


def learn_part(
    reliefs_at: Callable[[int], Sequence[Relief]], shape: Sequence[int], told: bool
) -> Part | None:
    """`reliefs_at` gives the good frames, of about this shape, in cells of so many pixels.

    Unless `told` that there is a part, it takes good evidence.
    """
    cell = max(round(math.sqrt(math.prod(shape)) / _FRAME_CELLS), 1)
    reliefs = reliefs_at(cell)
    edge, frames = _best_edge(reliefs)
    if not any(frames) or not (told or _are_parts(reliefs, frames, edge, cell)):
        return None
    if (finer := max(int(_side(frames, cell) / _PART_CELLS), 1)) < cell:
        edge, frames = _best_edge(reliefs := reliefs_at(cell := finer))
    samples = [
        _Sample(relief.values * ~dilate(cells_of_blobs(others, relief.values.shape), 5), blob)
        for relief, blobs in zip(reliefs, frames, strict=True)
        for blob in blobs
        for others in [[other for other in blobs if other is not blob]]
    ]
    if not samples:
        return None
    part = _shaped(samples[:: len(samples) // (_SAMPLES + 1) + 1], cell, edge)
    return replace(
        part,
        areas=_range([each.blob.area for each in samples]),
        radii=_range([each.blob.radius for each in samples]),
        counts=_range([len(blobs) for blobs in frames if blobs]),
    )


def _range(values: Sequence[Number]) -> tuple[Number, Number]:
    return min(values), max(values)


def _best_edge(reliefs: Sequence[Relief]) -> tuple[float, list[list[Blob]]]:
    """The level that gives the most orderly parts, and each frame's whole parts at it."""

    def parts_at(edge: float) -> list[list[Blob]]:
        frames = [[b for b in each.blobs(edge, _PART_CELLS) if not b.at_frame] for each in reliefs]
        usual = np.median([blobs[0].area if blobs else 0 for blobs in frames])
        return [
            [blob for blob in blobs if blob.area >= _ALIKE * max(blobs[0].area, usual / 2)]
            for blobs in frames
        ]

    def disorder(edge: float, frames: list[list[Blob]]) -> float:
        sizes = np.log([blob.area for blobs in frames for blob in blobs] or [1])
        missed = np.mean([not blobs for blobs in frames])
        return float(sizes.std() + missed + _clutter(reliefs, frames, edge) / _CLUTTER)

    tried = [(edge, parts_at(edge)) for edge in _EDGES]
    disorders = np.array([disorder(*each) for each in tried])
    return tried[np.argmax(disorders <= disorders.min() + _AS_ORDERLY)]


def _clutter(reliefs: Sequence[Relief], frames: Sequence[list[Blob]], edge: float) -> float:
    """What stands out beside the parts of a typical frame, as a share of their area."""
    shares = []
    for relief, blobs in zip(reliefs, frames, strict=True):
        parts = cells_of_blobs(blobs, relief.values.shape)
        rest = (relief.body | (relief.edges > edge)) & ~dilate(parts, 7)
        shares.append(rest.sum() / max(sum(blob.area for blob in blobs), 1))
    return float(np.median(shares))


def _are_parts(
    reliefs: Sequence[Relief], frames: Sequence[list[Blob]], edge: float, cell: int
) -> bool:
    shown = [blobs for blobs in frames if blobs]
    area = np.median([sum(blob.area for blob in blobs) for blobs in shown])
    return (
        len(shown) >= (1 - _MISSED) * len(frames)
        and _COVER[0] <= area / np.median([each.values.size for each in reliefs]) <= _COVER[1]
        and _clutter(reliefs, frames, edge) <= _CLUTTER
        and _side(frames, cell) >= _PART_CELLS
        and not _is_glare(reliefs, frames, edge)
        and not _are_fixed(reliefs, frames)
    )


def _side(frames: Sequence[list[Blob]], cell: int) -> float:
    """Of a square with a typical part's pixels."""
    return cell * math.sqrt(np.median([blob.area for blobs in frames for blob in blobs]))


def _is_glare(reliefs: Sequence[Relief], frames: Sequence[list[Blob]], edge: float) -> bool:
    """Whether the blobs are highlights on a surface: saturated, or with no edge around them."""
    shares = []
    for relief, blobs in zip(reliefs, frames, strict=True):
        if (cells := cells_of_blobs(blobs, relief.values.shape)).any():
            edged = dilate(relief.edges > edge, 5)[dilate(cells, 3) & ~cells]
            shares.append((relief.white[cells].mean(), edged.mean()))
    white, sharp = np.median(shares, axis=0)
    return bool(white > _GLARE or sharp < _GLARE)


def _are_fixed(reliefs: Sequence[Relief], frames: Sequence[list[Blob]]) -> bool:
    """Whether several blobs keep their distances, as the holes of a plate do."""

    def middle(relief: Relief, blob: Blob) -> np.ndarray:
        near = dilate(cells_of_blobs([blob], relief.values.shape), 3)
        return np.array(ndimage.center_of_mass(relief.values * near))

    count = int(np.median([len(blobs) for blobs in frames]))
    gaps = [
        scipy.spatial.distance.pdist([middle(relief, blob) for blob in blobs])
        for relief, blobs in zip(reliefs, frames, strict=True)
        if len(blobs) == count > 1
    ]
    return len(gaps) > 1 and bool(np.median(np.sort(gaps).std(axis=0)) < _FIXED)


def _shaped(samples: Sequence[_Sample], cell: int, edge: float) -> Part:
    typical = sorted(samples, key=lambda each: each.blob.area)[len(samples) // 2]
    rim = max(_RIM * math.sqrt(typical.blob.area), _LEAST_RIM / cell, _RIM_CELLS)
    reach = max(abs(each.blob.points - each.blob.points.mean()).max() for each in samples)
    grid = square_grid(2 * math.ceil(reach + 2 * rim) + 3)

    def laid(planes: Sequence[np.ndarray], poses: Sequence[Pose]) -> np.ndarray:
        both = zip(planes, poses, strict=True)
        return np.array([sampled(plane, pose.middle + pose.turn * grid) for plane, pose in both])

    def matched(relief: np.ndarray, turns: bool) -> list[Pose]:
        template = Template(relief, turns)
        return [template.match(each.relief, each.blob.points.mean()) for each in samples]

    reliefs = [each.relief for each in samples]
    masks = [cells_of_blobs([s.blob], s.relief.shape).astype(np.float32) for s in samples]
    first = laid([typical.relief], [Pose(typical.blob.points.mean())])[0]
    poses = matched(laid(reliefs, matched(first, True)).mean(axis=0), True)
    poses = _centred(poses, laid(masks, poses).mean(axis=0), grid)
    if count := _count_poses(Template(laid(reliefs, poses).mean(axis=0)), reliefs, poses):
        poses = _upright(poses, count, laid(masks, poses).mean(axis=0), grid)
    else:
        poses = [Pose(each.blob.points.mean()) for each in samples]
    poses = matched(relief := laid(reliefs, poses).mean(axis=0), count > 0)

    rigid = [pose.rigid for pose in poses]
    covered, framed = laid(masks, rigid).sum(axis=0), laid([1 + 0 * m for m in masks], rigid)
    # One odd good part does not widen what is inspected.
    region = ndimage.distance_transform_edt(covered < min(len(samples) / 8, 1.5)) <= 2 * rim
    sizes = np.log([pose.scale for pose in poses])
    margin = max(SAME_SIZE, float(np.ptp(sizes)))
    part = Part(
        cell,
        edge,
        relief,
        count,
        laid(masks, poses).mean(axis=0) >= 0.5,
        region & (framed.max(axis=0) > 0.5),
        rim,
        areas=(0, math.inf),
        scales=(math.exp(sizes.min() - margin), math.exp(sizes.max() + margin)),
        loss=max(pose.loss for pose in poses),
    )
    both = zip(samples, poses, strict=True)
    handed = count > 0 and not any(is_mirrored(part, s.relief, s.blob, pose) for s, pose in both)
    return replace(part, handed=handed)


def _centred(poses: Sequence[Pose], shares: np.ndarray, grid: np.ndarray) -> list[Pose]:
    """The same poses about the middle of the part's area, and with a typical scale of 1."""
    middle, scale = np.average(grid, weights=shares), np.median([pose.scale for pose in poses])
    return [Pose(pose.middle + pose.turn * middle, pose.turn / scale) for pose in poses]


def _count_poses(template: Template, reliefs: Sequence[np.ndarray], poses: Sequence[Pose]) -> int:
    both = zip(reliefs, poses, strict=True)
    curve = np.median([template.by_angle(template.sharpened(r), pose) for r, pose in both], axis=0)
    best, typical = curve[0], np.median(curve)
    if best >= _POSED * typical:
        return 0
    alike = ndimage.minimum_filter1d(curve, 3) <= _SYMMETRIC * best + _OF_TYPICAL * typical
    return max(n for n in range(1, _MOST_POSES + 1) if alike[np.arange(n) * ANGLES // n].all())


def _upright(poses: Sequence[Pose], count: int, shares: np.ndarray, grid: np.ndarray) -> list[Pose]:
    """Upright is as the good parts lie. If they lie any way, it is with the long axis across."""
    mean = np.mean([pose.rigid.turn**count for pose in poses])
    angle = -np.angle(mean) / count
    if abs(mean) < _ONE_WAY:
        angle = np.angle(np.average(grid**2, weights=shares)) / 2
    return [Pose(pose.middle, pose.turn * np.exp(1j * angle)) for pose in poses]
