"""All that a scan needs to know about a surface."""

import math
from dataclasses import dataclass, field

from fieldscan.inspection.calibration.p_values import Calibration
from fieldscan.inspection.evidence.norms import Norms
from fieldscan.inspection.fields.diagnostics import Profile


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
    """

    false_alarm: float = 0.05
    polarity: str = "both"
    smallest_hole: float | None = math.inf
    norms: Norms = field(default_factory=Norms)
    calibration: Calibration = field(default_factory=Calibration)
    profile: Profile | None = None

    @property
    def threshold(self) -> float:
        return self.calibration.threshold(self.false_alarm)
