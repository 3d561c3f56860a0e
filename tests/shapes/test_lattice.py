"""The compiled beam search against a search over explicit lists of candidates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fieldscan.inspection.shapes.lattice import Lattice
from fieldscan.inspection.shapes.pieces import BAND_ROWS, Gains, Grammar
from tests.shapes.layout import banded, plain


def random_problem(seed, steps, kinds, rows):
    rng = np.random.default_rng(seed)
    ends = rng.uniform(0, 2, kinds)
    moves = [
        (before, kind, int(rng.integers(-3, 4)), rng.random() + abs(ends[kind] - ends[before]))
        for kind in range(kinds)
        for before in rng.integers(kinds, size=rng.integers(1, 13)).tolist()
    ]
    sums = rng.normal(size=(steps, kinds, rows)).astype(np.float32)
    weights, charges = rng.uniform([[-2], [0]], [[2], [1]], (2, kinds)).astype(np.float32)
    gains = Gains(banded(sums), rows, weights, charges, np.float32(2.5))
    return gains, moves, ends, Grammar.of(moves, ends, np.ones(kinds, np.int64))


def gain(gains, step, kind, row):
    summed = gains.sums[step, row // BAND_ROWS, kind, row % BAND_ROWS]
    return min(gains.weights[kind] * summed, gains.cap) - gains.charges[kind]


def naive_beam(gains, moves, ends, width):
    """The best closed score at each step and row."""
    steps, kinds, rows = plain(gains).shape
    finished, beam = np.full((steps, rows), -np.inf), {}
    for step in range(steps):
        scores = {(kind, row): -ends[kind] for kind in range(kinds) for row in range(rows)}
        for (kind, row), score in beam.items():
            for before, after, shift, cost in moves:
                if before == kind and 0 <= row + shift < rows:
                    scores[after, row + shift] = max(scores[after, row + shift], score - cost)
        bands = {}
        for (kind, row), score in scores.items():
            score += gain(gains, step, kind, row)
            finished[step, row] = max(finished[step, row], score - ends[kind])
            if score > -ends[kind]:
                bands.setdefault(row // BAND_ROWS, []).append((-score, (kind, row)))
        beam = {piece: -loss for band in bands.values() for loss, piece in sorted(band)[:width]}
    return finished


def enumerate_scores(gains, moves, ends):
    steps, kinds, rows = plain(gains).shape

    def grow(step, kind, row, score):
        score += gain(gains, step, kind, row)
        yield score - ends[kind]
        for before, after, shift, cost in moves if step + 1 < steps else ():
            if before == kind and 0 <= row + shift < rows:
                yield from grow(step + 1, after, row + shift, score - cost)

    for step, kind, row in np.ndindex(steps, kinds, rows):
        yield from grow(step, kind, row, -ends[kind])


@pytest.mark.parametrize("width", [1, 7, 100])
@pytest.mark.parametrize("seed", range(5))
def test_the_beam_matches_its_naive_twin(seed, width):
    gains, moves, ends, grammar = random_problem(seed, 9, 4 + 2 * seed, 11 + 7 * seed)
    expected = naive_beam(gains, moves, ends, width)
    assert_allclose(Lattice(gains, grammar, width).finished, expected, atol=1e-4)


@pytest.mark.parametrize("width", [3, 20, 100])
@pytest.mark.parametrize(("reach", "rows"), [(1, 5), (4, 32), (8, 37), (16, 16)])
@pytest.mark.parametrize("tied", [False, True])
def test_headings_that_share_their_moves_match_the_naive_twin(reach, rows, width, tied):
    kinds, costs = 2 * reach + 1, {0: 0, 1: 0.5, 2: 1.25}
    gains = random_problem(reach, 6, kinds, rows)[0]
    if tied:
        ones = np.ones(kinds, np.float32)
        gains = gains._replace(sums=gains.sums.round(), weights=ones, charges=ones / 4)
    moves = [
        (before, kind, before - reach + jog, costs[abs(kind - before)] + 0.75 * abs(jog))
        for before, kind in np.ndindex(kinds, kinds)
        for jog in (-1, 0, 1)
        if abs(kind - before) + abs(jog) <= 2
    ]
    lattice = Lattice(gains, Grammar.of_headings(reach, 0.5, 1.25, 0.75), width)
    assert_allclose(lattice.finished, naive_beam(gains, moves, np.zeros(kinds), width), atol=1e-4)
    assert lattice.chains(0.1)[0].score == pytest.approx(lattice.best, abs=1e-4)


@pytest.mark.parametrize("steps", [1, 2, 12])
def test_a_search_that_kept_nothing_gives_the_same_shapes(steps):
    gains, _, _, grammar = random_problem(0, steps, 5, 90)
    kept, again = (Lattice(gains, grammar, 20, keep).chains(0.1) for keep in (True, False))
    assert kept
    np.testing.assert_equal([vars(chain) for chain in kept], [vars(chain) for chain in again])


@pytest.mark.parametrize("seed", range(8))
def test_a_wide_beam_finds_the_best_of_all_shapes(seed):
    gains, moves, ends, grammar = random_problem(seed, 4, 3, 6)
    best = max(0, *enumerate_scores(gains, moves, ends))
    assert Lattice(gains, grammar, 1000).best == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_traced_shapes_are_legal_distinct_and_score_what_they_claim(seed):
    gains, moves, ends, grammar = random_problem(seed, 12, 5, 90)
    lattice = Lattice(gains, grammar, 100)
    chains, places = lattice.chains(floor=1.0), []
    assert len(chains) > 1
    assert chains[0].gains.sum() == pytest.approx(lattice.best, abs=1e-4)
    for chain in chains:
        assert (np.diff(chain.steps) == 1).all()
        score = sum(map(gain, [gains] * len(chain.steps), chain.steps, chain.kinds, chain.rows))
        for link in zip(chain.kinds, chain.kinds[1:], np.diff(chain.rows), strict=False):
            score -= min(move[3] for move in moves if move[:3] == link)
        score -= ends[chain.kinds[0]] + ends[chain.kinds[-1]]
        assert chain.gains.sum() == pytest.approx(score, abs=1e-4)
        assert chain.score == pytest.approx(score, abs=1e-4)
        assert score >= 1 - 1e-4
        places += zip(chain.steps, chain.rows, strict=True)
    assert len(places) == len(set(places))
