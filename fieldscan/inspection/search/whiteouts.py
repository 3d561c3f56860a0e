"""White areas with a sharp rim. Glare fades out; paint, a label or a hole to the light does not."""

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
# Compression leaves white this far below its level.
_NEARLY_WHITE = 0.98


class Whiteouts(Family):
    """An area's score is the step that three quarters of its rim make, as a share of white.

    Areas `at_frame` are a family of their own, since many a good part glints along its edge.
    """

    template, usual = Template(), (14.0, 4.0)
    outlines_itself, signs = True, (1,)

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
        grey = evidence.values
        white = white_level(grey[::_STRIDE, ::_STRIDE])
        places, steps = np.empty((2, 0), int), np.empty(0)
        if white is not None:
            places, steps = self._areas(grey[::_STRIDE, ::_STRIDE], white)
        scores = DEPTH_SCORE * steps

        def shapes(floor: float) -> list[Candidate]:
            if white is None or not (chosen := np.flatnonzero(scores >= floor)).size:
                return []
            labels, _ = ndimage.label(grey >= _NEARLY_WHITE * white, np.ones((3, 3)))
            areas = (labels == labels[tuple(_STRIDE * places[:, index])] for index in chosen)
            return [
                Candidate.whole(probe, 1, scores[index], *np.nonzero(area))
                for index, area in zip(chosen, areas, strict=True)
            ]

        best = float(scores.max(initial=DEPTH_SCORE * LEAST_DEPTH))
        return (Search(probe, sign, best, shapes) for sign in signs)

    def _areas(self, grey: np.ndarray, white: float) -> tuple[np.ndarray, np.ndarray]:
        """[axis, area] a place in each area, and the steps."""
        mask = grey >= _NEARLY_WHITE * white
        cores = mask[:-2] & mask[1:-1] & mask[2:]
        cores = np.pad(cores[:, :-2] & cores[:, 1:-1] & cores[:, 2:], 1)
        if not cores.any():
            return np.empty((2, 0), int), np.empty(0)
        labels, count = ndimage.label(mask)
        framed = np.zeros(count + 1, bool)
        framed[labels[[0, -1]]] = framed[labels[:, [0, -1]]] = True
        owners, beyond = [], []
        for turns in range(4):
            inside, values, names = (np.rot90(each, turns) for each in (mask, grey, labels))
            rim = inside[:-_RIM] > inside[1 : 1 - _RIM]
            owners.append(names[:-_RIM][rim])
            beyond.append(np.nan_to_num(values[_RIM:][rim], nan=white))
        owner, outside = np.concatenate(owners), np.concatenate(beyond)
        inner = np.flatnonzero(cores)
        found, first, solid = np.unique(labels.ravel()[inner], True, False, True)
        rims = np.bincount(owner, minlength=count + 1)
        wanted = (framed[found] == self.at_frame) & (rims[found] > 0) & (solid >= _SOLID * rims[found])
        ranks = (np.cumsum(rims) - rims // 4 - 1)[found[wanted]]
        steps = 1 - outside[np.lexsort((outside, owner))[ranks]] / white
        return np.array(np.unravel_index(inner[first[wanted]], mask.shape)), steps
