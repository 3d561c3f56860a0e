"""Wide, soft and plainly dark stains, which levelling would take for shadows."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import ndimage

from fieldscan.inspection.evidence.whitening import Evidence, Template
from fieldscan.inspection.fields.planes import Plane
from fieldscan.inspection.preparation.levelling import CELL
from fieldscan.inspection.resampling import enlarge
from fieldscan.inspection.search.candidates import Candidate, Search
from fieldscan.inspection.search.family import Family, Probe
from fieldscan.inspection.squares import dilate, erode
from fieldscan.models import robust

# The clean surface has this quantile of the log grey, as stains may cover half of the image.
_CLEAN = 0.7
# The score for each unit of log grey. Without good images, a third darker is then a flaw.
DEPTH_SCORE = 85.0
# Good images count as having stains at least this deep, as any change of the light may bring them.
LEAST_DEPTH = 0.08
# A stain ends where it has this share of its depth, but is at least this deep.
_RIM_SHARE, _RIM_DEPTH = 0.5, 0.2


def stain_depths(plane: Plane, lighting: np.ndarray) -> np.ndarray:
    """How far a levelled plane, with its local lighting put back, lies below the clean surface."""
    values = plane.values + enlarge(lighting, CELL // plane.cell, plane.values.shape)
    sample = robust.sample(values, plane.valid)
    depths = np.float32(robust.ranked(sample, int(_CLEAN * sample.size))) - values
    return depths if plane.valid is None else depths * plane.valid


class Stains(Family):
    """A stain's score is the depth that a square of its sites reaches, `side` of them wide."""

    template, usual = Template(), (14.0, 4.0)
    outlines_itself, signs = True, (-1,)

    def __init__(self, name: str, side: int) -> None:
        self.name, self.side = name, side

    def search(
        self,
        probe: Probe,
        evidence: Evidence,
        signs: Sequence[int],
        extremes: np.ndarray | None,
        beam_width: int,
    ) -> Iterator[Search]:
        depths, rim = evidence.values, self.side // 2
        cores = np.zeros_like(depths)
        cores[rim:-rim, rim:-rim] = DEPTH_SCORE * erode(depths, self.side)[rim:-rim, rim:-rim]
        best = max(float(cores.max()), DEPTH_SCORE * LEAST_DEPTH)

        def shapes(floor: float) -> list[Candidate]:
            level = min(max(_RIM_SHARE * best, DEPTH_SCORE * _RIM_DEPTH), 0.9 * best)
            labels, _ = ndimage.label(dilate(cores >= level, self.side))
            found, size = [], tuple(side * evidence.cell for side in depths.shape)
            for label in np.unique(labels[cores >= min(max(floor, level), best)]):
                near = dilate(labels == label, 3)
                margin = np.where(near, depths - level / DEPTH_SCORE, -1).astype(np.float32)
                pixels = np.nonzero(enlarge(margin, evidence.cell, size) > 0)
                found.append(Candidate.whole(probe, -1, cores[labels == label].max(), *pixels))
            return found

        return (Search(probe, sign, best, shapes) for sign in signs)
