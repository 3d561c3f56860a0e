"""All that a scan needs to know about a surface."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fieldscan.inspection.calibration.p_values import Calibration
from fieldscan.inspection.evidence.norms import Norms
from fieldscan.inspection.expecting.album import Album
from fieldscan.inspection.fields.diagnostics import Profile
from fieldscan.inspection.fields.memory import Memory
from fieldscan.inspection.locating.part import Part, framing_of
from fieldscan.inspection.preparation.framing import Framing
from fieldscan.inspection.preparation.overview import Overview, overview_of
from fieldscan.inspection.search.channels import UNAIDED
from fieldscan.inspection.search.family import Probe
from fieldscan.inspection.teaching.teaching import Teaching


@dataclass(frozen=True)
class Detector:
    """What `fit` learns. The defaults stand for no good images: each image is its own background.

    Attributes
    ----------
    polarity
        The flaws that the calibration is for.
    smallest_hole
        None if the part fills the frame. Otherwise, the cells that an area like the backdrop needs
        to count as a hole which belongs in the part.
    memory
        None also for a model of format 1, whose field has one law everywhere.
    usual_share
        The share of a typical good image, or of its ROI, that can be inspected.
    probes
        What it may search. A file does not name them, since its tails do.
    chosen_threshold
        The threshold, if it was given as a score. `false_alarm` then follows from it.
    aligns_lines
        Whether good height maps had scan lines at different heights. If not, a step is a flaw.
    teaching
        What flawed examples taught, if there were any.
    least_extent
        The `Overview.extent` of the smallest good image; 0 if that is not known.
    part
        If it locates parts. All else then describes the upright part, and not the frame.
    album
        Pictures of the good images, unless they show a plain texture.
    expects_all
        Whether the expected image is wanted everywhere, and not only around flaws.
    """

    false_alarm: float = 0.05
    polarity: str = "both"
    smallest_hole: float | None = math.inf
    norms: Norms = field(default_factory=Norms)
    calibration: Calibration = field(default_factory=Calibration)
    profile: Profile | None = None
    memory: Memory | None = None
    usual_share: float = 1.0
    chosen_threshold: float | None = None
    probes: tuple[Probe, ...] = UNAIDED
    aligns_lines: bool = False
    teaching: Teaching | None = None
    least_extent: float = 0.0
    part: Part | None = None
    album: Album | None = None
    expects_all: bool = False

    @cached_property
    def threshold(self) -> float:
        if self.chosen_threshold is not None:
            return self.chosen_threshold
        return self.calibration.threshold(self.false_alarm)

    def at(self, false_alarm: float | None, threshold: float | None) -> "Detector":
        """The same detector at this rate or at this threshold, if either is given."""
        if threshold is not None:
            rate = min(self.calibration.p_value(threshold), 1 - 1e-9)
            return replace(self, false_alarm=rate, chosen_threshold=float(threshold))
        if false_alarm is not None:
            return replace(self, false_alarm=float(false_alarm), chosen_threshold=None)
        return self

    def overview(self, pixels: Any, roi: np.ndarray | None) -> Overview:
        """Of an image that it learns from."""
        return overview_of(pixels, roi, self.smallest_hole, self.heights, framing=self.framing)

    @property
    def framing(self) -> Framing:
        return framing_of(self.part)

    @property
    def heights(self) -> bool | None:
        """Whether the good images were heights; None if that is not known."""
        return None if self.memory is None else self.memory.scale.pedestal is None
