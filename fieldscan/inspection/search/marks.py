"""Solid white or dark areas with a sharp rim. Glare and shadows fade; paint and holes do not."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from fieldscan.inspection.evidence.whitening import Evidence, Template
from fieldscan.inspection.preparation.glare import white_level
from fieldscan.inspection.search.candidates import Candidate, Search
from fieldscan.inspection.search.family import Family, Probe
from fieldscan.inspection.search.stains import DEPTH_SCORE, LEAST_DEPTH
from fieldscan.inspection.squares import erode

# Every so many pixels are looked at. A rim is so many of them wide.
_STRIDE, _RIM = 2, 2
# An area has at least this many inner sites for each on its rim. A glint is more ragged.
_SOLID = 0.2
# Compression leaves white this far below its level. Dark is this far below the levelled log grey.
_NEARLY_WHITE, _DARK = 0.98, -0.35
_NONE = np.empty((2, 0), int), np.empty(0)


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

        places, steps = _NONE
        if sign < 0 or white is not None:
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
        if self.at_frame and not (mask[[0, -1]].any() or mask[:, [0, -1]].any()):
            return _NONE
        if not mask.any() or not (inner := np.flatnonzero(erode(mask, 3))).size:
            return _NONE
        labels, count = ndimage.label(mask)
        framed = np.zeros(count + 1, bool)
        framed[labels[[0, -1]]] = framed[labels[:, [0, -1]]] = True
        rims = np.array(np.nonzero(mask & ~erode(mask, 3)))
        rims = rims[:, ((rims.T >= _RIM) & (np.subtract(mask.shape, _RIM) > rims.T)).all(axis=1)]
        owners, ratios = [], []
        for step in np.array([[[0], [1]], [[1], [0]], [[0], [-1]], [[-1], [0]]]):
            rim = rims[:, ~mask[tuple(rims + step)]]
            darker, brighter = (grey[tuple(rim + _RIM * step)], grey[tuple(rim - step)])[::sign]
            owners.append(labels[tuple(rim)])
            ratios.append(np.nan_to_num(darker / np.maximum(brighter, np.float32(1e-30)), nan=1))
        owner, ratio = np.concatenate(owners), np.concatenate(ratios)
        names, places = labels.ravel()[inner], np.zeros(count + 1, int)
        places[names] = inner
        solid, lengths = (np.bincount(each, minlength=count + 1) for each in (names, owner))
        wanted = (framed == self.at_frame) & (lengths > 0) & (solid >= _SOLID * lengths)
        ranks = (np.cumsum(lengths) - lengths // 4 - 1)[wanted]
        steps = 1 - ratio[np.lexsort((ratio, owner))[ranks]]
        return np.array(np.unravel_index(places[wanted], mask.shape)), steps
