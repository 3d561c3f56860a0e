"""The scanner's stencils are the limit of the Kalman filter on a large field."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import fieldscan
from fieldscan.inspection.measurement import cover
from fieldscan.inspection.shapes.lattice import Lattice
from fieldscan.inspection.shapes.paths import Paths
from fieldscan.models.kalman import filter_record, smooth
from fieldscan.models.steady import RADIUS, apply_stencil, innovation_stencil, precision_stencil
from tests.exact.naive import field_covariance
from tests.inspection.scenes import FIELD, disc, line

SHAPE = (40, 48)
SEMI_CAUSAL = fieldscan.FieldModel({(-1, 0): 0.35, (0, -1): 0.4, (2, -2): -0.2}, 2.0, 0.5)


def evidence_of_the_smoother(values, field):
    system = field.state_space(len(values))
    states = smooth(system, filter_record(system, values.T))
    surface = np.array([system.observation @ state.mean for state in states]).T
    return (values - surface) / field.noise_variance


@pytest.mark.parametrize("field", [FIELD, SEMI_CAUSAL])
def test_the_stencil_gives_the_smoothers_output(field):
    """The bounds are those that docs/method.md states, by distance from the border."""
    squares, depths = [], np.minimum(*(np.minimum(i, i.max() - i) for i in np.indices(SHAPE)))
    for seed in range(8):
        values = field.simulate(SHAPE, rng=seed)
        exact = evidence_of_the_smoother(values, field)
        squares.append((apply_stencil(values, precision_stencil(field)) - exact) ** 2 / exact.var())
    errors = np.sqrt(ndimage.mean(np.mean(squares, axis=0), depths, np.arange(12)))
    assert errors[0] < 0.3
    assert errors[2] < 0.05
    assert errors[RADIUS:].max() < 0.002


@pytest.mark.parametrize("mask", [line((10, 9), (28, 38), SHAPE), disc((20, 25), 6, SHAPE)])
def test_steady_statistics_match_the_filter_bank(mask):
    values, stencil = FIELD.simulate(SHAPE, rng=0) + 3 * mask, precision_stencil(FIELD)
    gathered, information = (apply_stencil(x, stencil)[mask].sum() for x in (values, mask))
    added = fieldscan.glr(values, mask, FIELD, effect="add")
    assert gathered**2 / information == pytest.approx(added.statistic, rel=0.005)
    assert gathered / information == pytest.approx(added.intensity, rel=0.005)

    values[mask] = 3 + np.random.default_rng(0).normal(size=mask.sum())
    covered = fieldscan.glr(values, mask, FIELD, effect="cover").statistic
    assert cover.statistic(values, FIELD, *np.nonzero(mask)) == pytest.approx(covered, rel=0.005)


@pytest.mark.parametrize("end", [20, 28, 8])
def test_the_beams_score_is_the_dense_log_likelihood_ratio_of_its_path(end):
    family = Paths(length=8, strength=2.5, cap=100, turn=0, sharp_turn=0, jog=0)
    mask, stencil = line((20, 8), (end, 39), SHAPE), precision_stencil(FIELD)
    values = FIELD.simulate(SHAPE, rng=end) + 4 * mask
    # The variance of a segment's sum is measured, so a large clean field supplies it.
    weights = family.gains(apply_stencil(FIELD.simulate((600, 600), rng=1), stencil).T).weights
    gains = family.gains(apply_stencil(values, stencil).T)._replace(weights=weights)
    lattice = Lattice(gains, family.grammar, 100)
    chain = lattice.chains(lattice.best - 1e-3)[0]

    pieces, columns, rows = family.sites(chain, SHAPE[::-1])
    flaw = np.zeros(SHAPE)
    flaw[rows, columns] = weights[chain.kinds[pieces]]
    assert (mask & (flaw > 0)).sum() > 0.6 * mask.sum()
    weighted = np.linalg.solve(field_covariance(FIELD, SHAPE), flaw.ravel())
    assert lattice.best == pytest.approx(weighted @ (values - flaw / 2).ravel(), rel=0.03)


@pytest.mark.parametrize("shape", [(1, 1), (3, 20), (8, 8), (31, 45), (66, 16), (130, 33)])
@pytest.mark.parametrize("stencil", [None, innovation_stencil(SEMI_CAUSAL)])
def test_the_compiled_stencil_matches_scipy(shape, stencil):
    rng = np.random.default_rng(0)
    stencil = rng.normal(size=(2 * RADIUS + 1,) * 2) if stencil is None else stencil
    values = rng.normal(size=shape)
    padded = np.pad(values, RADIUS, "symmetric")
    expected = ndimage.correlate(padded, stencil)[RADIUS:-RADIUS, RADIUS:-RADIUS]
    assert_allclose(apply_stencil(values, stencil), expected, atol=1e-4)


def test_a_blurred_stencil_is_the_stencil_of_a_blurred_template():
    blurred = ndimage.gaussian_filter(precision_stencil(FIELD), 1.2, mode="constant")
    assert_allclose(precision_stencil(FIELD, blur=1.2), blurred, atol=2e-4)
