"""An image that lacks what every good one shows. That is a matter for all its tiles together."""

from collections.abc import Iterator, Sequence

import numpy as np

from fieldscan.inspection.evidence.whitening import Evidence, Template
from fieldscan.inspection.fields.memory import NEAR_LANDMARK, SCORE_SCALE, Memory
from fieldscan.inspection.search.candidates import Search
from fieldscan.inspection.search.family import Family, Request

CONTENTS = "contents"
# An image lacks something if this share of the landmarks is further away than in any good image.
_LACKING_SHARE = 0.08
# Another lot of a weave is up to about six times as far from them. An empty belt is further.
PLAINLY_LACKING = 7 * SCORE_SCALE


class Contents:
    """The evidence of a whole image, from the `Recall.landmarks` of its tiles.

    It is [good image, landmark]: how many times further from the landmark this image is.
    """

    def __init__(self, memory: Memory, tiles: Sequence[np.ndarray]) -> None:
        self.landmarks = np.min(tiles, axis=0)
        self._usual = memory.contents if len(memory.contents) else self.landmarks[None]

    def __call__(self, plane: str, template: Template) -> Evidence | None:
        if plane != CONTENTS:
            return None
        ratios = (self.landmarks + NEAR_LANDMARK) / (self._usual + NEAR_LANDMARK)
        return Evidence(ratios, np.ones((1, 1)), 1)


class Lack(Family):
    """The score is for the good image that is most like this one. What is missing has no shape."""

    name, feature, light_tail = "lack", "missing", True

    def search(self, request: Request) -> Iterator[Search]:
        ratios = np.sort(request.evidence.values, axis=1)
        least = float(ratios[:, int((1 - _LACKING_SHARE) * ratios.shape[1])].min())
        yield Search(request.probe, 1, SCORE_SCALE * least, lambda floor: [])
