"""`fit` and `scan`: the one pipeline behind the commands, the Python API and the notebooks."""

from fieldscan.api.fitting import fit
from fieldscan.api.model import Model, load_model
from fieldscan.api.scanning import SELF_CALIBRATION_NOTICE, scan

__all__ = ["SELF_CALIBRATION_NOTICE", "Model", "fit", "load_model", "scan"]
