"""The first step of a fit: find the part, and go on with it upright in place of the frames."""

import math
from functools import partial
from typing import Any

import numpy as np

from fieldscan.api.good_images import GoodImages
from fieldscan.errors import FieldscanError
from fieldscan.inspection.learning.parts import learn_part
from fieldscan.inspection.locating.finding import find_parts
from fieldscan.inspection.locating.part import MOST_PIXELS, Part, Placed, in_memory
from fieldscan.inspection.locating.standing_out import Relief


def locate_parts(good: GoodImages, told: bool) -> Part | None:
    """Unless `told` that there is a part, the images decide."""
    overviews = [summary.overview for summary in good.summaries.values()]
    shapes = sorted((overview.shape for overview in overviews), key=math.prod)
    unsuited = math.prod(shapes[-1]) > MOST_PIXELS or any(each.heights for each in overviews)
    if unsuited and not told:
        return None

    def reliefs_at(cell: int) -> list[Relief]:
        jobs = dict.fromkeys(good.summaries, partial(_relief, cell))
        return list(good.run(jobs, counted=False).values())

    if (part := learn_part(reliefs_at, shapes[len(shapes) // 2], told)) is None:
        if not told:
            return None
        raise FieldscanError(
            "no part was found in the good images: it must lie whole on a plain backdrop that runs "
            "along the frame; fit without --locate on to inspect the whole frame"
        )
    found = good.run(dict.fromkeys(good.summaries, partial(_whole_parts, part)), counted=False)
    good.cut_up({n: [partial(_cut, part, placed) for placed in own] for n, own in found.items()})
    return part


def _relief(cell: int, pixels: Any) -> Relief:
    return Relief.of(in_memory(pixels), cell)


def _whole_parts(part: Part, pixels: Any) -> list[Placed]:
    found = find_parts(part, np.asarray(pixels))
    return [each for each in found if each.fault is None and each.blob.area >= part.areas[0]]


def _cut(part: Part, placed: Placed, pixels: Any) -> np.ndarray:
    return part.upright(np.asarray(pixels), placed)
