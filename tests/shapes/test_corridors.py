"""The forward recursion against a sum over every path, written out."""

from itertools import product

import numpy as np
import pytest

from fieldscan.inspection.search.beams import Beam, SecondLook
from fieldscan.inspection.search.channels import SCRATCHES
from fieldscan.inspection.shapes.corridors import Corridor, Corridors
from fieldscan.inspection.shapes.lattice import Lattice

# Its 18 positions are more than one vector holds.
SMALL = Corridors(fineness=6, turns=1, reach=1, extension=1, bend=0.2, cap=1.5)


def sums_by_last_column(evidence, guide, weights, charges, mean_slope):
    slopes = range(mean_slope - SMALL.turns, mean_slope + SMALL.turns + 1)
    totals = np.zeros(len(guide))

    def grow(column, position, slope, weight):
        row = position // SMALL.fineness
        if abs(row - guide[column]) > SMALL.reach or not 0 <= row < evidence.shape[1]:
            return
        weight *= np.exp(min(weights[column] * evidence[column, row], SMALL.cap) - charges[column])
        totals[column] += weight
        for turn in (-1, 0, 1) if column + 1 < len(guide) else ():
            if slope + turn in slopes:
                chance = SMALL.bend if turn else 1 - 2 * SMALL.bend
                grow(column + 1, position + slope + turn, slope + turn, weight * chance)

    for start in product(range(len(guide)), range(SMALL.fineness * evidence.shape[1]), slopes):
        grow(*start, 1 / (len(slopes) * SMALL.fineness))
    return totals


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("rise", [-1, 0, 1])
def test_the_gains_add_up_to_the_sum_over_all_paths(rise, seed):
    rng = np.random.default_rng(seed)
    evidence = rng.normal(0.5, 1, (6, 7)).astype(np.float32)
    guide = 3 + rise * np.arange(-3, 3)
    terms = rng.uniform([[0.5], [0.1]], [[1.5], [0.7]], (2, 4)).astype(np.float32)
    corridor = Corridor(SMALL, evidence, np.arange(1, 5), guide[1:5], *terms)
    columns, _, gains = corridor.path()
    totals = sums_by_last_column(evidence, guide, *np.pad(terms, [(0,), (1,)], "edge"), 6 * rise)
    assert corridor.score == pytest.approx(np.log(totals.max()), abs=1e-4)
    assert gains.sum() == pytest.approx(np.log(totals.max()), abs=1e-4)
    assert columns[-1] == totals.argmax()


def test_a_curve_is_recovered_from_a_short_straight_guide():
    columns = np.arange(20, 110)
    rows = np.floor(30 + 0.37 * columns + 0.001 * (columns - 65) ** 2).astype(np.int64)
    evidence = np.full((140, 100), -1, np.float32)
    evidence[columns, rows] = 1
    guide = np.arange(45, 85)
    straight = (31 + 0.37 * guide).astype(np.int64)
    ones = np.ones(40, np.float32)
    found = Corridor(SCRATCHES.corridors, evidence, guide, straight, ones, 0.3 * ones).path()
    assert abs(found[0][0] - 20) <= 4 and abs(found[0][-1] - 109) <= 4
    assert (evidence[found[:2]] > 0).mean() > 0.9


def test_a_second_look_charges_each_heading_its_own_price():
    paths, evidence = SCRATCHES.pieces, np.random.default_rng(0).normal(size=(64, 40))
    evidence[:, 20] += 1.5
    evidence = evidence.astype(np.float32)
    gains = paths.gains(evidence)
    lattice = Lattice(gains, paths.grammar, 100)
    chain = lattice.chains(1)[0]

    def score(dearer):
        charges = gains.charges.copy()
        charges[dearer] += 1
        beam = Beam(None, 1, 0, paths, evidence, gains._replace(charges=charges), lattice, 1)
        return SecondLook(beam, chain, SCRATCHES.corridors, paths.length).score

    assert 0 not in chain.kinds
    assert score([0]) == score([]) > score(chain.kinds) + 4
