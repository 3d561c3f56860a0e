"""Flaws of known shape and intensity, planted in simulated fields or in real images."""

from fieldscan.synthetic.flaws import Flaws, plant
from fieldscan.synthetic.labelled import plant_set, simulate_set
from fieldscan.synthetic.shapes import flaw_mask

__all__ = ["Flaws", "flaw_mask", "plant", "plant_set", "simulate_set"]
