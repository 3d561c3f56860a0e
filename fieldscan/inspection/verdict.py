"""The one place where findings become `clean` or `defective`, or turn out to be neither."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldscan.doubts import Doubt
from fieldscan.errors import FieldscanError
from fieldscan.inspection.expecting.patches import Patch
from fieldscan.inspection.flaws import Flaw
from fieldscan.inspection.measurement.geometry import geometry

# An image is not called clean on less than this share of it, or of what good images show.
_LEAST_SHARE = 1 / 3
# Flaws with less than this share of the area cannot be why an image lacks what good ones show.
_SPECKS = 0.05


@dataclass(frozen=True)
class Limits:
    """A flaw below any of these is tolerated. Sizes are in pixels, or in a `Scale`'s unit."""

    min_length: float | None = None
    min_area: float | None = None
    min_contrast: float | None = None

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            number = isinstance(limit, numbers.Real) and not isinstance(limit, bool)
            if limit is not None and not (number and 0 <= limit < math.inf):
                raise FieldscanError(f"{name} must be a number, zero or more, not {limit!r}")

    def tolerate(self, length: float, area: float, contrast: float, gross: bool) -> bool:
        """Whether such a flaw is too small or too faint to count."""
        return not gross and (
            length < (self.min_length or 0)
            or area < (self.min_area or 0)
            or contrast < (self.min_contrast or 0)
        )


@dataclass(frozen=True)
class Item:
    """A part of a frame: its middle, its degrees anticlockwise, its size against the good parts'.

    Its `score` is NaN if it was not inspected.
    """

    row: float
    column: float
    angle: float
    scale: float
    score: float


@dataclass(frozen=True, eq=False)
class Findings:
    """What a search has shown of an image, before any limits.

    Attributes
    ----------
    flaws
        Those beyond the threshold, worst first.
    maps
        Makes the arrays `inspected` and `surprise`.
    inspected, usual_share
        The share of the image, or of its ROI, that was inspected, and that of a good image.
    missing
        All that was inspected, as one flaw, if the image lacks what every good one shows.
    plainly_missing
        Whether it lacks far more than another lot would, so that specks must not hide it.
    items
        The parts in reading order, if they were sought.
    upright
        The worst of them as it was inspected, if any was.
    patches
        The expected image, around the flaws at least.
    """

    shape: tuple[int, int]
    score: float
    flaws: Sequence[Flaw]
    doubts: Sequence[Doubt]
    maps: Callable[[], dict[str, Any]]
    inspected: float
    usual_share: float
    missing: Flaw | None = None
    plainly_missing: bool = False
    items: Sequence[Item] | None = None
    upright: np.ndarray | None = None
    patches: Sequence[Patch] = ()


@dataclass(frozen=True)
class Verdict:
    """The flaws that count, worst first and with no pixel in two, and how many were tolerated.

    `shortfall` says why the image cannot be clean even without flaws, or is empty.
    """

    flaws: list[Flaw]
    tolerated: int
    shortfall: str
    items: Sequence[Item] | None = None

    @property
    def status(self) -> str:
        return "defective" if self.flaws else "error" if self.shortfall else "clean"

    @property
    def item_statuses(self) -> list[str]:
        flawed = {flaw.item for flaw in self.flaws}
        return [
            "error" if math.isnan(item.score) else "defective" if number in flawed else "clean"
            for number, item in enumerate(self.items or (), start=1)
        ]


def judge(found: Findings, limits: Limits, spacing: tuple[float, float] = (1.0, 1.0)) -> Verdict:
    """Apply the limits to flaws on pixels of this (height, width)."""
    taken = np.zeros(found.shape, bool)
    kept: list[Flaw] = []
    tolerated = 0

    def keep(flaw: Flaw) -> None:
        nonlocal tolerated
        # Where flaws cross, the pixels go to the worse one.
        if not (flaw := flaw.only(~taken[flaw.rows, flaw.columns])).rows.size:
            return
        length = geometry(flaw, spacing)[0].length if limits.min_length else 0.0
        if limits.tolerate(length, flaw.rows.size * math.prod(spacing), flaw.contrast, flaw.gross):
            tolerated += 1
        else:
            kept.append(flaw)
            taken[flaw.rows, flaw.columns] = True

    for flaw in found.flaws:
        keep(flaw)
    specks = _SPECKS * found.plainly_missing
    if found.missing is not None and np.count_nonzero(taken) <= specks * found.missing.rows.size:
        keep(found.missing)
        kept.insert(0, kept.pop())

    shortfall = ""
    if found.inspected < _LEAST_SHARE * found.usual_share:
        shortfall = (
            f"too little was inspected to call the image clean: {found.inspected:.0%} of it. If "
            "the rest is holes or backdrop by design, give an ROI, or fit a model on such images"
        )
    return Verdict(kept, tolerated, shortfall, found.items)
