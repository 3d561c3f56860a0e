"""Learning from flawed examples."""

import numpy as np
import pytest
from scipy import ndimage

import fieldscan
from fieldscan.inspection.calibration.p_values import ImageScores
from fieldscan.inspection.teaching.classes import learn_classes
from fieldscan.inspection.teaching.discriminant import GoodSites, discriminate
from fieldscan.inspection.teaching.weighing import weigh
from tests.inspection.scenes import as_bytes, disc, fit, line, surface

SHAPE = (96, 128)


def place(seed):
    return tuple(np.random.default_rng(seed).integers((24, 24), (72, 104)))


def sound(seed):
    """Good parts have a bright blotch of any strength, which hides a faint dark one."""
    rng = np.random.default_rng(seed)
    blotch = ndimage.gaussian_filter(1.0 * disc(place(seed + 1), rng.uniform(4, 9), SHAPE), 1.5)
    return surface(seed, SHAPE) + rng.exponential(14) * blotch


def good(seed):
    return as_bytes(sound(seed))


def stained(seed, depth=14):
    return as_bytes(
        sound(seed) - depth * ndimage.gaussian_filter(1.0 * disc(place(seed), 7, SHAPE), 2)
    )


def scratched(seed):
    row, column = place(seed)
    return as_bytes(sound(seed) - 70 * line((row - 18, column - 18), (row + 18, column + 9), SHAPE))


def pitted(seed):
    return as_bytes(sound(seed) - 70 * disc(place(seed), 4, SHAPE))


def scores(model, scene, seeds):
    return np.array([fieldscan.scan(scene(seed), model).attrs["score"] for seed in seeds])


@pytest.fixture(scope="module")
def plain():
    return fit(good, false_alarm=0.05, keep_all=True)


@pytest.fixture(scope="module")
def taught():
    return fit(good, false_alarm=0.05, keep_all=True, flawed=[stained(seed) for seed in range(10)])


@pytest.fixture(scope="module")
def naming():
    scenes = {"score": scratched, "pit": pitted}
    flawed = {
        name: [scene(seed) for seed in range(i * 4, i * 4 + 4)]
        for i, (name, scene) in enumerate(scenes.items())
    }
    return fit(good, false_alarm=0.05, keep_all=True, flawed=flawed)


def test_examples_help_to_find_their_kind_at_the_same_rate(plain, taught):
    assert "helped in cross-validation" in taught.summary()
    before, after = (
        np.mean(scores(model, stained, range(100, 130)) >= model.threshold)
        for model in (plain, taught)
    )
    assert after >= before + 0.15
    assert np.mean(scores(taught, good, range(200, 260)) >= taught.threshold) <= 0.15


def test_flaws_of_other_kinds_are_still_found_and_have_no_label(taught):
    for seed in range(300, 304):
        for scene in (scratched, pitted):
            assert set(fieldscan.scan(scene(seed), taught)["label"].values) == {""}


@pytest.mark.slow
def test_examples_that_show_nothing_change_nothing(plain):
    model = fit(
        good, false_alarm=0.05, keep_all=True, flawed=[good(seed) for seed in range(400, 410)]
    )
    assert "no gain in cross-validation" in model.summary()
    assert model.threshold == plain.threshold
    np.testing.assert_array_equal(*(scores(m, stained, range(3)) for m in (model, plain)))


def test_a_flaw_gets_the_class_that_it_is_like_or_none(naming):
    for seed in range(500, 505):
        assert fieldscan.scan(scratched(seed), naming)["label"].values[0] == "score"
        assert fieldscan.scan(pitted(seed), naming)["label"].values[0] == "pit"
    glare = as_bytes(sound(7) + 110 * disc((48, 64), 22, SHAPE))
    assert fieldscan.scan(glare, naming)["label"].values[0] == ""
    assert "pit (4), score (4); 8 of 8 right" in naming.summary()


def test_what_was_taught_is_saved(taught, naming, tmp_path):
    for model, image in ((taught, stained(1, 30)), (naming, pitted(1))):
        model.save(tmp_path / "model")
        loaded = fieldscan.load_model(tmp_path / "model")
        assert (loaded.summary(), loaded.examples) == (model.summary(), model.examples)
        assert fieldscan.scan(image, loaded).identical(fieldscan.scan(image, model))


@pytest.mark.slow
def test_one_example_of_each_class_names_flaws_with_pretrained_features(real_weights):
    flawed = {"score": scratched(1), "pit": pitted(2)}
    model = fit(good, count=8, false_alarm=0.2, features="auto", flawed=flawed)
    assert model.features == "dinov2"
    assert "it takes 3 different examples" in model.summary()
    found = [fieldscan.scan(scene(9), model)["label"].values[0] for scene in (scratched, pitted)]
    assert found == ["score", "pit"]


def test_the_discriminant_discounts_what_varies_among_good_sites():
    rng, spreads = np.random.default_rng(0), np.array([3.0, 1.0, 1.0])
    ordinary, odd = rng.normal(5, spreads, (2, 20_000, 3)).astype(np.float32)
    sites = GoodSites(ordinary, rng.normal(0, 2, 20_000), odd)
    found = discriminate([sites], [rng.normal([8, 8, 5], spreads, (20_000, 3))], standardise=True)
    # The log odds of two such Gaussians are linear, with slopes of the gap over the variance.
    np.testing.assert_allclose(found.direction / found.direction[1], [1 / 9, 1, 0], atol=0.03)
    values = ordinary @ found.direction - found.offset
    np.testing.assert_allclose([values.mean(), values.std()], [0, 2], atol=0.05)


@pytest.mark.parametrize("gain", [0, 6])
def test_a_channel_gains_weight_only_if_it_finds_held_out_examples(gain):
    rng, old, new = np.random.default_rng(1), "novelty blot +", "taught cells blot +"

    def images(count, shift):
        values = 8 + rng.gumbel(size=(count, 2))
        return [ImageScores({old: a, new: b + shift}, 1, n % 10) for n, (a, b) in enumerate(values)]

    found = weigh(images(200, 0), images(60, gain), [new], 0.05)
    if gain:
        assert found.after.auroc > 0.95 > 0.65 > found.before.auroc
        assert found.weights[new] > found.weights[old] > np.log(0.04)
        assert np.exp(list(found.weights.values())).sum() == pytest.approx(1)
    else:
        assert found.weights is None


def test_examples_of_no_class_keep_their_like_unlabelled():
    rng = np.random.default_rng(0)
    classes = learn_classes(
        [(label, [rng.normal(mean, 1, 23)]) for label, mean in [("dent", 0), ("", 3)] * 4]
    )
    assert [classes.label(rng.normal(mean, 1, 23)) for mean in (0, 3, -30)] == ["dent", "", ""]
