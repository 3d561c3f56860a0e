import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fieldscan
from fieldscan.errors import FieldscanError
from fieldscan.exact import Change, filter_bank, glr
from fieldscan.models.field import FieldModel
from tests.exact.naive import PAPER, field_glr, random_field


def random_case(seed, missing=0.0):
    rng = np.random.default_rng(seed)
    field, shape = random_field(rng), tuple(rng.integers(1, 8, 2))
    mask = rng.random(shape) < rng.random()
    values = field.simulate(shape, rng) + 2 * rng.normal() * mask
    values[rng.random(shape) < missing] = np.nan
    row = rng.integers(shape[0])
    mask[row, 0], values[row, 0] = True, rng.normal()
    return values, mask, field


@pytest.mark.parametrize("effect", ["cover", "add"])
@pytest.mark.parametrize("intensity", [None, -1.3])
@pytest.mark.parametrize("missing", [0.0, 0.25])
def test_glr_matches_dense_gaussian_densities(effect, intensity, missing):
    for seed in range(25):
        values, mask, field = random_case(seed, missing)
        result = fieldscan.glr(values, mask, field, effect, intensity=intensity)
        statistic, level, error = field_glr(values, mask, field, effect, intensity)
        assert_allclose(
            [result.statistic, result.intensity, result.intensity_se],
            [statistic, level, error if intensity is None else 0],
            rtol=0,
            atol=1e-8,
        )
        assert_array_equal(result.mask, mask)


@pytest.mark.parametrize("effect", ["cover", "add"])
def test_the_running_statistic_uses_only_the_columns_so_far(effect):
    for seed in range(8):
        values, mask, field = random_case(seed, missing=0.1)
        result = glr(values, mask, field, effect)
        dense = [
            field_glr(values[:, :stop], mask[:, :stop], field, effect)[:2]
            for stop in range(1, mask.shape[1] + 1)
        ]
        assert_allclose(np.c_[result.running, result.running_intensity], dense, atol=1e-8)


@pytest.mark.parametrize("effect", ["cover", "add"])
def test_nothing_counts_before_the_flaw_begins(effect):
    mask = np.zeros((4, 6), dtype=bool)
    mask[1:3, 3:5] = True
    result = glr(PAPER.simulate(mask.shape, 0), mask, PAPER, effect)
    assert_array_equal(result.running[:3], 0)
    assert_array_equal(result.running_intensity[:3], 0)
    assert result.information(2) == 0
    assert_array_equal(np.argwhere(result.mask_after(3)), [[1, 3], [2, 3]])


@pytest.mark.parametrize("effect", ["cover", "add"])
def test_glr_is_the_filter_bank_of_one_change(effect):
    values, mask, field = random_case(4, missing=0.2)
    bank = filter_bank(values, field, [Change.from_mask(mask, field, effect)], estimate_scales=True)
    result = glr(values, mask, field, effect)
    assert_allclose(bank.running, result.running)
    assert bank.scales[1] == pytest.approx(result.intensity)
    assert bank.scale_covariance[1, 1] == pytest.approx(result.intensity_se**2)
    assert bank.information() == pytest.approx(result.information())


def test_an_adding_flaw_needs_no_measurement_noise():
    values, mask, field = random_case(1)
    field = FieldModel(field.coefficients, 1.0, 0.0)
    expected = field_glr(values, mask, field, "add")[0]
    assert glr(values, mask, field, "add").statistic == pytest.approx(expected)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_units_of_the_values_do_not_matter(scale):
    values, mask, field = random_case(4)
    scaled = FieldModel(
        field.coefficients, field.process_variance * scale**2, field.noise_variance * scale**2
    )
    plain, result = glr(values, mask, field), glr(scale * values, mask, scaled)
    assert result.statistic == pytest.approx(plain.statistic)
    assert result.intensity == pytest.approx(scale * plain.intensity)
    assert result.information() == pytest.approx(plain.information())


def test_any_kind_of_array_will_do():
    values = np.arange(12, dtype=np.uint8).reshape(3, 4) * 20
    mask = np.eye(3, 4, dtype=np.uint8) * 255
    expected = field_glr(values.astype(float), mask > 0, PAPER, "cover")[0]
    for given in values, values.tolist(), xr.DataArray(values), np.asfortranarray(values):
        assert glr(given, mask, PAPER).statistic == pytest.approx(expected)
    with_gap = np.where(values == 20, np.nan, values)
    masked = np.ma.masked_equal(values, 20)
    assert glr(masked, mask, PAPER).statistic == glr(with_gap, mask, PAPER).statistic


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": np.ones(4)}, "rows and columns"),
        ({"values": np.ones((0, 2))}, "rows and columns"),
        ({"values": [[1, 2], [3]]}, "rows of equal length"),
        ({"values": "image.png"}, "real numbers"),
        ({"values": np.full((2, 2), np.inf)}, "infinite"),
        ({"values": np.full((2, 2), np.nan)}, "all missing"),
        ({"values": [[np.nan, 1], [1, np.nan]]}, "Every pixel of the mask"),
        ({"mask": np.zeros((2, 2))}, "empty"),
        ({"mask": np.full((2, 2), np.nan)}, "NaN"),
        ({"mask": np.ones((2, 3))}, r"shape \(2, 3\)"),
        ({"field": PAPER.state_space(2)}, "FieldModel"),
        ({"field": FieldModel({}, 1.0, 0.0)}, "singular"),
        ({"field": FieldModel({(0, -1): 1.1})}, "unstable"),
        ({"effect": "scratch"}, "effect"),
        ({"intensity": np.nan}, "intensity"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(FieldscanError, match=message):
        glr(**{"values": np.ones((2, 2)), "mask": np.eye(2), "field": PAPER, **arguments})
