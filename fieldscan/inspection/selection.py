"""Choose the shapes that explain an image, strongest first.

One flaw excites many channels, and lends its evidence to every shape that crosses it. So once a
shape is drawn, the others lose their pieces near it and must earn their place with what is left.
"""

import heapq
from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from fieldscan.inspection.candidates import Candidate
from fieldscan.inspection.flaws import GAP, Flaw, join
from fieldscan.inspection.nearness import Nearness
from fieldscan.inspection.outline import Outliner
from fieldscan.search.runs import best_run, best_runs

# The ends of a shape are cut back while they gain less than this share of a typical piece.
_FAINT_END = 0.15
# Whitening surrounds a flaw with a halo of the other sign, this many sites wide.
_RINGING = 4
# Brightness gives the sharpest outline, so the lead of texture or colour counts for this share.
_TEXTURE_SAY = 0.25


def select(
    outliner: Outliner,
    candidates: Sequence[Candidate],
    surprise: Callable[[str, float], float],
    strict: float,
    lenient: float,
) -> list[Flaw]:
    """Outline the shapes whose surprise is `strict`, and the `lenient` ones that continue them.

    `surprise` takes a channel and a score.
    """
    if not candidates:
        return []
    queue: list[tuple[float, int, float, Candidate]] = []
    serial = count()

    def push(candidate: Candidate, value: float) -> None:
        if candidate.rows.size:
            lead = (value - strict) * (1 if candidate.flaw_sign else _TEXTURE_SAY)
            heapq.heappush(queue, (-lead, next(serial), value, candidate))

    def push_rest(candidate: Candidate, spoilt: np.ndarray) -> None:
        for start, stop, score in best_runs(candidate.gains, spoilt):
            if (value := surprise(candidate.channel, score)) >= lenient:
                push(candidate.part(start, stop), value)

    for candidate in candidates:
        if (value := surprise(candidate.channel, candidate.score)) >= lenient:
            push(candidate, value)
    drawn, fragments, waiting = Nearness(outliner.shape), [], []
    while queue:
        *_, value, candidate = entry = heapq.heappop(queue)
        cell = outliner.cell(candidate)
        same, other = drawn.distances(candidate.flaw_sign, *outliner.centres(candidate))
        echoes = (same <= cell + 2) | (other <= _RINGING * cell + 4)
        spoilt = np.zeros(len(candidate.gains), bool)
        if echoes.any():
            spoilt[candidate.pieces[echoes]] = True
            push_rest(candidate, spoilt)
        elif value < strict and same.min() > GAP + cell * candidate.probe.step:
            waiting.append(entry)
        else:
            start, stop = _body(candidate.gains)
            rows, columns, sign = outliner.pixels(candidate.part(start, stop))
            feature, statistic = candidate.probe.feature, 2 * candidate.score
            fragments.append(Flaw(rows, columns, feature, sign, value, statistic))
            drawn.add(sign, rows, columns)
            spoilt[start:stop] = True
            push_rest(candidate, spoilt)
            while waiting:
                heapq.heappush(queue, waiting.pop())
    return [flaw for flaw in join(fragments, strict) if flaw.surprise >= strict]


def _body(gains: np.ndarray) -> tuple[int, int]:
    """A shape without its faint ends, which the search keeps because it tests a faint intensity."""
    positive = np.maximum(gains, 0)
    typical = (positive @ positive) / max(positive.sum(), 1e-9)
    return best_run(gains - _FAINT_END * typical)
