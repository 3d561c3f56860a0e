"""Measure how well flaws are found and outlined on a labelled set."""

from fieldscan.evaluate.run import evaluate_set

__all__ = ["evaluate_set"]
