"""Solid white or dark areas with a sharp rim. Glare and shadows fade; paint and holes do not."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from fieldscan.inspection.evidence.whitening import Evidence, Template
from fieldscan.inspection.preparation.glare import white_level
from fieldscan.inspection.search.candidates import Candidate, Search
from fieldscan.inspection.search.family import Family, Probe
from fieldscan.inspection.search.stains import DEPTH_SCORE, LEAST_DEPTH

# Every so many pixels are looked at. A rim is so many of them wide.
_STRIDE, _RIM = 2, 2
# An area has at least this many inner sites for each on its rim. A glint is more ragged.
_SOLID = 0.2
# Compression leaves white this far below its level. Dark is this far below the levelled log grey.
_NEARLY_WHITE, _DARK = 0.98, -0.35


class Marks(Family):
    """An area's score is the relative step that three quarters of its rim make.

    Areas `at_frame` are a family of their own, since many a good part has such an edge.
    """

    template, usual, outlines_itself = Template(), (14.0, 4.0), True

    def __init__(self, name: str, at_frame: bool) -> None:
        self.name, self.at_frame = name, at_frame

    def search(
        self,
        probe: Probe,
        evidence: Evidence,
        signs: Sequence[int],
        extremes: np.ndarray | None,
        beam_width: int,
    ) -> Iterator[Search]:
        return (self._search(probe, evidence, sign) for sign in signs)

    def _search(self, probe: Probe, evidence: Evidence, sign: int) -> Search:
        assert evidence.plane is not None
        grey, level = evidence.values, evidence.plane.values
        white = white_level(grey[::_STRIDE, ::_STRIDE]) if sign > 0 else None

        def marked(stride: int) -> np.ndarray:
            some = (slice(None, None, stride),) * 2
            return (
                level[some] < _DARK if sign < 0 else grey[some] >= _NEARLY_WHITE * (white or np.inf)
            )

        places, steps = self._areas(marked(_STRIDE), grey[::_STRIDE, ::_STRIDE], sign)
        scores = DEPTH_SCORE * steps

        def shapes(floor: float) -> list[Candidate]:
            if not (chosen := np.flatnonzero(scores >= floor)).size:
                return []
            labels, _ = ndimage.label(marked(1), np.ones((3, 3)))
            areas = (labels == labels[tuple(_STRIDE * places[:, index])] for index in chosen)
            return [
                Candidate.whole(probe, sign, scores[index], *np.nonzero(area))
                for index, area in zip(chosen, areas, strict=True)
            ]

        return Search(probe, sign, float(scores.max(initial=DEPTH_SCORE * LEAST_DEPTH)), shapes)

    def _areas(
        self, mask: np.ndarray, grey: np.ndarray, sign: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """[axis, area] a place in each area, and the steps."""
        cores = mask[:-2] & mask[1:-1] & mask[2:]
        cores = cores[:, :-2] & cores[:, 1:-1] & cores[:, 2:]
        if not cores.any():
            return np.empty((2, 0), int), np.empty(0)
        labels, count = ndimage.label(mask)
        framed = np.zeros(count + 1, bool)
        framed[labels[[0, -1]]] = framed[labels[:, [0, -1]]] = True
        owners, ratios = [], []
        for turns in range(4):
            inside, values, names = (np.rot90(each, turns) for each in (mask, grey, labels))
            rim = inside[1:-_RIM] > inside[2 : 1 - _RIM]
            darker, brighter = (values[1 + _RIM :][rim], values[: -1 - _RIM][rim])[::sign]
            owners.append(names[1:-_RIM][rim])
            ratios.append(np.nan_to_num(darker / np.maximum(brighter, np.float32(1e-30)), nan=1))
        owner, ratio = np.concatenate(owners), np.concatenate(ratios)
        inner = np.flatnonzero(np.pad(cores, 1))
        found, first, solid = np.unique(labels.ravel()[inner], True, False, True)
        rims = np.bincount(owner, minlength=count + 1)
        wanted = (framed[found] == self.at_frame) & (rims[found] > 0)
        wanted &= solid >= _SOLID * rims[found]
        ranks = (np.cumsum(rims) - rims // 4 - 1)[found[wanted]]
        steps = 1 - ratio[np.lexsort((ratio, owner))[ranks]]
        return np.array(np.unravel_index(inner[first[wanted]], mask.shape)), steps
