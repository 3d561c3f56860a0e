"""The bank of filters for flaws that hide the field.

A shape's filter treats its pixels as missing. Its predicted state then has the clean filter's mean
plus a *shift*, and the clean covariance plus the outer products of a few *factors*: one for each
hidden pixel that still matters. The shift and the factors of shape s are the rows
``firsts[s]:firsts[s + 1]`` of one array, so that all shapes share each matrix product.
"""

import numpy as np

from fieldscan.exact.scan.beam import Beam, record, select
from fieldscan.exact.scan.clean import CleanFilter, future_of, step_at
from fieldscan.exact.scan.shapes import grow
from fieldscan.exact.scan.vectors import add_multiple, dot, scale
from fieldscan.jit import kernel, strict_kernel

# A shape with more factors than this has them reduced to as few as its covariance needs. What is
# left out is below this share of the measurement's variance.
_FEW_FACTORS, _NEGLIGIBLE = 8, 1e-8


@strict_kernel
def sweep_covering(clean: CleanFilter, beam: Beam, noise_variance: float) -> None:
    """Run a beam over the columns, with a filter for each shape. Shape 0 is the empty one."""
    vectors, firsts, totals = np.zeros((1, clean.slopes.shape[1])), np.arange(2), np.zeros((1, 3))
    kept, scores, floor = np.empty(0, np.int64), np.empty(0), -np.inf
    terms, negligible = beam.terms, _NEGLIGIBLE * noise_variance
    for column in range(beam.first_column, len(clean.columns)):
        precision, gain, loop = step_at(clean, column)
        weighted, values = clean.weighted[column], clean.columns[column]
        candidates = grow(beam.shapes, kept, scores)
        pulls = _score(
            vectors, firsts, totals, precision, weighted, values, noise_variance, candidates, terms
        )
        kept, scores, floor = select(beam, column, candidates, floor)
        vectors, firsts = _advance(
            vectors, pulls, firsts, precision, gain, loop, weighted, candidates[kept], negligible
        )
        ended = terms[kept]
        totals = np.concatenate((totals[:1], ended))
        slope, curvature = future_of(clean, column)
        _end(vectors, firsts, slope, curvature, ended)
        record(beam, column, candidates, kept, ended)


@kernel
def _score(
    vectors: np.ndarray,
    firsts: np.ndarray,
    totals: np.ndarray,
    precision: np.ndarray,
    weighted: np.ndarray,
    values: np.ndarray,
    noise_variance: float,
    candidates: np.ndarray,
    terms: np.ndarray,
) -> np.ndarray:
    """Update each filter by the whole column, then take each run's pixels out of it again."""
    rows = len(values)
    pulls = np.dot(np.ascontiguousarray(vectors[:, :rows]), precision)
    covered = np.zeros((rows + 1, 3))  # the running terms of pixels that are intensity plus noise
    for row in range(rows):
        seen = not np.isnan(values[row])
        value = values[row] if seen else 0.0
        covered[row + 1, 0] = covered[row, 0] - value**2 / noise_variance
        covered[row + 1, 0] -= seen * np.log(noise_variance)
        covered[row + 1, 1] = covered[row, 1] + value / noise_variance
        covered[row + 1, 2] = covered[row, 2] + seen / noise_variance

    factor, freed = np.empty((rows, rows + 1)), np.empty((rows, rows + 1))
    end = 0
    for shape in range(len(totals)):
        own = pulls[firsts[shape] : firsts[shape + 1]]
        base = totals[shape, 0] + _update(vectors[firsts[shape] : firsts[shape + 1]], own, weighted)
        begin, top, last, bottom = end, rows, 0, 0
        while end < len(candidates) and candidates[end, 0] == shape:
            top, last = min(top, candidates[end, 1]), max(last, candidates[end, 1])
            bottom = max(bottom, candidates[end, 2])
            end += 1
        if end == begin:
            continue
        _factorise(own, precision, weighted, top, bottom, factor)
        _free_runs(factor, last - top + 1, bottom - top, freed)
        for at in range(begin, end):
            start, stop = candidates[at, 1], candidates[at, 2]
            terms[at, 0] = base + freed[start - top, stop - top]
            terms[at, 1], terms[at, 2] = totals[shape, 1], totals[shape, 2]
            for term in range(3):
                terms[at, term] += covered[stop, term] - covered[start, term]
    return pulls


@kernel
def _update(vectors: np.ndarray, pulls: np.ndarray, slope: np.ndarray) -> float:
    """Condition a shape's shift and factors, in place, on data of this slope.

    `pulls` are the vectors times the data's curvature, and are kept so. Returns what the data add
    to the statistic.
    """
    count = len(vectors) - 1
    gained = 2 * dot(slope, vectors[0]) - dot(pulls[0], vectors[0])
    lower = np.empty((count, count))  # the Cholesky factor of the information on the factors
    for one in range(count):
        for other in range(one + 1):
            lower[one, other] = dot(pulls[one + 1], vectors[other + 1]) + (one == other)
    for one in range(count):
        vector, pull = vectors[one + 1], pulls[one + 1]
        for other in range(one):
            link = lower[one, other] - dot(lower[one, :other], lower[other, :other])
            lower[one, other] = link = link / lower[other, other]
            add_multiple(vector, -link, vectors[other + 1])
            add_multiple(pull, -link, pulls[other + 1])
        pivot = np.sqrt(lower[one, one] - dot(lower[one, :one], lower[one, :one]))
        lower[one, one] = pivot
        scale(vector, 1 / pivot)
        scale(pull, 1 / pivot)
        gained -= 2 * np.log(pivot)
    sizes = np.empty(count)
    for one in range(count):
        sizes[one] = dot(slope, vectors[one + 1]) - dot(pulls[0], vectors[one + 1])
    for one in range(count):
        add_multiple(vectors[0], sizes[one], vectors[one + 1])
        add_multiple(pulls[0], sizes[one], pulls[one + 1])
        gained += sizes[one] ** 2
    return gained


@kernel
def _factorise(
    pulls: np.ndarray,
    precision: np.ndarray,
    weighted: np.ndarray,
    top: int,
    bottom: int,
    factor: np.ndarray,
) -> None:
    """The upper Cholesky factor of a shape's innovation precision in the rows top:bottom.

    The column after it holds the weighted innovation, solved by it. A missing pixel gets a 1 on the
    diagonal, which changes nothing.
    """
    size = bottom - top
    for one in range(size):
        row, line = top + one, factor[one, one : size + 1]
        for other in range(size - one):
            line[other] = precision[row, row + other]
        line[0] += precision[row, row] == 0
        line[size - one] = weighted[row] - pulls[0, row]
        for pull in range(1, len(pulls)):
            link = pulls[pull, row]
            for other in range(size - one):
                line[other] -= link * pulls[pull, np.uint64(row + other)]
        for above in range(one):
            link = factor[above, one]
            for other in range(size - one + 1):
                line[other] -= link * factor[above, np.uint64(one + other)]
        scale(line, 1 / np.sqrt(line[0]))


@kernel
def _free_runs(factor: np.ndarray, starts: int, size: int, freed: np.ndarray) -> None:
    """The misfit that goes if the rows start:stop are not measured, as [start, stop].

    Rotating the factor's first row into the others gives the factor for the next start.
    """
    for start in range(starts):
        total = 0.0
        for row in range(start, size):
            total += factor[row, size] ** 2 - 2 * np.log(factor[row, row])
            freed[start, row + 1] = total
        for row in range(start + 1, size if start + 1 < starts else 0):
            length = np.sqrt(factor[row, row] ** 2 + factor[start, row] ** 2)
            cosine, sine = factor[row, row] / length, factor[start, row] / length
            for other in range(np.uint64(row), np.uint64(size + 1)):
                own, spare = factor[row, other], factor[start, other]
                factor[row, other] = cosine * own + sine * spare
                factor[start, other] = cosine * spare - sine * own


@kernel
def _advance(
    vectors: np.ndarray,
    pulls: np.ndarray,
    firsts: np.ndarray,
    precision: np.ndarray,
    gain: np.ndarray,
    loop: np.ndarray,
    weighted: np.ndarray,
    kept: np.ndarray,
    negligible: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Predict the next column. Each pixel that a run hides becomes a new factor."""
    carried, room = np.dot(vectors, loop), 1
    for parent, start, stop, _ in kept:
        room += firsts[parent + 1] - firsts[parent] + stop - start
    following, new_firsts = np.zeros((room, len(loop))), np.zeros(len(kept) + 2, np.int64)
    factor, new_firsts[1] = np.empty((len(weighted), len(weighted) + 1)), 1
    for place in range(len(kept)):
        parent, start, stop, _ = kept[place]
        first, count = firsts[parent], firsts[parent + 1] - firsts[parent]
        own = following[new_firsts[place + 1] :][: count + stop - start]
        for old in range(count):
            add_multiple(own[old], 1.0, carried[first + old])
        _factorise(pulls[first : first + count], precision, weighted, start, stop, factor)
        for one in range(stop - start):
            new = own[count + one]
            add_multiple(new, -1.0, gain[start + one])
            for old in range(1, count):
                add_multiple(new, -pulls[first + old, start + one], own[old])
            for above in range(one):
                add_multiple(new, -factor[above, one], own[count + above])
            scale(new, 1 / factor[one, one])
            add_multiple(own[0], factor[one, stop - start], new)
        factors = len(own) - 1
        if factors > _FEW_FACTORS:
            factors = _reduce(own[1:], negligible)
        new_firsts[place + 2] = new_firsts[place + 1] + 1 + factors
    return following[: new_firsts[-1]], new_firsts


@kernel
def _reduce(factors: np.ndarray, negligible: float) -> int:
    """Replace factors by the pivoted Cholesky factors of their covariance, and count those."""
    given, (count, states) = factors.copy(), factors.shape
    left = np.zeros(states)
    for one in range(count):
        for state in range(states):
            left[state] += given[one, state] ** 2
            factors[one, state] = 0.0
    for one in range(count):
        pivot = 0
        for state in range(states):
            if left[state] > left[pivot]:
                pivot = state
        if left[pivot] < negligible:
            return one
        for other in range(count):
            add_multiple(factors[one], given[other, pivot], given[other])
        for other in range(one):
            add_multiple(factors[one], -factors[other, pivot], factors[other])
        scale(factors[one], 1 / np.sqrt(left[pivot]))
        for state in range(states):
            left[state] -= factors[one, state] ** 2
    return count


@kernel
def _end(
    vectors: np.ndarray,
    firsts: np.ndarray,
    slope: np.ndarray,
    curvature: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Add what all later columns bring to each shape's terms."""
    spent, pulls = vectors.copy(), np.dot(vectors, curvature)
    for place in range(len(terms)):
        first, stop = firsts[place + 1], firsts[place + 2]
        terms[place, 0] += _update(spent[first:stop], pulls[first:stop], slope)
