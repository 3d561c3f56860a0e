"""The bank of filters for flaws that add to the field.

They all have the clean filter's gain, so a shape keeps only its *response*: the error that a flaw
of unit intensity has caused in the clean filter's predicted state.
"""

import numpy as np

from fieldscan.exact.scan.beam import Beam, record, select
from fieldscan.exact.scan.clean import CleanFilter, future_of, step_at
from fieldscan.exact.scan.shapes import grow
from fieldscan.exact.scan.vectors import dot
from fieldscan.jit import kernel, strict_kernel


@strict_kernel
def sweep_adding(clean: CleanFilter, beam: Beam) -> None:
    """Run a beam over the columns, with a filter for each shape. Shape 0 is the empty one."""
    responses, totals = np.zeros((1, clean.slopes.shape[1])), np.zeros((1, 3))
    kept, scores, floor = np.empty(0, np.int64), np.empty(0), -np.inf
    for column in range(beam.first_column, len(clean.columns)):
        precision, gain, loop = step_at(clean, column)
        candidates = grow(beam.shapes, kept, scores)
        _score(responses, totals, precision, clean.weighted[column], candidates, beam.terms)
        kept, scores, floor = select(beam, column, candidates, floor)
        slope, curvature = future_of(clean, column)
        responses, totals, ended = _advance(
            responses, gain, loop, slope, curvature, candidates, beam.terms, kept
        )
        record(beam, column, candidates, kept, ended)


@kernel
def _score(
    responses: np.ndarray,
    totals: np.ndarray,
    precision: np.ndarray,
    weighted: np.ndarray,
    candidates: np.ndarray,
    terms: np.ndarray,
) -> None:
    """A shape's signature in the innovation is its run, less its response. Runs are sums."""
    shapes, rows = len(responses), len(weighted)
    foreseen = np.ascontiguousarray(responses[:, :rows])
    pulls = np.dot(foreseen, precision)
    evidence, information = np.empty(shapes), np.empty(shapes)
    pull_sums = np.zeros((shapes, rows + 1))
    for shape in range(shapes):
        evidence[shape] = totals[shape, 1] - dot(foreseen[shape], weighted)
        information[shape] = totals[shape, 2] + dot(foreseen[shape], pulls[shape])
    for row in range(rows):
        for shape in range(shapes):
            pull_sums[shape, row + 1] = pull_sums[shape, row] + pulls[shape, row]

    # The evidence and information of each run alone, as [stop, start].
    run_evidence, run_information = np.zeros((rows + 1, rows)), np.zeros((rows + 1, rows))
    for row in range(rows):
        links = -precision[row, row]
        for start in range(row, -1, -1):
            links += 2 * precision[row, start]
            run_evidence[row + 1, start] = run_evidence[row, start] + weighted[row]
            run_information[row + 1, start] = run_information[row, start] + links

    for at in range(len(candidates)):
        parent = np.uint64(candidates[at, 0])
        first, stop = np.uint64(candidates[at, 1]), np.uint64(candidates[at, 2])
        pull = pull_sums[parent, stop] - pull_sums[parent, first]
        terms[at, 0] = 0.0
        terms[at, 1] = evidence[parent] + run_evidence[stop, first]
        terms[at, 2] = information[parent] + run_information[stop, first] - 2 * pull


@kernel
def _advance(
    responses: np.ndarray,
    gain: np.ndarray,
    loop: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
    candidates: np.ndarray,
    terms: np.ndarray,
    kept: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The kept shapes' next responses, their terms so far, and those if they end here."""
    carried, states = np.dot(responses, loop), len(loop)
    following, totals = np.zeros((len(kept) + 1, states)), np.zeros((len(kept) + 1, 3))
    for place in range(len(kept)):
        parent, start, stop, _ = candidates[kept[place]]
        for state in range(states):
            following[place + 1, state] = carried[parent, state]
        for row in range(start, stop):
            for state in range(states):
                following[place + 1, state] += gain[row, state]
        for term in range(3):
            totals[place + 1, term] = terms[kept[place], term]

    pulls, ended = np.dot(following, curvature), totals[1:].copy()
    for place in range(len(kept)):
        ended[place, 1] -= dot(following[place + 1], slope)
        ended[place, 2] += dot(following[place + 1], pulls[place + 1])
    return following, totals, ended
