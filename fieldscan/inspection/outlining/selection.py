"""Choose the shapes that explain an image, strongest first.

One flaw excites many channels, and lends its evidence to every shape that crosses it. So once a
shape is drawn, the others lose their pieces near it and must earn their place with what is left.
"""

import heapq
from collections.abc import Callable, Sequence
from itertools import count

import numpy as np
import scipy

from fieldscan.inspection.evidence.whitening import SOFT
from fieldscan.inspection.flaws import GAP, SURE, Flaw, join
from fieldscan.inspection.outlining.distances import FlawDistances
from fieldscan.inspection.outlining.tracing import Tracer
from fieldscan.inspection.search.candidates import Candidate
from fieldscan.inspection.search.family import Sites
from fieldscan.inspection.shapes.runs import best_run, best_runs

# The ends of a shape are cut back while they gain less than this share of a typical piece.
_FAINT_END = 0.15
# Whitening surrounds a flaw with a halo of the other sign, this many sites wide.
_RINGING = 4
# Brightness gives the sharpest outline, so the lead of colour counts for this share.
_COLOUR_SAY = 0.25
# A crack may be continued across a gap of one of its pieces, of so many sites.
_PIECE = 4
# A flaw has at least this many times the contrast of its halo.
_PLAINER = 1.5

# In the queue: minus the shape's lead, a serial number, its surprise, and the shape.
_Entry = tuple[float, int, float, Candidate]


def select(
    tracer: Tracer,
    candidates: Sequence[Candidate],
    surprise: Callable[[str, float], float],
    strict: float,
    lenient: float,
    known: Sequence[Flaw],
) -> list[Flaw]:
    """Outline the shapes whose surprise is `strict`, and the `lenient` cracks that continue them.

    `surprise` takes a channel and a score. The `known` flaws are drawn already.
    """
    if not candidates:
        return []
    queue: list[_Entry] = []
    serial = count()

    def push(candidate: Candidate, value: float) -> None:
        # Only a crack fades and branches. A faint speck beside a flaw is there by chance.
        if candidate.rows.size and (
            value >= strict
            or (
                candidate.probe.family.sites is Sites.LINE
                and candidate.probe.family.template is SOFT
            )
        ):
            lead = (value - strict) * (1 if candidate.flaw_sign else _COLOUR_SAY)
            heapq.heappush(queue, (-lead, next(serial), value, candidate))

    def push_rest(candidate: Candidate, spoilt: np.ndarray) -> None:
        for start, stop, score in best_runs(candidate.gains, spoilt):
            if (value := surprise(candidate.channel, score)) >= lenient:
                push(candidate.part(start, stop), value)

    for candidate in candidates:
        if (value := surprise(candidate.channel, candidate.score)) >= lenient:
            push(candidate, value)
    longest = max(max(_reaches(shape)) for *_, shape in queue) if queue else 0
    drawn, fragments, waiting = FlawDistances(longest), [], []
    for flaw in known:
        drawn.add(flaw.sign, flaw.rows, flaw.columns)
    promoted: set[int] = set()
    while queue:
        *_, value, candidate = entry = heapq.heappop(queue)
        echo, halo, gap = _reaches(candidate)
        same, other = drawn.distances(candidate.flaw_sign, *tracer.centres(candidate))
        echoes = (same <= echo) | (other <= halo)
        spoilt = np.zeros(len(candidate.gains), bool)
        if echoes.any():
            spoilt[candidate.pieces[echoes]] = True
            push_rest(candidate, spoilt)
        elif value < strict and same.min() > gap:
            waiting.append(entry)
        elif source := _source_of_halo(tracer, candidate, queue, strict, promoted):
            queue[queue.index(source)] = (entry[0] - 1, *source[1:])
            queue.append(entry)
            heapq.heapify(queue)
        else:
            start, stop = _body(candidate.gains)
            sure = not strict <= value <= strict + SURE  # a weaker one continues a flaw
            (rows, columns), sign = (
                tracer.pixels(candidate.part(start, stop), sure),
                candidate.flaw_sign,
            )
            fragments.append(
                Flaw(rows, columns, candidate.probe.feature, sign, value, channel=candidate.channel)
            )
            drawn.add(sign, rows, columns)
            spoilt[start:stop] = True
            push_rest(candidate, spoilt)
            while waiting:
                heapq.heappush(queue, waiting.pop())
    return [flaw for flaw in join(fragments, strict) if flaw.surprise >= strict]


def _reaches(candidate: Candidate) -> tuple[int, int, int]:
    """Within how many pixels of a flaw a shape is its echo, is its halo, and may continue it."""
    cell = candidate.cell
    return cell + 2, _RINGING * cell + 4, GAP + cell * _PIECE


def _source_of_halo(
    tracer: Tracer, candidate: Candidate, queue: list[_Entry], strict: float, tried: set[int]
) -> _Entry | None:
    """A shape of the other sign, close by and far plainer in the image. Each is offered once."""
    for entry in sorted(queue):
        _, serial, value, other = entry
        if value < strict or other.flaw_sign * candidate.flaw_sign >= 0 or serial in tried:
            continue
        if other.probe is candidate.probe and _PLAINER * other.score < candidate.score:
            continue  # the same filter sees far less of it, so it is the halo
        theirs, own = tracer.contrasts(other, candidate)
        if theirs > _PLAINER * own:
            places = [np.transpose(tracer.centres(shape)) for shape in (candidate, other)]
            reach = _reaches(candidate)[1] + other.cell
            if scipy.spatial.KDTree(places[0]).query(places[1])[0].min() <= reach:
                tried.add(serial)
                return entry
    return None


def _body(gains: np.ndarray) -> tuple[int, int]:
    """A shape without its faint ends, which the search keeps because it tests a faint intensity."""
    positive = np.maximum(gains, 0)
    typical = (positive @ positive) / max(positive.sum(), 1e-9)
    return best_run(gains - _FAINT_END * typical)
