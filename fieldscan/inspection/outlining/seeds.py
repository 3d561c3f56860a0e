"""The detected shapes that the outlining starts from.

One flaw excites many channels, lends its evidence to every shape that crosses it, and has a halo
of the other sign once it is whitened. So a line or a spot must count by what lies clear of the
stronger ones.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from fieldscan.inspection.flaws import Flaw, bounding_box
from fieldscan.inspection.outlining.tracing import Tracer
from fieldscan.inspection.search.candidates import Candidate
from fieldscan.inspection.search.family import Sites
from fieldscan.inspection.shapes.runs import best_run
from fieldscan.inspection.squares import dilate
from fieldscan.tiling import grow

# A flaw lends its evidence within so many pixels, and its halo is so many sites wide.
_ECHO, _HALO = 2, 2
# A stretch that loses so many nats is sound surface between two flaws.
_BRIDGE = 20.0
# A crack fades and branches. Within so many pixels of a stronger one, it may lack this surprise.
_GAP, _FADED = 12, 4.0


def seeds_of(
    tracer: Tracer,
    candidates: Sequence[Candidate],
    surprise: Callable[[str, float], float],
    threshold: float,
) -> list[Flaw]:
    """In pixels, and worst first. `surprise` takes a channel and a score."""
    rated = [
        (surprise(shape.channel, part.score) if rank else whole, part)
        for shape in candidates
        if shape.rows.size and (whole := surprise(shape.channel, shape.score)) >= threshold - _FADED
        for rank, part in enumerate(sorted(_parts(shape), key=lambda part: -part.score))
    ]
    seeds, drawn = [], {sign: np.zeros(tracer.shape, bool) for sign in (-1, 0, 1)}

    def counts(shape: Candidate, value: float) -> bool:
        sign, sites, family = shape.flaw_sign, tracer.centres(shape), shape.probe.family
        near = [
            _near(mask, *sites, _ECHO if key == sign else _HALO * shape.cell)
            for key, mask in drawn.items()
        ]
        if (lent := np.any(near, axis=0)).any():
            own = float(np.delete(shape.gains, shape.pieces[lent]).sum())
            value = surprise(shape.channel, own) if own > 0 else -np.inf
        may_fade = family.sites is Sites.LINE and family.template.soft
        return value >= threshold - _FADED * (may_fade and _near(drawn[sign], *sites, _GAP).any())

    # A chip is exact, and its edge is a line.
    for value, shape in sorted(rated, key=lambda each: (each[1].probe.feature != "chip", -each[0])):
        sign, feature = shape.flaw_sign, shape.probe.feature
        is_traced = shape.probe.family.sites in (Sites.LINE, Sites.SPOT)
        if counts(shape, value) if is_traced else value >= threshold:
            pixels = tracer.pixels(shape) if is_traced else tracer.covered(shape)
            drawn[sign][pixels] |= is_traced or feature == "chip"
            seeds.append(Flaw(*pixels, feature, sign, max(value, threshold), channel=shape.channel))
    return sorted(seeds, key=lambda seed: -seed.surprise)


def _parts(shape: Candidate) -> Iterator[Candidate]:
    """The search strings strong flaws together, if the way between them costs less than either."""
    (start, stop), count = best_run(-shape.gains), len(shape.gains)
    if start > 0 and stop < count and shape.gains[start:stop].sum() < -_BRIDGE:
        yield from _parts(shape.part(0, start))
        yield from _parts(shape.part(stop, count))
    else:
        yield shape


def _near(mask: np.ndarray, rows: np.ndarray, columns: np.ndarray, reach: int) -> np.ndarray:
    """Whether each of these pixels has the mask within so many."""
    box = grow(bounding_box(rows, columns), reach, mask.shape)
    if not mask[box].any():
        return np.zeros(len(rows), bool)
    return dilate(mask[box], 2 * reach + 1)[rows - box[0].start, columns - box[1].start]
