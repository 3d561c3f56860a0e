import numpy as np
import pytest
from numpy.testing import assert_allclose

from fieldscan import FieldModel, FieldscanError
from fieldscan.models import robust
from fieldscan.models.estimation import OUTLIER, estimate_field, half_plane, moments

TRUE = FieldModel({(-1, 0): 0.3, (0, -1): 0.4, (1, -1): 0.2, (0, -2): -0.15}, 2.0, 0.0)


@pytest.mark.parametrize("size", [1, 2, 15, 16, 17, 1000])
@pytest.mark.parametrize("kind", ["normal", "tied", "wide", "adjacent", "inf", "nan"])
def test_ranks_match_sorting(size, kind):
    values = np.random.default_rng(size).normal(size=size)
    values = {
        "tied": values.round(),
        "wide": np.sign(values) * 3e38 * 1e-20 ** np.abs(values),
        "adjacent": 1 + values.round() * 2.0**-23,
        "inf": np.where(values > 0.5, np.inf, values),
        "nan": np.where(values > 0.5, np.nan, values),
    }.get(kind, values)
    values, ranks = values.astype(np.float32), [0, size // 3, size // 2, size - 1]
    found = [robust.ranked(values, rank) for rank in ranks]
    np.testing.assert_array_equal(found, np.sort(values)[ranks])


def test_moments_match_a_loop_over_the_sites():
    values = np.random.default_rng(0).normal(size=(20, 25)).astype(np.float32)
    values[5, 5], values[12, 9] = np.nan, 40
    offsets, inner = half_plane(1), values[1:-1, 1:]
    centre = robust.median(inner[np.isfinite(inner)])
    limit = OUTLIER * 1.4826 * robust.median(np.abs(inner[np.isfinite(inner)] - centre))
    patches = [
        [values[row + down, column + across] - centre for down, across in [(0, 0), *offsets]]
        for row in range(1, 19)
        for column in range(1, 25)
    ]
    patches = np.array([patch for patch in patches if (np.abs(patch) <= limit).all()])
    covariance, sites = moments(values, offsets)
    assert sites == len(patches) == inner.size - 10
    assert_allclose(covariance, patches.T @ patches / sites, atol=1e-5)


@pytest.mark.parametrize("flawed", [False, True])
def test_the_coefficients_are_recovered_despite_flaws_and_holes(flawed):
    arrays = [TRUE.simulate((100, 120), rng=seed) for seed in range(6)]
    for values in arrays if flawed else ():
        values[40:43] += 30
        values[70:80, 50:60] = np.nan
    found = estimate_field(arrays, half_plane(2))
    for offset, value in found.coefficients.items():
        assert value == pytest.approx(TRUE.coefficients.get(offset, 0), abs=0.025)
    assert found.process_variance == pytest.approx(2, rel=0.04)


@pytest.mark.parametrize("values", [np.zeros((30, 30)), np.full((30, 30), np.nan), np.eye(2)])
def test_a_field_without_texture_is_refused(values):
    with pytest.raises(FieldscanError, match="too few varying pixels"):
        estimate_field([values], half_plane(1))
