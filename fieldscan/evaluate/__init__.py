"""Measure how well flaws are found: on a labelled set, or by planting them in good images."""

from fieldscan.evaluate.run import evaluate_set
from fieldscan.evaluate.sensitivity import measure_sensitivity

__all__ = ["evaluate_set", "measure_sensitivity"]
