"""The tail that a channel is assumed to have when no good image has shown it."""

import math

from fieldscan.inspection.calibration.tails import Tail
from fieldscan.inspection.search.candidates import Search
from fieldscan.inspection.search.family import Probe

# `Family.usual` is for clean photographs of this area, whose tails have about this shape.
_MEGAPIXELS, _SHAPE = 0.13, 0.2
# Compression and the colour filters of a camera leave colour planes with far heavier tails.
_USUAL_COLOUR = (50.0, 15.0)


def assumed_tail(search: Search, megapixels: float) -> Tail:
    """The tail for a search of an image or tile of this area."""
    probe = search.probe
    if (gauged := probe.family.assumed(search.maps, megapixels)) is not None:
        return Tail(*gauged, _SHAPE, math.log(2) / megapixels)
    return usual_tail(probe)


def usual_tail(probe: Probe) -> Tail:
    """The tail for a probe that cannot gauge it on the image."""
    usual = _USUAL_COLOUR if probe.feature == "colour" else probe.family.usual
    return Tail(*usual, _SHAPE, math.log(2) / _MEGAPIXELS)
