"""The smoother's output z = Q y on a plane, scaled to unit spread everywhere."""

from dataclasses import dataclass

import numpy as np

from fieldscan.inspection import robust
from fieldscan.inspection.channels import Probe
from fieldscan.inspection.planes import Plane
from fieldscan.inspection.resampling import blur, cell_means, enlarge
from fieldscan.models.steady import apply_stencil, precision_stencil
from fieldscan.search.boxes import Boxes

# The soft model's noise, as a share of the plane's variance. Without it a blurred photograph is
# whitened until only its compression noise is left.
_SOFT_NOISE = 0.4
# The local spread is a mean over cells of this many sites, smoothed over this many cells.
_LOCAL_CELL, _LOCAL_SIGMA = 8, 2.0
# No site adds more than this many deviations to a spread or a patch: a flaw must not hide itself,
# nor a speck pass for a patch.
_LIMIT = 3.0


@dataclass(frozen=True)
class Evidence:
    """The values of z, zero where the plane is not inspected, and the stencil that gave them."""

    values: np.ndarray
    stencil: np.ndarray


def whitening(probe: Probe) -> tuple[object, ...]:
    """Probes that agree in this can share their evidence."""
    return probe.plane, probe.soft, probe.blur, isinstance(probe.family, Boxes)


def whiten(plane: Plane, probe: Probe) -> Evidence:
    """Filter a plane for a probe's template. Busy areas are damped; calm ones are not boosted."""
    field = plane.soft_field(_SOFT_NOISE) if probe.soft else plane.field
    stencil = precision_stencil(field, probe.blur)
    values = apply_stencil(plane.values, stencil)
    if plane.valid is not None:
        values *= plane.valid
    floor = plane.floor * float(np.linalg.norm(stencil))
    values *= np.float32(1 / max(robust.spread(robust.sample(values, plane.valid)), floor))
    if isinstance(probe.family, Boxes):  # as wide as the busy areas themselves
        return Evidence(np.clip(values, -_LIMIT, _LIMIT), stencil)

    energy = np.square(values)
    np.minimum(energy, np.float32(_LIMIT**2), out=energy)
    local = blur(cell_means(energy, _LOCAL_CELL), _LOCAL_SIGMA, "symmetric")
    values *= enlarge(np.maximum(local, 1) ** np.float32(-0.5), _LOCAL_CELL, values.shape)
    return Evidence(values, stencil)
