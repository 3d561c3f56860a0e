"""The smoother's output z = Q y on a plane, scaled to unit spread everywhere."""

from dataclasses import dataclass

import numpy as np

from fieldscan.inspection.channels import Probe
from fieldscan.inspection.planes import Plane
from fieldscan.inspection.resampling import blur, cell_energies, enlarge
from fieldscan.models import robust
from fieldscan.models.steady import apply_stencil, precision_stencil
from fieldscan.search.boxes import Boxes

# The soft model's noise, as a share of the plane's variance. Without it a blurred photograph is
# whitened until only its compression noise is left. That noise is fine, so coarse planes need less.
_SOFT_NOISE = {"level/1": 1.0, "level/2": 0.3, "level/4": 0.15, "level/8": 0.15}
_OTHER_NOISE = 0.4
# The local spread is a mean over cells of this many sites, smoothed over this many cells.
_LOCAL_CELL, _LOCAL_SIGMA = 8, 3.0
# No site adds more than this many deviations to a spread or a patch: a flaw must not hide itself,
# nor a speck pass for a patch.
_LIMIT = 2.2


@dataclass(frozen=True)
class Evidence:
    """The values of z, zero where the plane is not inspected, and the stencil that gave them.

    The stencil is scaled like the values, so its centre is what a unit flaw in one site adds to z.
    """

    values: np.ndarray
    stencil: np.ndarray


def whitening(probe: Probe) -> tuple[object, ...]:
    """Probes that agree in this can share their evidence."""
    return probe.plane, probe.soft, probe.blur, isinstance(probe.family, Boxes)


def whiten(plane: Plane, probe: Probe) -> Evidence:
    """Filter a plane for a probe's template. Busy areas are damped; calm ones are not boosted."""
    noise = _SOFT_NOISE.get(probe.plane, _OTHER_NOISE)
    field = plane.soft_field(noise) if probe.soft else plane.field
    stencil = precision_stencil(field, probe.blur)
    values = apply_stencil(plane.values, stencil)
    if plane.valid is not None:
        values *= plane.valid
    floor = plane.floor * float(np.linalg.norm(stencil))
    spread = max(robust.spread(robust.sample(values, plane.valid)), floor)
    stencil /= spread
    if isinstance(probe.family, Boxes):  # as wide as the busy areas themselves
        return Evidence(np.clip(values / np.float32(spread), -_LIMIT, _LIMIT), stencil)

    energy = cell_energies(values, _LOCAL_CELL, _LIMIT * spread)
    local = np.maximum(blur(energy, _LOCAL_SIGMA, "symmetric"), np.float32(spread**2))
    values *= enlarge(1 / np.sqrt(local), _LOCAL_CELL, values.shape)
    return Evidence(values, stencil)
