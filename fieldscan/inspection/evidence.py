"""The smoother's output z = Q y on a plane, scaled to unit spread everywhere."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fieldscan.inspection import robust
from fieldscan.inspection.channels import Probe
from fieldscan.inspection.planes import Plane
from fieldscan.inspection.resampling import cell_means, enlarge
from fieldscan.models.steady import apply_stencil, precision_stencil

# The soft model's noise, as a share of the plane's variance. Without it a blurred photograph is
# whitened until only its compression noise is left.
_SOFT_NOISE = 0.5
# The local spread is a mean over cells of this many sites, smoothed over this many cells, to
# which no site adds more than the limit: a flaw must not hide itself.
_LOCAL_CELL, _LOCAL_SIGMA, _LOCAL_LIMIT = 8, 2.0, 3.0
# The frame's influence is learnt to this depth in pixels, or this many sites if that is more.
_FRAME_PIXELS, _FRAME_SITES = 32, 4


@dataclass(frozen=True)
class Evidence:
    """The values of z, zero where the plane is not inspected, and the stencil that gave them."""

    values: np.ndarray
    stencil: np.ndarray


def whiten(plane: Plane, probe: Probe) -> Evidence:
    """Filter a plane for a probe's template. Busy areas are damped; calm ones are not boosted."""
    field = plane.soft_field(_SOFT_NOISE) if probe.soft else plane.field
    stencil = precision_stencil(field, probe.blur)
    values = apply_stencil(plane.values, stencil)
    if plane.valid is not None:
        values *= plane.valid
    floor = plane.floor * float(np.linalg.norm(stencil))
    values *= np.float32(1 / max(robust.spread(robust.sample(values, plane.valid)), floor))

    energy = np.square(values)
    np.minimum(energy, np.float32(_LOCAL_LIMIT**2), out=energy)
    local = ndimage.gaussian_filter(cell_means(energy, _LOCAL_CELL), _LOCAL_SIGMA, truncate=3)
    values *= enlarge(np.maximum(local, 1) ** np.float32(-0.5), _LOCAL_CELL, values.shape)
    return Evidence(values, stencil)


def frame_depth(cell: int) -> int:
    return max(_FRAME_PIXELS // cell, _FRAME_SITES)


def frame_spreads(values: np.ndarray, cell: int) -> np.ndarray:
    """[side, depth]: the spread of each line near the top, bottom, left and right of the frame.

    Four more rows hold the same for lines in the middle of the image, to compare with.
    """
    depth = frame_depth(cell)
    spreads = np.ones((2, 2, 2, depth))
    for axis, lines in enumerate((values, values.T)):
        counts = np.count_nonzero(lines, axis=1)
        spread = np.sqrt(np.einsum("ij,ij->i", lines, lines) / np.maximum(counts, 1))
        spread[counts == 0] = 1
        reach = min(depth, len(spread) // 3)
        for end, ordered in enumerate((spread, spread[::-1])):
            spreads[0, axis, end, :reach] = ordered[:reach]
            spreads[1, axis, end] = np.resize(ordered[reach : len(spread) - reach], depth)
    return spreads.reshape(8, depth)


def damp_frame(values: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Divide the evidence near each side by that side's `excess` spread [side, depth]."""
    factors = []
    for size, (near, far) in zip(values.shape, 1 / excess.reshape(2, 2, -1), strict=True):
        factor, depth = np.ones(size, np.float32), min(len(near), size // 2)
        factor[:depth], factor[size - depth :] = near[:depth], far[:depth][::-1]
        factors.append(factor)
    return values * np.minimum(factors[0][:, None], factors[1])
