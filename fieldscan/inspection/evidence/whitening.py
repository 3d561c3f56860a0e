"""The smoother's output z = Q y on a plane, scaled to unit spread everywhere."""

from dataclasses import dataclass, field, replace

import numpy as np

from fieldscan.inspection.evidence.borders import OUTERMOST_DAMPING
from fieldscan.inspection.fields.planes import Plane
from fieldscan.inspection.preparation.framing import Framing
from fieldscan.inspection.resampling import (
    blur,
    cell_energies,
    cell_means,
    cell_sizes,
    enlarge,
    ranges,
)
from fieldscan.models import robust
from fieldscan.models.steady import apply_stencil, precision_stencil

# The soft model's noise, as a share of the plane's variance. Without it a blurred photograph is
# whitened until only its compression noise is left. That noise is fine, so coarse planes need less.
_SOFT_NOISE = {"level/1": 1.0, "level/2": 0.3, "level/4": 0.15, "level/8": 0.15}
_OTHER_NOISE = 0.4
# The local spread is a mean over cells of this many sites, smoothed over this many cells.
_LOCAL_CELL, _LOCAL_SIGMA = 8, 3.0
# No site adds more than this many deviations to a spread or a patch: a flaw must not hide itself,
# nor a speck pass for a patch.
_LIMIT = 2.2
# A step of up to this many times the median is texture; only the rest is an edge. A part that was
# cut out has no calm backdrop to keep that median low, so it takes the second.
_USUAL_STEPS, _PART_STEPS = 2.0, 1.0
_SIZE_TO_SPREAD = np.float32(np.sqrt(np.pi / 2))


@dataclass(frozen=True)
class Template:
    """How a plane is filtered for a family of shapes.

    Attributes
    ----------
    name
        Names its views in model files.
    soft
        Whether the finest detail is distrusted, as suits all but the thinnest flaws.
    blur
        The softness of a flaw's edges, in sites.
    wide
        Whether the shapes are as wide as busy areas are, so that those must not be damped.
    stripes
        Whether a stripe across the image would add up to a shape, and is taken out.
    """

    name: str = "plain"
    soft: bool = True
    blur: float = 0.0
    wide: bool = False
    stripes: bool = False


# Real flaws have soft edges.
SOFT = Template("soft", blur=0.8, stripes=True)
SHARP = Template("sharp", soft=False, stripes=True)
WIDE = Template("wide", wide=True, stripes=True)


@dataclass(frozen=True)
class Evidence:
    """The values of z, zero where the plane is not inspected, and the stencil that gave them.

    The stencil is scaled like the values, so its centre is what a unit flaw in one site adds to z.
    A site is `cell` pixels wide. `border` [side, depth] is the excess spread near the frame.
    `weight` is the mean factor by which edges were damped. `plane` is what was filtered.
    Grey levels that are searched as they are have the least noise `floor`.
    """

    values: np.ndarray
    stencil: np.ndarray
    cell: int
    # The least damping of a path along the outermost pixels.
    outermost: float = field(default=OUTERMOST_DAMPING, kw_only=True)
    border: np.ndarray = field(default_factory=lambda: np.ones((4, 1)))
    weight: float = 1.0
    plane: Plane | None = None
    floor: float = 0.0


def whiten(name: str, plane: Plane, template: Template, coarser: Plane | None = None) -> Evidence:
    """Filter a plane for a template. Busy areas are damped; calm ones are not boosted.

    Given the next `coarser` plane, calm areas are boosted too, and edges are damped.
    """
    noise = plane.soft_noise(_SOFT_NOISE.get(name, _OTHER_NOISE)) if template.soft else 0.0
    if not template.soft and plane.framing is Framing.TURNED:
        # Turning scatters a hairline's finest detail, which is all that the filter would keep.
        noise = plane.field.process_variance
    stencil = precision_stencil(plane.field, template.blur, noise)
    values = apply_stencil(plane.values, stencil)
    if plane.valid is not None:
        values *= plane.valid
    floor = plane.floor * float(np.linalg.norm(stencil))
    if coarser is not None:
        return _by_own_spread(Evidence(values, stencil, plane.cell), plane, coarser, floor)
    spread = max(robust.spread(robust.sample(values, plane.valid)), floor)
    stencil /= spread
    if template.wide:
        return Evidence(np.clip(values / np.float32(spread), -_LIMIT, _LIMIT), stencil, plane.cell)

    energy = cell_energies(values, _LOCAL_CELL, _LIMIT * spread)
    local = np.maximum(blur(energy, _LOCAL_SIGMA, "symmetric"), np.float32(spread**2))
    values *= enlarge(1 / np.sqrt(local), _LOCAL_CELL, values.shape)
    return Evidence(values, stencil, plane.cell)


def _by_own_spread(evidence: Evidence, plane: Plane, coarser: Plane, floor: float) -> Evidence:
    """Divide z by its spread at each place: the local roughness, and what edges leak into it.

    An edge shows on the `coarser` plane as much as it does in z, and a thin scratch hardly at all.
    """
    values = evidence.values
    local = _SIZE_TO_SPREAD * cell_sizes(values, _LOCAL_CELL)
    local = blur(local, 1.0, "symmetric")
    if plane.valid is not None:
        share = cell_means(plane.valid.astype(np.float32), _LOCAL_CELL)
        local /= np.maximum(blur(share, 1.0, "symmetric"), 0.05)
    local = enlarge(np.maximum(local, np.float32(floor)), _LOCAL_CELL // 2, coarser.values.shape)
    steps = ranges(coarser.values)
    times = _PART_STEPS if plane.framing.is_part else _USUAL_STEPS
    usual = times * robust.median(robust.sample(steps, coarser.valid))
    leak = np.maximum(steps - np.float32(usual), 0) * np.float32(evidence.stencil.max())
    scale = 1 / np.sqrt(local**2 + leak**2)
    values *= enlarge(scale, 2, values.shape)
    return replace(evidence, weight=float((scale * local).mean()))
