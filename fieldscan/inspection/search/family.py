"""What a family of shapes must offer, and a probe: one family on one plane."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fieldscan.inspection.evidence.norms import quantile
from fieldscan.inspection.evidence.whitening import Evidence, Template
from fieldscan.inspection.fields.planes import COLOUR_PLANES, GREY, LEVEL_PLANES, RAW, SHADE

if TYPE_CHECKING:
    from fieldscan.inspection.search.candidates import Search

POLARITIES = {"both": (-1, 1), "dark": (-1,), "bright": (1,)}
# The intensity that a family tests is raised until this share of good images has no piece more
# extreme than a Gaussian field would show.
_EXTREMES_QUANTILE = 0.6


class Sites(Enum):
    """A shape's sites are a centre line, a peak, roughly an area, or exactly its pixels."""

    LINE = auto()
    SPOT = auto()
    AREA = auto()
    EXACT = auto()


@dataclass(frozen=True)
class Request:
    """What a family is asked to search.

    `extremes` is what good images gave for the family's method of that name. A best score below
    `floor` is of no interest, and may be given as zero.
    """

    probe: "Probe"
    evidence: Evidence
    signs: tuple[int, ...]
    extremes: np.ndarray | None
    beam_width: int
    floor: float = -math.inf


class Family(ABC):
    """A family of shapes. To add one, write a subclass and give it a plane in `channels`.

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
    glints
        Whether a glint, or the halo of a dark mark, can pass for one of its bright shapes.
    outlines
        If its planes tell how novel a cell must be to belong to a flaw: their smoothing, in cells.
    sites
        What the sites of its shapes say of a flaw's pixels.
    feature
        What sets its flaws apart, if they have no sign. Otherwise the plane tells.
    effect
        It is searched only for this `effect`; "add" stands for any.
    signs
        Whether it has dark shapes, bright ones or both.
    """

    name: str
    template = Template()
    usual = (14.0, 4.0)
    light_tail = False
    glints = True
    outlines: float | None = None
    sites = Sites.AREA
    feature: str | None = None
    effect = "add"
    signs: tuple[int, ...] = (-1, 1)

    @abstractmethod
    def search(self, request: Request) -> Iterator["Search"]:
        """Search for each sign."""

    def extremes(self, evidence: Evidence) -> np.ndarray | None:
        """What a good image shows that the search must allow for."""
        return None

    def pool(self, extremes: np.ndarray) -> np.ndarray:
        """What to allow for, from the `extremes` of each good image."""
        return np.maximum(quantile(extremes, _EXTREMES_QUANTILE), 1)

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
    """One family of shapes on one plane, and its log weight among the others."""

    plane: str
    family: Family
    weight: float = 0.0

    @cached_property
    def name(self) -> str:
        return f"{self.plane} {self.family.name}"

    @cached_property
    def feature(self) -> str:
        """What sets a flaw on this plane apart."""
        if self.family.feature:
            return self.family.feature
        if self.plane in (*LEVEL_PLANES, SHADE, GREY, RAW):
            return "brightness"
        return "colour" if self.plane in COLOUR_PLANES else "texture"

    def channel(self, sign: int) -> str:
        return self.name + (" +" if sign > 0 else " -")

    def signs(self, polarity: str) -> tuple[int, ...]:
        """The signs to search. Asking for dark or bright flaws rules out texture and colour."""
        if self.family.feature:
            return (1,)
        if self.feature != "brightness" and polarity != "both":
            return ()
        return tuple(sign for sign in POLARITIES[polarity] if sign in self.family.signs)
