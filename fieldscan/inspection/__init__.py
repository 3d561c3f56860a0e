"""The scanner. Its folders are the stages of docs/method.md; other parts import from here."""

from fieldscan.inspection.calibration import images_needed
from fieldscan.inspection.channels import POLARITIES
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.flaws import Flaw, join
from fieldscan.inspection.result import Limits, Scale, to_dataset
from fieldscan.inspection.scanning import BEAM_WIDTH, Findings, Options, scan_image
from fieldscan.inspection.surface import to_grey

__all__ = [
    "BEAM_WIDTH",
    "POLARITIES",
    "Detector",
    "Findings",
    "Flaw",
    "Limits",
    "Options",
    "Scale",
    "images_needed",
    "join",
    "scan_image",
    "to_dataset",
    "to_grey",
]
