"""Solid white or dark areas with a sharp rim. Glare and shadows fade; paint and holes do not."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from fieldscan.inspection.evidence.whitening import Evidence
from fieldscan.inspection.preparation.glare import white_level
from fieldscan.inspection.search.candidates import Candidate, Search
from fieldscan.inspection.search.family import Family, Probe, Request, Sites
from fieldscan.inspection.search.stains import DEPTH_SCORE, LEAST_DEPTH
from fieldscan.inspection.squares import erode

# Every so many pixels are looked at. A rim is so many of them wide.
_STRIDE, _RIM = 2, 2
# An area has at least this many inner sites for each on its rim. A glint is more ragged.
_SOLID = 0.2
# Compression leaves white this far below its level. Dark is this far below the levelled log grey.
_NEARLY_WHITE, _DARK = 0.98, -0.35
# A part may have so many marks of its own, with at least this step. Sizes vary by this factor.
_OWN, _OWN_STEP, _OWN_SIZE = 16, 0.2, 2.0


class _Areas(NamedTuple):
    """[axis, area] a site in each area, the step of each, and its number of sites."""

    places: np.ndarray = np.empty((2, 0), int)
    steps: np.ndarray = np.empty(0)
    sizes: np.ndarray = np.empty(0)


class Marks(Family):
    """An area's score is the relative step that three quarters of its rim make.

    Each hole or print that good parts have excuses one area of about its size. Areas `at_frame`
    are a family of their own, since many a good part has such an edge.
    """

    light_tail, glints, sites = True, False, Sites.EXACT

    def __init__(self, name: str, at_frame: bool) -> None:
        self.name, self.at_frame = name, at_frame

    def search(self, request: Request) -> Iterator[Search]:
        evidence = request.evidence
        own = np.zeros((2, 0)) if request.extremes is None else request.extremes
        return (
            self._search(request.probe, evidence, sign, own[int(sign > 0)])
            for sign in request.signs
        )

    def extremes(self, evidence: Evidence) -> np.ndarray:
        """[sign, rank]: the sizes of the largest marks, filled up with zeros."""
        own = np.zeros((2, _OWN))
        for row, sign in zip(own, (-1, 1), strict=True):
            areas = self._areas(evidence, sign)
            sizes = np.sort(areas.sizes[areas.steps >= _OWN_STEP])[::-1][:_OWN]
            row[: len(sizes)] = sizes
        return own

    def _search(self, probe: Probe, evidence: Evidence, sign: int, own: np.ndarray) -> Search:
        areas = self._areas(evidence, sign)
        scores = DEPTH_SCORE * areas.steps
        for size in own[own > 1] if scores.size else ():
            plain = scores >= DEPTH_SCORE * _OWN_STEP
            unlike = np.where(plain, np.abs(np.log(areas.sizes / size)), np.inf)
            if unlike.min() < np.log(_OWN_SIZE):
                scores[unlike.argmin()] = 0

        def shapes(floor: float) -> list[Candidate]:
            if not (chosen := np.flatnonzero(scores >= floor)).size:
                return []
            labels, _ = ndimage.label(_marked(evidence, sign, 1), np.ones((3, 3)))
            masks = (labels == labels[tuple(_STRIDE * areas.places[:, index])] for index in chosen)
            return [
                Candidate.whole(probe, sign, scores[index], np.nonzero(mask), 1)
                for index, mask in zip(chosen, masks, strict=True)
            ]

        return Search(probe, sign, float(scores.max(initial=DEPTH_SCORE * LEAST_DEPTH)), shapes)

    def _areas(self, evidence: Evidence, sign: int) -> _Areas:
        mask, grey = _marked(evidence, sign, _STRIDE), evidence.values[::_STRIDE, ::_STRIDE]
        if not (mask[[0, -1]].any() or mask[:, [0, -1]].any() if self.at_frame else mask.any()):
            return _Areas()
        if not (inner := np.flatnonzero(core := erode(mask, 3))).size:
            return _Areas()
        labels, count = ndimage.label(mask)
        framed = np.zeros(count + 1, bool)
        framed[labels[[0, -1]]] = framed[labels[:, [0, -1]]] = True
        names, places = labels.ravel()[inner], np.zeros(count + 1, int)
        places[names] = inner
        solid = np.bincount(names, minlength=count + 1)
        if not (wanted := (framed == self.at_frame) & (solid > 0)).any():
            return _Areas()
        rims = np.array(np.nonzero((mask > core)[_RIM:-_RIM, _RIM:-_RIM])) + _RIM
        rims = rims[:, wanted[labels[tuple(rims)]]]
        owners, ratios = [], []
        for step in np.array([[[0], [1]], [[1], [0]], [[0], [-1]], [[-1], [0]]]):
            rim = rims[:, ~mask[tuple(rims + step)]]
            darker, brighter = (grey[tuple(rim + _RIM * step)], grey[tuple(rim - step)])[::sign]
            owners.append(labels[tuple(rim)])
            ratios.append(np.nan_to_num(darker / np.maximum(brighter, np.float32(1e-30)), nan=1))
        owner, ratio = np.concatenate(owners), np.concatenate(ratios)
        lengths = np.bincount(owner, minlength=count + 1)
        wanted &= (lengths > 0) & (solid >= _SOLID * lengths)
        ranks = (np.cumsum(lengths) - lengths // 4 - 1)[wanted]
        return _Areas(
            np.array(np.unravel_index(places[wanted], mask.shape)),
            1 - ratio[np.lexsort((ratio, owner))[ranks]],
            (solid + lengths)[wanted],
        )


def _marked(evidence: Evidence, sign: int, stride: int) -> np.ndarray:
    assert evidence.plane is not None
    if sign < 0:
        return evidence.plane.values[::stride, ::stride] < _DARK
    grey, white = evidence.values[::stride, ::stride], white_level(evidence.values)
    return np.zeros(grey.shape, bool) if white is None else grey >= _NEARLY_WHITE * white
