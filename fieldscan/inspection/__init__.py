"""The scanner. Its folders are the stages of docs/method.md; other parts import from here."""

from fieldscan.inspection.calibration.p_values import images_needed
from fieldscan.inspection.detection import EXACT_FROM
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.expecting.patches import patched
from fieldscan.inspection.flaws import Flaw, join
from fieldscan.inspection.frames import scan_frame
from fieldscan.inspection.learning.copies import pixel_digest
from fieldscan.inspection.measurement.table import Scale, to_dataset
from fieldscan.inspection.options import Options
from fieldscan.inspection.preparation.backdrop import Backdrop, find_backdrop
from fieldscan.inspection.preparation.levelling import CELL
from fieldscan.inspection.preparation.values import to_grey
from fieldscan.inspection.resampling import cell_means
from fieldscan.inspection.scanning import scan_image
from fieldscan.inspection.search.family import POLARITIES
from fieldscan.inspection.search.scoring import BEAM_WIDTH
from fieldscan.inspection.verdict import Findings, Limits, Verdict, judge

__all__ = [
    "BEAM_WIDTH",
    "CELL",
    "EXACT_FROM",
    "POLARITIES",
    "Backdrop",
    "Detector",
    "Findings",
    "Flaw",
    "Limits",
    "Options",
    "Scale",
    "Verdict",
    "cell_means",
    "find_backdrop",
    "images_needed",
    "join",
    "judge",
    "patched",
    "pixel_digest",
    "scan_frame",
    "scan_image",
    "to_dataset",
    "to_grey",
]
