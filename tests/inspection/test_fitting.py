"""What `fit` says about its images, and what `scan` says about a model that does not suit."""

import numpy as np
import pytest
from scipy import ndimage, stats

import fieldscan
from fieldscan import FieldscanError, FieldscanWarning
from fieldscan.inspection.calibration.p_values import ImageScores
from fieldscan.inspection.learning.copies import group_images, signature
from fieldscan.inspection.learning.screening import screen
from fieldscan.inspection.search.channels import CHANNELS
from tests.inspection.scenes import BASE, as_bytes, fit, line, overlap, plain_model, surface

SCRATCH = line((30, 30), (150, 200))


@pytest.mark.parametrize("count", [1, 2, 3, 8])
@pytest.mark.slow
def test_too_few_images_are_said_to_be_and_still_serve(count):
    with pytest.warns(FieldscanWarning, match=f"needs at least 19, not {count}"):
        model = fieldscan.fit([surface(1000 + seed) for seed in range(count)])
    assert overlap(fieldscan.scan(surface(0) - 15 * SCRATCH, model), SCRATCH) > 0.85
    alarms = sum(fieldscan.scan(surface(seed), model).sizes["defect"] > 0 for seed in range(30))
    assert alarms <= 5


@pytest.mark.parametrize("flawed", [[4], [4, 11]])
@pytest.mark.slow
def test_flawed_good_images_are_named_and_do_not_become_normal(flawed):
    images = [surface(1000 + seed) - 40 * SCRATCH * (seed in flawed) for seed in range(25)]
    with pytest.warns(FieldscanWarning, match="look flawed.*image 4"):
        model = fieldscan.fit(images)
    assert set(model.suspects) == {f"image {index}" for index in flawed}
    assert "image 4" in model.summary()
    assert overlap(fieldscan.scan(surface(0) - 13 * SCRATCH, model), SCRATCH) > 0.85


@pytest.mark.slow
def test_the_summary_tells_a_fitting_model_from_a_poor_one():
    assert "the model fits" in plain_model().summary()
    assert "close to Gaussian" in plain_model().summary()

    def sparkling_echo(seed):
        noise = np.random.default_rng(seed).standard_t(3, (128, 128))
        return BASE + 3 * (noise + np.roll(noise, 7, axis=1))

    summary = fit(sparkling_echo, count=8).summary()
    assert "some pattern is left over" in summary
    assert "heavy" in summary


@pytest.mark.parametrize(
    ("image", "named"),
    [
        (as_bytes(surface(0)).astype(np.uint16) * 257, "bit depth"),
        (as_bytes(surface(0)) / 255, "bit depth"),
        (as_bytes(ndimage.zoom(surface(0), 2)), "scale"),
        (as_bytes(np.random.default_rng(0).normal(BASE, 8, (128, 128))), "another surface"),
        (as_bytes(np.dstack([surface(0), surface(0), surface(0) + 9])), "colour"),
    ],
    ids=["16 bits", "floats", "enlarged", "white noise", "colour"],
)
def test_a_mismatch_is_named(image, named):
    with pytest.warns(FieldscanWarning, match=f"model mismatch.*{named}"):
        result = fieldscan.scan(image, plain_model())
    assert named in result.attrs["warnings"]


def test_unusable_good_images_are_left_out():
    images = [surface(seed) for seed in range(20)] + [np.ones((64, 64)), np.ones((3, 3))]
    with pytest.warns(FieldscanWarning, match="left out"):
        assert fieldscan.fit(images).skipped == ("image 20", "image 21")
    with pytest.raises(FieldscanError, match=r"no good image can be used.*constant"):
        fieldscan.fit(images[20:])


def test_a_fitted_model_simulates_its_surface():
    drawn, real = plain_model().simulate((300, 300), rng=0), surface(0, (300, 300))
    assert drawn.mean() == pytest.approx(real.mean(), abs=1)
    assert drawn.std() == pytest.approx(real.std(), rel=0.07)
    for axis in (0, 1):
        steps = [np.diff(values, axis=axis).std() for values in (drawn, real)]
        assert steps[0] == pytest.approx(steps[1], rel=0.05)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.filterwarnings("ignore::fieldscan.FieldscanWarning")
@pytest.mark.parametrize("seed", range(60))
def test_any_array_gets_a_consistent_result_or_a_clear_error(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([3, 16, 17, 23, 40, 65, 130], 2)
    values = [
        rng.normal(size=shape) * 10.0 ** rng.integers(-9, 9),
        rng.random(shape) < 0.01,
        np.indices(shape).sum(axis=0) % 2,
        np.indices(shape)[1] / 7,
        rng.standard_cauchy(shape),
        rng.integers(0, 256, (*shape, 3)).astype(np.uint8),
    ][seed % 6]
    roi = ndimage.gaussian_filter(rng.normal(size=shape), 8) > -0.01 if seed % 4 == 0 else None
    try:
        result = fieldscan.scan(values, plain_model() if seed % 5 < 2 else None, roi=roi)
    except FieldscanError as error:
        assert any(cause in str(error) for cause in ("too small", "too little", "constant", "ROI"))
        return
    assert np.isfinite(result.attrs["score"]) and 0 < result.attrs["p_value"] <= 1
    assert (result.attrs["status"] == "defective") == result["mask"].any().item()
    assert np.isfinite(result[["intensity", "intensity_se", "statistic"]].to_array()).all()


@pytest.mark.slow
def test_a_quarter_of_flawed_images_is_left_out():
    def image(seed):
        return surface(1000 + seed) - 22 * np.roll(SCRATCH, 4 * seed, axis=0) * (seed < 6)

    with pytest.warns(FieldscanWarning, match="look flawed, and were left out"):
        model = fieldscan.fit([image(seed) for seed in range(26)])
    assert set(model.suspects) >= {f"image {index}" for index in range(6)}
    assert len(model.suspects) <= 7
    for seed in range(5):
        assert overlap(fieldscan.scan(surface(seed) - 10 * SCRATCH, model), SCRATCH) > 0.7


@pytest.mark.parametrize(
    "retake",
    [
        lambda values, rng: values,
        lambda values, rng: values * rng.uniform(0.9, 1.1) + rng.normal(0, 1, values.shape),
        lambda values, rng: np.roll(values, rng.integers(-3, 4, 2), (0, 1)),
    ],
    ids=["copies", "other exposures", "shifted"],
)
@pytest.mark.slow
def test_copies_and_near_copies_count_once(retake):
    rng = np.random.default_rng(0)
    images = [as_bytes(retake(surface(1000 + index % 4), rng)) for index in range(20)]
    with pytest.warns(FieldscanWarning) as caught:
        model = fieldscan.fit(images)
    said = " ".join(str(warning.message) for warning in caught)
    assert "count once" in said and "needs at least 19, not 4" in said
    assert sum(fieldscan.scan(as_bytes(surface(s)), model).sizes["defect"] for s in range(20)) <= 4


def barred(seed):
    bars = np.isin(np.indices((192, 256))[0] // 4, (10, 24, 38))
    return surface(seed) - 50 * bars


@pytest.mark.slow
def test_a_sound_variant_is_kept_and_a_scratched_image_is_not():
    images = [barred(seed) if seed < 8 else surface(seed) for seed in range(30)]
    images[20] = images[20] - 40 * SCRATCH
    with pytest.warns(FieldscanWarning, match="were left out: image 20$"):
        model = fieldscan.fit(images, features="builtin")
    assert len(model.images) == 29
    assert sum(fieldscan.scan(barred(seed), model).sizes["defect"] for seed in range(50, 60)) <= 2


def test_keep_all_names_a_flawed_image_and_keeps_it():
    images = [surface(1000 + seed) - 40 * SCRATCH * (seed == 4) for seed in range(20)]
    with pytest.warns(FieldscanWarning, match="may be rare and sound.*image 4"):
        model = fieldscan.fit(images, keep_all=True)
    assert "image 4" in model.suspects and len(model.images) == 20


def test_pictures_of_one_specimen_share_a_fold():
    rng = np.random.default_rng(0)
    images = [surface(index % 20) + rng.normal(0, 14, (192, 256)) for index in range(60)]
    firsts, folds = group_images([signature(image) for image in images])
    assert firsts == list(range(60))
    assert folds[:20] == folds[20:40] == folds[40:] and len(set(folds)) == 10


def test_the_odd_images_of_a_surface_that_varies_much_are_not_left_out():
    """Every channel has a heavy tail here, so some image stands far out in each."""
    rng, left_out = np.random.default_rng(0), 0
    names = [name for name in CHANNELS if name.startswith("level/")]
    for _ in range(5):
        scores = 12 + 3 * stats.genpareto(0.7).rvs((60, len(names)), rng)
        images = [ImageScores(dict(zip(names, row, strict=True)), 0.1) for row in scores]
        left_out += len(screen(images, np.ones((60, 8)), rng.random((60, 32, 32)), 0).flawed)
    assert left_out <= 3
