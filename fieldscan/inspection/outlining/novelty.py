"""Where the good images fail to explain a tile, as one map to outline from."""

from collections.abc import Iterable, Mapping

import numpy as np

from fieldscan.inspection.calibration.tails import Tail
from fieldscan.inspection.evidence.borders import damp_frame
from fieldscan.inspection.evidence.views import Views
from fieldscan.inspection.evidence.whitening import Template
from fieldscan.inspection.resampling import blur, stretch
from fieldscan.inspection.search.family import Probe
from fieldscan.inspection.search.novelty import novelty_of
from fieldscan.inspection.squares import erode

# Novelty is smoothed over this share of the width at which good images' peaks were measured.
_SHARPER = 0.4
# Beyond this many deviations it counts only by its log, so that a glint does not spill over.
_KNEE = 8.0
# What this share of the image stays below is the lot's own novelty, and no flaw's.
_LOT_QUANTILE = 0.3
# A good image's peak counts as so many deviations higher than it is, for the sharper smoothing.
_MARGIN = 0.5
# A cell is novel from this share of a good image's usual peak, plus this share of the tile's own.
_SHARE_OF_USUAL, _SHARE_OF_PEAK = 0.55, 0.33
# The second keeps out a peak's halo. But if the peak is this high, what exceeds this level over
# this share of the inspected pixels is no halo.
_PLAIN, _LEVEL, _WIDE = 1.4, 0.7, 1 / 3


def novelty_map(
    views: Views, probes: Iterable[Probe], tails: Mapping[str, Tail], grid: tuple[int, ...]
) -> np.ndarray | None:
    """The mean of the built-in and the pretrained novelty, with 1 for a good image's usual peak."""
    maps = []
    for probe in probes:
        if (sigma := probe.family.outlines) is None or probe.channel(1) not in tails:
            continue
        if (cells := views(probe.plane, Template())) is None:
            continue
        values = damp_frame(cells.values, cells.border)
        values = blur(_KNEE * np.arcsinh(values / _KNEE), _SHARPER * sigma, "symmetric")
        values -= max(float(np.quantile(values, _LOT_QUANTILE)), 0)
        usual = max(novelty_of(tails[probe.channel(1)].level), 0) + _MARGIN
        maps.append(stretch(values / usual, grid))
    return np.mean(maps, axis=0) if maps else None


def levels_of(novelty: np.ndarray, valid: np.ndarray | None) -> np.ndarray:
    """A `novelty_map` in multiples of the level from which a cell is novel."""
    seen = 1.0 if valid is None else valid.mean()
    peak = float(erode(novelty, 3).max())  # one glint must not raise the level for a whole fold
    is_wide = peak > _PLAIN and np.mean(novelty > _LEVEL) > _WIDE * seen
    least = _LEVEL if is_wide else _SHARE_OF_USUAL + _SHARE_OF_PEAK * max(peak, 0)
    return (novelty / least).astype(np.float32)
