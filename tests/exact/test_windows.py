import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fieldscan.errors import FieldscanError
from fieldscan.exact import glr, window_search
from tests.exact.naive import PAPER, field_glr, random_field

FORM = np.array([[1, 0, 1], [1, 1, 1]], dtype=bool)


def placed(shape, top, left):
    mask = np.zeros(shape, dtype=bool)
    mask[top : top + 2, left : left + 3] = FORM
    return mask


@pytest.mark.parametrize("effect", ["cover", "add"])
@pytest.mark.parametrize(("margin", "intensity"), [(0, None), (1, None), (1, 0.7), (2, None)])
def test_each_window_has_the_dense_statistic_of_its_own_pixels(effect, margin, intensity):
    rng = np.random.default_rng(margin)
    field = random_field(rng)
    values = field.simulate((6, 9), rng)
    values[rng.random(values.shape) < 0.1] = np.nan
    result = window_search(values, FORM, field, effect, intensity=intensity, margin=margin)
    assert result.statistics.shape == (5, 7)
    for top, left in np.ndindex(5, 7):
        window = np.s_[
            max(top - margin, 0) : top + 2 + margin, max(left - margin, 0) : left + 3 + margin
        ]
        seen = np.full(values.shape, np.nan)
        seen[window] = values[window]
        dense = field_glr(seen, placed(values.shape, top, left), field, effect, intensity)
        found = result.statistics[top, left], result.intensities[top, left]
        assert_allclose(found, dense[:2], atol=1e-8)


def test_a_margin_over_the_whole_field_gives_the_glr():
    values = PAPER.simulate((5, 6), 0)
    result = window_search(values, FORM, PAPER, margin=6)
    assert result.statistic == pytest.approx(glr(values, result.mask, PAPER).statistic)


def test_two_objects_are_found_without_disturbing_each_other():
    values = PAPER.simulate((14, 20), 0)
    values[placed(values.shape, 2, 3)] = 6
    alone = window_search(values, FORM, PAPER)
    values[placed(values.shape, 8, 9)] = -9
    both = window_search(values, FORM, PAPER)
    assert_array_equal(alone.mask, placed(values.shape, 2, 3))
    assert_array_equal(both.mask, placed(values.shape, 8, 9))
    assert both.intensity == pytest.approx(-9)
    assert both.statistics[2, 3] == alone.statistic


@pytest.mark.parametrize("effect", ["cover", "add"])
def test_a_window_with_no_pixels_has_no_evidence(effect):
    values = PAPER.simulate((5, 9), 0)
    values[:, :5] = np.nan
    assert_array_equal(window_search(values, FORM, PAPER, effect).statistics[:, :3], 0)


def test_forms_and_margins_that_cannot_be_used_are_refused():
    with pytest.raises(FieldscanError, match="does not fit"):
        window_search(np.ones((5, 2)), FORM, PAPER)
    with pytest.raises(FieldscanError, match="form is empty"):
        window_search(np.ones((5, 5)), np.zeros((2, 2)), PAPER)
    with pytest.raises(FieldscanError, match="margin"):
        window_search(np.ones((5, 5)), FORM, PAPER, margin=-1)
