"""The families that the beam searches: cracks, scratches with a second look, and damage."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fieldscan.inspection.evidence import borders
from fieldscan.inspection.evidence.norms import quantile
from fieldscan.inspection.evidence.whitening import SHARP, SOFT, Evidence, Template
from fieldscan.inspection.search.beams import Beam, SecondLook, combined, leaders
from fieldscan.inspection.search.candidates import Search
from fieldscan.inspection.search.family import Family, Request, Sites
from fieldscan.inspection.shapes.corridors import Corridors
from fieldscan.inspection.shapes.lattice import Lattice
from fieldscan.inspection.shapes.paths import Paths
from fieldscan.inspection.shapes.pieces import Gains
from fieldscan.inspection.shapes.regions import Regions

# Runs on a large Gaussian field are this extreme, as one column varies more than a long band does
# per column. Good images that are too small to show it would leave larger ones with false alarms.
_GAUSSIAN_REGION_TAIL = 2.0
# Scratch scores differ tenfold between surfaces, so they are gauged on the image itself: by the
# lower median of the best scores in a grid of this many blocks a side, which a few flaws leave.
_BLOCKS = 4
# On a Gaussian field the gauge is this high at one megapixel, and rises so much per factor e.
_GAUSSIAN_GAUGE, _GAUSSIAN_SCALE = 12.5, 1.2
# A sensor or a tool leaves its thin lines at one heading, and in only a few of the images.
_SCRATCH_QUANTILE = 0.85

# The evidence, indexed (along the scan, across it), and what each piece gains from it.
Direction = tuple[np.ndarray, Gains]


class Chains(Family):
    """Shapes that are chains of pieces, whose grammar and gains `pieces` gives.

    `always_traced` says that every search is asked for its shapes, even on a clean image.
    """

    pieces: Paths | Regions
    always_traced = False

    @abstractmethod
    def directions(self, evidence: Evidence) -> list[Direction]:
        """The scan from left to right and, if there is one, that from top to bottom."""

    def search(self, request: Request) -> Iterator[Search]:
        """`extremes` [direction, sign, kind] tempers the evidence."""
        evidence = request.evidence
        directions = self.directions(evidence)
        for sign in request.signs:
            beams = []
            for across, (values, gains) in enumerate(directions):
                tail = 1.0 if request.extremes is None else request.extremes[across, int(sign > 0)]
                weights = np.divide(gains.weights, sign * tail, dtype=np.float32)
                signed = gains._replace(weights=weights)
                lattice = Lattice(
                    signed, self.pieces.grammar, request.beam_width, self.always_traced
                )
                beams.append(
                    Beam(
                        request.probe,
                        sign,
                        across,
                        self.pieces,
                        values,
                        signed,
                        lattice,
                        evidence.cell,
                    )
                )
            yield combined(beams, self.second_looks(beams, evidence.values.size))

    def second_looks(self, beams: Sequence[Beam], sites: int) -> list[SecondLook]:
        return []

    def extremes(self, evidence: Evidence) -> np.ndarray:
        rim = min(borders.frame_depth(evidence.cell) // 2, min(evidence.values.shape) // 4)
        inner = replace(
            evidence, values=evidence.values[rim:-rim, rim:-rim], border=np.ones((4, 1))
        )
        return np.array([_extremes(gains) for _, gains in self.directions(inner)])


class Damage(Chains):
    name, template, usual = "damage", Template(), (40.0, 5.0)
    sites = Sites.SPOT
    pieces: Regions

    def __init__(self, regions: Regions) -> None:
        self.pieces = regions

    def directions(self, evidence: Evidence) -> list[Direction]:
        values = borders.damp_frame(evidence.values.T, borders.transposed(evidence.border) ** 2)
        return [(values, self.pieces.gains(values, evidence.stencil.T))]

    def extremes(self, evidence: Evidence) -> np.ndarray:
        return np.maximum(super().extremes(evidence), _GAUSSIAN_REGION_TAIL)


class Cracks(Chains):
    name, template, usual = "crack", SOFT, (14.0, 3.0)
    sites = Sites.LINE
    pieces: Paths

    def __init__(self, paths: Paths) -> None:
        self.pieces = paths

    def directions(self, evidence: Evidence) -> list[Direction]:
        values, border, cell = evidence.values, evidence.border, evidence.cell
        rightward = borders.damp_frame(
            values.T, borders.for_columns(borders.transposed(border), cell, evidence.outermost)
        )
        downward = borders.damp_frame(values, borders.for_columns(border, cell, evidence.outermost))
        return [(each, self.pieces.gains(each, evidence.weight)) for each in (rightward, downward)]


class Scratches(Cracks):
    name, template = "scratch", SHARP
    always_traced, glints = True, False

    def __init__(self, paths: Paths, corridors: Corridors) -> None:
        super().__init__(paths)
        self.corridors = corridors

    def second_looks(self, beams: Sequence[Beam], sites: int) -> list[SecondLook]:
        return [
            SecondLook(*leader, self.corridors, self.pieces.length)
            for leader in leaders(beams, sites)
        ]

    def pool(self, extremes: np.ndarray) -> np.ndarray:
        return np.maximum(quantile(extremes, _SCRATCH_QUANTILE), 1)

    def assumed(self, maps: tuple[np.ndarray, ...], megapixels: float) -> tuple[float, float]:
        gaussian = max(_GAUSSIAN_GAUGE + _GAUSSIAN_SCALE * math.log(megapixels), 0)
        excess = max(max(_gauge(scores) for scores in maps) - gaussian, 0)
        return gaussian + 4 + 3 * excess, 1.5 + excess / 2


def _gauge(scores: np.ndarray) -> float:
    for axis, size in enumerate(scores.shape):
        scores = np.maximum.reduceat(scores, np.arange(_BLOCKS) * size // _BLOCKS, axis)
    return float(np.sort(scores, axis=None)[scores.size // 2 - 2])


def _extremes(gains: Gains) -> np.ndarray:
    """[sign, kind]: the most extreme piece, relative to what a Gaussian field would show."""
    sums = gains.sums
    deviations = np.sqrt(2 * gains.charges) / gains.weights
    expected = np.sqrt(max(2 * np.log(len(sums) * gains.rows) - 3, 4))
    bands = sums.reshape(-1, *sums.shape[2:])
    extremes = np.array([-bands.min(axis=0).min(axis=1), bands.max(axis=0).max(axis=1)])
    return extremes / deviations / expected
