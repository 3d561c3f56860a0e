"""What good images teach the search: correlations, the frame's influence, and heavy tails."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

# A part's edge may lie near the frame in only a few images, so the frame is judged by a high
# quantile of them.
_FRAME_QUANTILE = 0.97
# The intensity that a family tests is raised until this share of good images has no piece more
# extreme than a Gaussian field would show.
_TAIL_QUANTILE = 0.75


@dataclass(frozen=True)
class Background:
    """Three tables. One image's measurements, and what `pool` makes of many, share this form.

    Attributes
    ----------
    correlations
        By plane: the correlation matrix of a site and its neighbours.
    frames
        By probe: the spread of the evidence by side and distance from the frame.
    tails
        By probe: [direction, sign, kind], the most extreme piece relative to a Gaussian field's.
    """

    correlations: Mapping[str, np.ndarray] = field(default_factory=dict)
    frames: Mapping[str, np.ndarray] = field(default_factory=dict)
    tails: Mapping[str, np.ndarray] = field(default_factory=dict)


def pool(images: Sequence[Background]) -> Background:
    """Combine the measurements of good images."""
    correlations = _stacked([image.correlations for image in images])
    frames = _stacked([image.frames for image in images])
    tails = _stacked([image.tails for image in images])
    return Background(
        {name: stack.mean(axis=0) for name, stack in correlations.items()},
        {name: frame_excess(_quantile(stack, _FRAME_QUANTILE)) for name, stack in frames.items()},
        {name: np.maximum(_quantile(stack, _TAIL_QUANTILE), 1) for name, stack in tails.items()},
    )


def frame_excess(spreads: np.ndarray) -> np.ndarray:
    """How many times wider the evidence spreads near each side than in the middle; at least 1."""
    middle = np.median(spreads[4:], axis=1, keepdims=True)
    return np.maximum(spreads[:4] / np.maximum(middle, 1), 1)


def _quantile(stack: np.ndarray, share: float) -> np.ndarray:
    """The value at `share` of the way up, rounded down, so that one flawed image cannot set it."""
    return np.sort(stack, axis=0)[int(share * (len(stack) - 1))]


def _stacked(tables: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    names = sorted({name for table in tables for name in table})
    return {name: np.stack([table[name] for table in tables if name in table]) for name in names}
