"""What a family of shapes must offer, and a probe: one family on one plane."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fieldscan.inspection.evidence.whitening import Evidence, Template
from fieldscan.inspection.fields.planes import COLOUR_PLANES, GREY, LEVEL_PLANES, SHADE

if TYPE_CHECKING:
    from fieldscan.inspection.search.candidates import Search

POLARITIES = {"both": (-1, 1), "dark": (-1,), "bright": (1,)}


@dataclass(frozen=True)
class Request:
    """What a family is asked to search.

    `extremes` is what good images gave for the family's method of that name. A best score below
    `floor` is of no interest, and may be given as zero.
    """

    probe: "Probe"
    evidence: Evidence
    signs: Sequence[int]
    extremes: np.ndarray | None
    beam_width: int
    floor: float = -math.inf


class Family(ABC):
    """A family of shapes. To add one, write a subclass and give it a plane in `channels.PROBES`.

    Attributes
    ----------
    name
        Names its channels in model files.
    template
        How the plane is filtered for it.
    usual
        The median and the scale of its best score on clean photographs, for want of good images.
    light_tail
        Whether its scores are measured against the good images' own extremes, and so fall off fast.
    extremes_quantile
        The share of good images whose `extremes` it allows for.
    step
        Sites along one piece of a shape.
    is_line
        Whether a shape is a centre line, which the outline follows. Otherwise it is an area, whose
        contrast is the `peak_quantile` of its pixels.
    branches
        Whether faint shapes beside a flaw continue it.
    feature
        What sets its flaws apart, if they have no sign. Otherwise the plane tells.
    effect
        It is searched only for this `effect`; "add" stands for any.
    outlines_itself
        Whether a shape's sites are already the flaw's pixels.
    signs
        Whether it has dark shapes, bright ones or both.
    """

    name: str
    template = Template()
    usual = (14.0, 4.0)
    light_tail = False
    extremes_quantile = 0.6
    step = 1
    is_line = branches = outlines_itself = False
    feature: str | None = None
    effect = "add"
    signs: tuple[int, ...] = (-1, 1)
    peak_quantile = 0.75

    @abstractmethod
    def search(self, request: Request) -> Iterator["Search"]:
        """Search for each sign."""

    def extremes(self, evidence: Evidence) -> np.ndarray | None:
        """What a good image shows that the search must allow for."""
        return None

    def by_site(self, search: "Search") -> np.ndarray | None:
        """For the heat map: the score of a shape at each site, if shapes are that simple."""
        return None

    def assumed(
        self, maps: tuple[np.ndarray, ...], megapixels: float
    ) -> tuple[float, float] | None:
        """The median and scale of the best score, if the image's own `Search.maps` can tell."""
        return None


@dataclass(frozen=True)
class Probe:
    """One family of shapes on one plane.

    `priors` holds the log weights of the negative and the positive channel. They share out the
    false alarms that are allowed, and do not add to them.
    """

    plane: str
    family: Family
    # Glints, and the halo that whitening puts around a dark mark, make bright shapes less telling.
    priors: tuple[float, float] = (0.0, -1.5)

    @property
    def name(self) -> str:
        return f"{self.plane} {self.family.name}"

    @property
    def feature(self) -> str:
        """What sets a flaw on this plane apart."""
        if self.family.feature:
            return self.family.feature
        if self.plane in (*LEVEL_PLANES, SHADE, GREY):
            return "brightness"
        return "colour" if self.plane in COLOUR_PLANES else "texture"

    def channel(self, sign: int) -> str:
        return f"{self.name} {'+' if sign > 0 else '-'}"

    def signs(self, polarity: str) -> tuple[int, ...]:
        """The signs to search. Asking for dark or bright flaws rules out texture and colour."""
        if self.family.feature:
            return (1,)
        if self.feature != "brightness" and polarity != "both":
            return ()
        return tuple(sign for sign in POLARITIES[polarity] if sign in self.family.signs)
