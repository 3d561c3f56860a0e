"""The compiled beam search against a search over explicit lists of candidates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fieldscan.search.lattice import BAND_ROWS, Gains, Grammar, Lattice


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
    gains = Gains(sums, weights, charges, np.float32(2.5))
    return gains, moves, ends, Grammar.of(moves, ends, np.ones(kinds, np.int64))


def gain(gains, step, kind, row):
    return min(gains.weights[kind] * gains.sums[step, kind, row], gains.cap) - gains.charges[kind]


def naive_beam(gains, moves, ends, width):
    """The best closed score at each step and row."""
    steps, kinds, rows = gains.sums.shape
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
    steps, kinds, rows = gains.sums.shape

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
        assert score >= 1 - 1e-4
        places += zip(chain.steps, chain.rows, strict=True)
    assert len(places) == len(set(places))
