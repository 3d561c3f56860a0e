"""What good images teach the search: correlations, the frame's influence, and heavy tails."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fieldscan.inspection.evidence.borders import frame_excess

# A part's edge may lie near the frame in only a few images, and so may a stripe across it. Both are
# judged by a high quantile of the images.
_FRAME_QUANTILE, _STRIPE_QUANTILE = 0.97, 0.9


@dataclass(frozen=True)
class Norms:
    """Five tables. One image's measurements, and what `pool` makes of many, share this form.

    Attributes
    ----------
    correlations
        By plane: the correlation matrix of a site and its neighbours.
    frames
        By view: the spread of the evidence by side and distance from the frame.
    stripes
        By view: the size of the stripes down columns and along rows.
    extremes
        By probe: its family's `extremes`, such as the best piece relative to a Gaussian field's.
    places
        By view: the weight of z in each cell of an upright part, if good parts agree by place.
    """

    correlations: Mapping[str, np.ndarray] = field(default_factory=dict)
    frames: Mapping[str, np.ndarray] = field(default_factory=dict)
    stripes: Mapping[str, np.ndarray] = field(default_factory=dict)
    extremes: Mapping[str, np.ndarray] = field(default_factory=dict)
    places: Mapping[str, np.ndarray] = field(default_factory=dict)


def pool(images: Sequence[Norms], pools: Mapping[str, Callable[[np.ndarray], np.ndarray]]) -> Norms:
    """Combine the measurements of good images. `pools` do so for each probe's extremes."""
    correlations = _stacked([image.correlations for image in images])
    frames = _stacked([image.frames for image in images])
    stripes = _stacked([image.stripes for image in images])
    extremes = _stacked([image.extremes for image in images])
    return Norms(
        {name: stack.mean(axis=0) for name, stack in correlations.items()},
        {name: frame_excess(quantile(stack, _FRAME_QUANTILE)) for name, stack in frames.items()},
        {name: quantile(stack, _STRIPE_QUANTILE) for name, stack in stripes.items()},
        {name: pools[name](stack) for name, stack in extremes.items()},
    )


def quantile(stack: np.ndarray, share: float) -> np.ndarray:
    """The value at `share` of the way up, rounded down, so that one flawed image cannot set it."""
    return np.sort(stack, axis=0)[int(share * (len(stack) - 1))]


def _stacked(tables: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    names = sorted({name for table in tables for name in table})
    return {name: np.stack([table[name] for table in tables if name in table]) for name in names}
