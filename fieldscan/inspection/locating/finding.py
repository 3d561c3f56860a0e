"""Find the parts in a frame, and tell what is wrong with any as a whole."""

import math

import numpy as np
import scipy
from scipy import ndimage

from fieldscan.inspection.locating.part import SAME_SIZE, Fault, Part, Placed
from fieldscan.inspection.locating.standing_out import Blob, Relief, blobs_of, cells_of_blobs
from fieldscan.inspection.locating.template import Pose, sampled
from fieldscan.inspection.squares import dilate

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
# A part is cut off if this share of it lies outside the frame.
_CUT_OFF = 0.02


def find_parts(part: Part, pixels: np.ndarray) -> list[Placed]:
    """The parts in a frame, the most certain first."""
    relief, least = Relief.of(pixels, part.cell), part.areas[0]
    blobs, grid, found = _blobs(part, relief), relief.values.shape, list[Placed]()
    for blob in sorted(blobs, key=lambda each: (each.area < _FRAGMENT * least, each.at_frame)):
        if found and blob.area < _FRAGMENT * least:
            break
        values, others = relief.values, None
        if apart := [
            b for b in blobs if b is not blob and (b.at_frame or b.area >= _FRAGMENT * least)
        ]:
            others = dilate(cells_of_blobs(apart, grid), 5) & ~cells_of_blobs([blob], grid)
            values = values * ~others
        pose, fault = _judged(part, values, blob)
        if (dilate(cells_of_blobs([blob], grid), 3) & cells_of_blobs(apart, grid)).any():
            fault = Fault.TOUCHING
        # What reaches in from outside and is nothing like the part belongs to the scenery.
        if not (found and blob.at_frame and not _fits(part, pose)):
            found.append(Placed(pose, blob, fault, others))
    return found


def is_mirrored(part: Part, relief: np.ndarray, blob: Blob, pose: Pose) -> bool:
    mirrored = part.template.mirrored.match(relief, blob.points.mean())
    return mirrored.loss < _MIRRORED * pose.loss and _fits(part, mirrored)


def _blobs(part: Part, relief: Relief) -> list[Blob]:
    """Parts that lie close together are told apart, and the pieces of a broken one joined."""
    found = relief.blobs(part.edge, _DIRT * part.areas[0])
    blobs = [each for blob in found for each in _separated(part, relief.values, blob)]
    pieces = [b for b in blobs if b.area < _WHOLE * part.areas[0] and not b.at_frame]
    if len(pieces) < 2:
        return blobs
    cells = cells_of_blobs(pieces, relief.values.shape)
    near = dilate(cells, 2 * round(_BREAK * math.sqrt(part.areas[0]) / 2) + 1)
    joined = blobs_of(ndimage.label(near)[0] * cells, 1)
    return sorted([b for b in blobs if b not in pieces] + joined, key=lambda blob: -blob.area)


def _separated(part: Part, relief: np.ndarray, blob: Blob) -> list[Blob]:
    """The parts in a clump, if the template fits each. Their middles start from k-means."""
    if blob.area <= _CLUMP * part.areas[1] or blob.at_frame:
        return [blob]
    points, count = blob.points, max(round(blob.area / part.usual_area), 2)
    cluster = scipy.cluster.vq.kmeans(np.c_[points.real, points.imag], count, seed=0)[0]
    poses = [Pose(complex(*middle)) for middle in cluster]
    depths = -abs(points - np.array([[pose.middle] for pose in poses]))
    inside = ndimage.distance_transform_edt(part.outline)
    inside -= ndimage.distance_transform_edt(~part.outline)
    labels = np.zeros(relief.shape, np.int32)
    for _ in range(2):
        labels[blob.box][blob.mask] = depths.argmax(axis=0) + 1
        poses = [
            part.template.match(relief * dilate(labels == label, 3), pose.middle)
            for label, pose in enumerate(poses, start=1)
        ]
        middle = (len(inside) - 1) * (0.5 + 0.5j)
        places = [(points - pose.middle) / pose.turn + middle for pose in poses]
        depths = np.array([sampled(inside, each, -np.inf) for each in places])
    if not all(_fits(part, pose, _FITS_IN_CLUMP) for pose in poses):
        return [blob]
    labels[blob.box][blob.mask] = (depths.argmax(axis=0) + 1) * (depths.max(axis=0) > 0)
    return blobs_of(labels, 1)


def _judged(part: Part, relief: np.ndarray, blob: Blob) -> tuple[Pose, Fault | None]:
    size = math.sqrt(blob.area / part.usual_area)
    usual = part.areas[0] / (1 + 2 * SAME_SIZE) < blob.area < part.areas[1] * (1 + 2 * SAME_SIZE)
    poses = (part.template.match(relief, blob.points.mean(), s) for s in (1, size)[: 2 - usual])
    pose = min(poses, key=lambda pose: pose.loss)
    fits, places = _fits(part, pose), pose.middle + pose.turn * part.outline_places
    if not fits and blob.area > _CLUMP * part.areas[1]:
        return Pose(blob.points.mean()), Fault.TOUCHING
    if blob.contact:
        beyond = np.maximum(places.real - relief.shape[1], places.imag - len(relief)) > -0.5
        if np.mean(beyond | (np.minimum(places.real, places.imag) < -0.5)) > _CUT_OFF:
            return pose, Fault.CUT_OFF
    if fits and not usual and not part.scales[0] <= pose.scale <= part.scales[1]:
        return pose, Fault.SIZE
    if part.handed and pose.loss > part.loss and is_mirrored(part, relief, blob, pose):
        return pose, Fault.MIRRORED
    return pose, None


def _fits(part: Part, pose: Pose, leeway: float = 1.0) -> bool:
    return pose.loss <= _FITS * part.loss + leeway * _LEAST_LOSS
