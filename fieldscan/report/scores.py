"""The layout of the report's chart: each image's score, in the order of the run."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

WIDTH, HEIGHT = 1200, 170
_LEFT, _MARGIN = 46, 10
# The scale is linear within about this distance of the threshold, and logarithmic beyond, because
# a plain flaw scores hundreds and would squash the clean images.
_LINEAR = 5.0
_DOT = 4  # one dot stands for all of its kind in a square of this side, which bounds their number
_TICK_GAP = 18
_TICKS = [0, *(sign * step * 10**n for n in range(9) for step in (1, 2, 5) for sign in (1, -1))]


@dataclass(frozen=True, slots=True)
class Point:
    """An inspected image. An old record has no threshold."""

    position: int
    path: str
    kind: str
    score: float
    threshold: float | None


def lay_out(points: Sequence[Point], images: int) -> dict[str, Any] | None:
    """Place the dots, the threshold's line and the ticks, for a run of so many `images`."""
    if not points:
        return None
    scores = [point.score for point in points]
    thresholds = [point.threshold for point in points if point.threshold is not None]
    centre = np.median(thresholds or scores)
    ends = np.arcsinh((np.array([*scores, *thresholds, centre - 2, centre + 2]) - centre) / _LINEAR)
    low, high = ends.min(), ends.max()

    def y_of(score: float) -> float:
        share = (np.arcsinh((score - centre) / _LINEAR) - low) / (high - low)
        return round(float(HEIGHT - _MARGIN - share * (HEIGHT - 2 * _MARGIN)), 1)

    def x_of(position: float) -> float:
        return round(_LEFT + (position + 0.5) / images * (WIDTH - _LEFT - _MARGIN), 1)

    dots = {}
    for point in sorted(points, key=lambda point: point.score):  # the worst is kept, and on top
        x, y = x_of(point.position), y_of(point.score)
        dots[x // _DOT, y // _DOT, point.kind] = (x, y, point)
    lines = []
    for threshold, group in groupby(points, key=lambda point: point.threshold):
        if threshold is not None:
            places = [point.position for point in group]
            lines.append(
                (x_of(places[0] - 0.5), x_of(places[-1] + 0.5), y_of(threshold), threshold)
            )
    ticks: dict[int, float] = {}
    for tick in sorted(_TICKS, key=lambda tick: (tick not in (0, 5, 10), abs(tick))):
        y = y_of(tick)
        if 5 < y < HEIGHT - 5 and all(abs(y - other) >= _TICK_GAP for other in ticks.values()):
            ticks[tick] = y
    frame = {"width": WIDTH, "height": HEIGHT, "left": _LEFT, "right": WIDTH - _MARGIN}
    return frame | {"dots": list(dots.values()), "lines": lines, "ticks": ticks}
