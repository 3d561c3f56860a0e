from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chisquare

import fieldscan
from fieldscan.errors import FieldscanError
from fieldscan.exact import beam_search, constant_threshold, glr, monte_carlo, random_mask
from fieldscan.synthetic import flaw_mask, plant
from tests.exact.naive import (
    PAPER,
    all_masks,
    bank_search,
    dense_glr,
    random_field,
    state_covariance,
)

every_search = pytest.mark.parametrize(
    ("shapes", "effect", "intensity"),
    [
        (shapes, effect, intensity)
        for shapes in ("parallel", "orthogonal", "damage")
        for effect in ("cover", "add")
        for intensity in (None, 0.8)
    ],
)


@every_search
def test_an_unpruned_search_equals_enumeration(shapes, effect, intensity):
    for seed, shape in enumerate([(3, 4), (4, 3), (2, 5), (1, 4), (5, 1), (1, 1)]):
        rng = np.random.default_rng(seed)
        field = random_field(rng)
        values, states = field.simulate(shape, rng), state_covariance(field, shape)
        masks = list(all_masks(shapes, shape))
        scores = [
            dense_glr(values, mask, states, field.noise_variance, effect, intensity)
            for mask in masks
        ]
        best = np.argmax([score[0] for score in scores])
        for width in None, len(masks):
            result = beam_search(values, field, shapes, effect, width, intensity=intensity)
            assert_allclose([result.statistic, result.intensity], scores[best][:2], atol=1e-8)
            assert_array_equal(result.mask, masks[best])


@every_search
def test_a_pruned_search_equals_the_plain_filter_bank(shapes, effect, intensity):
    for width in 1, 4, 12:
        rng = np.random.default_rng(width)
        field = random_field(rng)
        values = field.simulate((5, 6), rng)
        running, level, mask = bank_search(values, field, shapes, effect, width, intensity)
        result = beam_search(values, field, shapes, effect, width, intensity=intensity)
        assert_allclose(result.running, running, atol=1e-8)
        assert result.intensity == pytest.approx(level)
        assert_array_equal(result.mask, mask)


@every_search
def test_each_column_reports_the_glr_of_its_mask_despite_missing_pixels(shapes, effect, intensity):
    rng = np.random.default_rng(0)
    field = random_field(rng)
    values = field.simulate((7, 6), rng) + 1
    values[rng.random(values.shape) < 0.2] = np.nan
    values[:, 3] = np.nan
    result = beam_search(values, field, shapes, effect, intensity=intensity)
    for column in range(6):
        known = glr(values, result.mask_after(column), field, effect, intensity=intensity)
        assert result.running[column] == pytest.approx(known.running[column], abs=1e-8)
        assert result.running_intensity[column] == pytest.approx(known.running_intensity[column])


@pytest.mark.parametrize("effect", ["cover", "add"])
@pytest.mark.parametrize("shapes", ["parallel", "orthogonal", "damage"])
def test_a_strong_flaw_is_outlined_and_measured(shapes, effect):
    rng = np.random.default_rng(1)
    mask, values = random_mask(shapes, (12, 15), rng), PAPER.simulate((12, 15), rng)
    values[mask] = -15 + (rng.normal(size=mask.sum()) if effect == "cover" else values[mask])
    result = fieldscan.beam_search(values, PAPER, shapes=shapes, effect=effect, width=100)
    assert_array_equal(result.mask, mask)
    assert abs(result.intensity + 15) < 3 * result.intensity_se


@pytest.mark.slow
def test_the_thresholds_of_section_4_4_are_near_the_printed_and_recomputed_ones():
    clean = monte_carlo(
        lambda rng: beam_search(PAPER.simulate((10, 10), rng), PAPER).running, 400, 0
    )
    # The tolerances are three standard errors of the paper's 100 fields.
    assert constant_threshold(clean, 0.1) == pytest.approx(44, abs=5)
    assert constant_threshold(clean, 0.3) == pytest.approx(38, abs=3.3)
    # Letting neighbouring runs touch by a corner would give 49.8 and 44.5.
    assert constant_threshold(clean, 0.1) == pytest.approx(46.2, abs=2)
    assert constant_threshold(clean, 0.3) == pytest.approx(40.3, abs=2)


@pytest.mark.parametrize("shapes", ["parallel", "orthogonal", "damage"])
def test_random_masks_are_the_shapes_of_the_family(shapes):
    rng = np.random.default_rng(0)
    drawn = Counter(random_mask(shapes, (2, 3), rng).tobytes() for _ in range(1500))
    assert set(drawn) == {mask.tobytes() for mask in all_masks(shapes, (2, 3))}
    if shapes != "damage":
        assert chisquare(list(drawn.values())).pvalue > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shapes": "round"}, "parallel, orthogonal, damage"),
        ({"width": 0}, "width"),
        ({"width": 2.5}, "width"),
        ({"values": np.zeros((1000, 1000))}, "too much memory"),
        ({"values": np.zeros((100_000, 2))}, "too much memory"),
        ({"values": np.zeros((12, 12)), "width": None}, "too much memory"),
    ],
)
def test_a_search_that_cannot_run_is_refused(arguments, message):
    with pytest.raises(FieldscanError, match=message):
        beam_search(**{"values": np.ones((3, 3)), "field": PAPER, **arguments})


@pytest.mark.parametrize(
    ("shape", "options"), [((256, 256), {}), ((200, 40_000), {"effect": "add"}), ((600, 3000), {})]
)
def test_a_search_of_hours_is_refused_at_once(shape, options):
    with pytest.raises(FieldscanError, match=r"hours\. Use fieldscan.scan|too much memory"):
        beam_search(np.zeros(shape), PAPER, **options)


def test_a_search_with_the_prior_is_refused_likewise():
    with pytest.raises(FieldscanError, match="hours"):
        beam_search(np.zeros((600, 3000)), PAPER, prior=True)


@pytest.mark.parametrize(
    ("shapes", "effect"), [("damage", "add"), ("free", "cover"), ("any", "add")]
)
@pytest.mark.slow
def test_with_the_prior_a_flaw_in_a_larger_field_does_not_sprawl(shapes, effect):
    overlaps = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        mask = flaw_mask((32, 32), "damage" if shapes == "damage" else "free", rng=rng)
        values = plant(
            PAPER.simulate((32, 32), rng), mask, 5, effect=effect, level=0, noise=1, rng=rng
        )
        found = beam_search(values, PAPER, shapes, effect, prior=True)
        overlaps.append((found.mask & mask).sum() / (found.mask | mask).sum())
        assert found.statistic == pytest.approx(glr(values, found.mask, PAPER, effect).statistic)
        assert found.log_prior < 0
    assert np.mean(np.array(overlaps) >= 0.7) >= 0.95


@every_search
@pytest.mark.slow
def test_with_the_prior_the_shapes_stay_in_their_family(shapes, effect, intensity):
    family = {mask.tobytes() for mask in all_masks(shapes, (3, 4))}
    for seed in range(10):
        values = PAPER.simulate((3, 4), seed) + 3 * random_mask("damage", (3, 4), seed)
        found = beam_search(values, PAPER, shapes, effect, None, intensity=intensity, prior=True)
        assert found.mask.tobytes() in family
        assert intensity in (None, found.intensity)
