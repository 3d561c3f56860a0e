import numpy as np
import pytest

from fieldscan import FieldscanError
from fieldscan.synthetic import Flaws, plant
from fieldscan.synthetic.flaws import plant_at_random

SQUARE = np.pad(np.ones((40, 40), bool), 20)


def noise(mean=100.0, deviation=5.0):
    return np.random.default_rng(0).normal(mean, deviation, SQUARE.shape)


def test_adding_keeps_the_texture_and_leaves_the_input_alone():
    image = noise()
    np.testing.assert_allclose(plant(image, SQUARE, -7) - image, -7 * SQUARE, atol=1e-12)
    np.testing.assert_array_equal(image, noise())


def test_covering_replaces_the_texture_by_a_level_and_white_noise():
    image = noise()
    flawed = plant(image, SQUARE, 30, effect="cover", level=50, noise=2, rng=1)
    np.testing.assert_array_equal(flawed[~SQUARE], image[~SQUARE])
    assert flawed[SQUARE].mean() == pytest.approx(80, abs=0.2)
    assert flawed[SQUARE].std() == pytest.approx(2, rel=0.07)
    assert abs(np.corrcoef(flawed[SQUARE], image[SQUARE])[0, 1]) < 0.1


def test_covering_takes_each_channels_level_and_the_noise_from_the_surroundings():
    stripes = 20 * np.sin(np.arange(80) * np.pi / 4)
    image = (noise(0, 2) + stripes)[..., None] + [50, 100, 150]
    inside = plant(image, SQUARE, 10, effect="cover", rng=1)[SQUARE]
    np.testing.assert_allclose(inside.mean(axis=0), [60, 110, 160], atol=0.5)
    np.testing.assert_allclose(inside.std(axis=0), 2, rtol=0.12)


@pytest.mark.parametrize("effect", ["add", "cover"])
def test_holes_stay_holes(effect):
    image = noise()
    image[10:30, 30:35] = np.nan
    flawed = plant(image, SQUARE, 9, effect=effect, rng=0)
    np.testing.assert_array_equal(np.isnan(flawed), np.isnan(image))


def test_a_random_flaw_keeps_off_holes():
    image, rng = noise(), np.random.default_rng(0)
    image[:, :40] = np.nan
    for _ in range(20):
        assert not plant_at_random(image, "free", Flaws(length=20), rng)[1][:, :40].any()


@pytest.mark.parametrize(
    ("polarity", "signs"), [("dark", {-1}), ("bright", {1}), ("both", {-1, 1})]
)
def test_contrast_counts_standard_deviations_and_polarity_gives_the_sign(polarity, signs):
    flaws, rng = Flaws(polarity=polarity, contrast=3), np.random.default_rng(0)
    intensities = [plant_at_random(noise(), "free", flaws, rng)[2] for _ in range(12)]
    assert set(np.sign(intensities)) == signs
    np.testing.assert_allclose(np.abs(intensities), 15, rtol=0.1)


def test_the_stated_intensity_is_what_is_left_after_saturation():
    image = noise(225).round().astype(np.uint8)
    flaws = Flaws(polarity="bright", intensity=40)
    flawed, mask, intensity = plant_at_random(image, "damage", flaws, np.random.default_rng(0))
    assert flawed.dtype == np.uint8
    assert 20 < intensity < 35
    assert intensity == pytest.approx((flawed.astype(int) - image)[mask].mean())


def test_a_flat_image_has_no_measure_for_a_contrast():
    with pytest.raises(FieldscanError, match="no place for a flaw"):
        plant_at_random(np.ones((30, 30)), "free", Flaws(), np.random.default_rng(0))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"kinds": ["dent"]}, "kinds must be among"),
        ({"kinds": []}, "kinds must be among"),
        ({"effect": "hide"}, "one of add, cover"),
        ({"polarity": "grey"}, "both, dark or bright"),
        ({"contrast": 1, "intensity": 1}, "not both"),
        ({"intensity": -3}, "polarity gives the sign"),
        ({"contrast": np.nan}, "finite"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(FieldscanError, match=cause):
        Flaws(**settings)


def test_a_mask_of_another_shape_is_refused():
    with pytest.raises(FieldscanError, match=r"\(80, 80\), but the mask \(79, 80\)"):
        plant(noise(), SQUARE[1:], 1)
