"""The false-alarm rate that is asked for is the one that good images get."""

import numpy as np
import pytest
from scipy import stats

import fieldscan
from fieldscan.inspection import pixel_digest
from fieldscan.inspection.calibration.calibrating import calibrate
from fieldscan.inspection.calibration.joining import join
from fieldscan.inspection.calibration.p_values import ImageScores, images_needed
from fieldscan.inspection.calibration.tails import Tail, fit_tails
from tests.inspection.scenes import as_bytes, fit, plain_model, surface

CHANNELS = ("level/1 scratch -", "level/1 crack -", "level/1 crack +", "novelty blot +")
NETWORK = "pretrained place +"


def in_folds(scores):
    return [ImageScores(best, 0.1, index % 10) for index, best in enumerate(scores)]


def score_of(best, calibration):
    return calibration.score(ImageScores(best, 0.1).surprises(calibration.tails))


def test_calm_images_do_not_bring_the_threshold_below_what_chance_gives():
    rng = np.random.default_rng(0)
    images = [dict(zip(CHANNELS, rng.normal(12, 0.1, 4), strict=True)) for _ in range(30)]
    chance = rng.gumbel([-1, -0.75, 0], size=(20_000, 3))
    scores = [join(dict(zip("abc", each, strict=True)), "a") for each in chance]
    threshold = calibrate(in_folds(images)).threshold(0.05)
    assert 0.05 < np.mean(np.greater(scores, threshold)) < 0.1


def assert_rate(alarms, asked):
    """`alarms` has a row for each model. Their thresholds vary, so rows are the sampling unit."""
    rates = np.mean(alarms, axis=1)
    binomial = np.sqrt(asked * (1 - asked) / np.size(alarms))
    assert abs(rates.mean() - asked) < 3 * max(stats.sem(rates), binomial)


@pytest.mark.slow
def test_good_fields_get_the_asked_rate_also_when_larger_than_the_fitted_ones():
    seeds, p_values = iter(range(10**6)), {96: [], 256: []}
    for _ in range(8):
        model = fit(lambda _: surface(next(seeds), (96, 96)), count=30, false_alarm=0.2)
        for side, found in p_values.items():
            results = [fieldscan.scan(surface(next(seeds), (side, side)), model) for _ in range(25)]
            found.append([result.attrs["p_value"] for result in results])
            assert [r.sizes["defect"] > 0 for r in results] == [p <= 0.2 for p in found[-1]]
    for found in p_values.values():
        assert_rate(np.less_equal(found, 0.05), 0.05)
        assert_rate(np.less_equal(found, 0.2), 0.2)


@pytest.mark.parametrize("shape", [0, 0.3])
@pytest.mark.parametrize("count", [20, 50])
@pytest.mark.slow
def test_the_rate_holds_for_light_and_heavy_tails(shape, count):
    rng, alarms = np.random.default_rng(0), []

    def draw(images):
        scores = stats.genextreme(-shape, 12, 2.5).rvs((images, len(CHANNELS)), rng)
        return [dict(zip(CHANNELS, image, strict=True)) for image in scores]

    for _ in range(30):
        calibration = calibrate(in_folds(draw(count)))
        scores = [score_of(best, calibration) for best in draw(200)]
        alarms.append(np.greater_equal(scores, calibration.threshold(0.05)))
    assert_rate(alarms, 0.05)


def test_a_tail_is_recovered_from_images_of_different_areas():
    rng, true = np.random.default_rng(0), Tail(level=15, scale=3, shape=0.2, rate=5)
    areas = rng.uniform(0.05, 0.5, 2000)
    scores = np.array([true.score(rng.gumbel(), area) for area in areas])
    found = fit_tails({"a": np.column_stack([scores, areas])}, doubted=1)["a"]
    for surprise in (0, 2, 4):
        assert found.surprise(true.score(surprise, 1), 1) == pytest.approx(surprise, abs=0.3)


@pytest.mark.parametrize("rate", [0.5, 0.05, 1e-3, 1e-8])
def test_threshold_and_p_value_are_inverse(rate):
    scores = np.random.default_rng(0).gumbel(12, 2, 25)
    calibration = calibrate(in_folds([{CHANNELS[0]: score} for score in scores]))
    assert calibration.p_value(calibration.threshold(rate)) == pytest.approx(rate, rel=1e-6)


def test_the_score_counts_a_flaw_in_either_witness_or_in_both():
    surprises = {"first": 2.0, "also first": 0.5, "second": 1.0, "also second": -3.0}
    expected = np.log(np.exp(2) + np.exp(1) + np.exp(3))
    assert join(surprises, ["first", "also first"]) == pytest.approx(expected)
    assert join({"first": 30, "second": 20}, ["first"]) == pytest.approx(35, abs=0.01)
    assert join({"first": 9, "second": -4}, ["first"]) == pytest.approx(9 + np.log(2), abs=0.01)
    assert join(surprises, []) == join(surprises, surprises) == 2


def test_beside_the_network_the_lesser_witness_adds_less():
    assert join({NETWORK: 30, "second": 20}, [NETWORK]) == pytest.approx(30 + np.log1p(np.exp(1.5)))


def test_with_the_network_the_rate_holds_or_errs_on_the_safe_side():
    rng, alarms, names = np.random.default_rng(0), [], (NETWORK, *CHANNELS)

    def draw(images):
        scores = stats.genextreme(-0.1, 12, 2.5).rvs((images, len(names)), rng)
        return [dict(zip(names, image, strict=True)) for image in scores]

    for _ in range(20):
        calibration = calibrate(in_folds(draw(30)))
        scores = [score_of(best, calibration) for best in draw(200)]
        alarms.append(np.greater_equal(scores, calibration.threshold(0.05)))
    assert 0.02 < np.mean(alarms) < 0.055


def test_a_scaled_tail_divides_its_surprises_and_still_allows_for_the_area():
    tail = Tail(level=15, scale=3, shape=0.2, rate=5)
    for score in (10, 15, 40):
        scaled = tail.scaled(2.5, 0.1)
        assert scaled.surprise(score, 0.1) == pytest.approx(tail.surprise(score, 0.1) / 2.5)
        assert scaled.surprise(score, 0.2) == pytest.approx(scaled.surprise(score, 0.1) - np.log(2))


@pytest.mark.parametrize("excited", CHANNELS[1:])
def test_a_channel_that_good_images_excite_does_not_drown_a_calm_one(excited):
    """A tenth of the good images score far beyond anything that the others foretell."""
    rng, found = np.random.default_rng(0), []
    for _ in range(10):
        scores = [dict(zip(CHANNELS, rng.gumbel(12, 1.5, 4), strict=True)) for _ in range(60)]
        for best in scores[:6]:
            best[excited] += rng.exponential(200)
        calibration = calibrate(in_folds(scores))
        scratched = dict.fromkeys(CHANNELS, 12.5) | {CHANNELS[0]: 45}
        found.append(score_of(scratched, calibration) >= calibration.threshold(0.05))
    assert sum(found) >= 9


def test_pictures_of_one_specimen_do_not_vouch_for_each_other():
    rng = np.random.default_rng(0)
    scores = [{CHANNELS[0]: score} for score in rng.gumbel(12, 1.5, 40)]
    for best in scores[:4]:
        best[CHANNELS[0]] = rng.normal(40, 1)
    together = [ImageScores(best, 0.1, index // 4) for index, best in enumerate(scores)]
    apart, shared = calibrate(in_folds(scores)), calibrate(together)
    assert shared.scores[-4] > apart.scores[-1]


@pytest.mark.slow
def test_the_rate_holds_on_new_specimens_when_each_was_pictured_several_times():
    rng, alarms, names = np.random.default_rng(0), [], (NETWORK, *CHANNELS)

    def specimen(pictures):
        scores = rng.lognormal(0, 0.25) * rng.gumbel(12, 1.8, (pictures, len(names)))
        return [dict(zip(names, picture, strict=True)) for picture in scores]

    for _ in range(30):
        good = [ImageScores(best, 0.1, fold) for fold in range(8) for best in specimen(7)]
        calibration = calibrate(good)
        scores = [score_of(specimen(1)[0], calibration) for _ in range(200)]
        alarms.append(np.greater_equal(scores, calibration.threshold(0.05)))
    assert_rate(alarms, 0.05)


def test_a_saved_model_can_be_calibrated_again_from_its_own_file(tmp_path):
    plain_model().save(tmp_path / "model")
    stored = fieldscan.load_model(tmp_path / "model")._contents.detector.calibration
    assert calibrate(stored.images) == stored
    assert stored.images[3].digest == pixel_digest(as_bytes(surface(1003)))
    assert {image.fold for image in stored.images} == set(range(10))


def test_images_needed():
    assert [images_needed(rate) for rate in (0.5, 0.05, 0.03, 0.01)] == [1, 19, 33, 99]
