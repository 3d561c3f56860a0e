"""Faults of the sensor, the lighting and the lens, on a weave that varies from frame to frame."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from fieldscan.monitor import StripMonitor
from fieldscan.monitor.strip.methods import METHODS
from tests.monitor.strips import cloth, cloth_model, model_of, strip

ONSET = 200


def alarms(*frames, model=None, **options):
    monitor = StripMonitor(model or cloth_model(), **options)
    return [alarm for frame in frames for alarm in monitor.push(frame, after_gap=True).alarms]


@pytest.mark.slow
def test_clean_frames_raise_nothing():
    assert alarms(*map(cloth, range(30)), methods=METHODS) == []


@pytest.mark.parametrize(
    ("rows", "gain", "detail"),
    [
        (np.s_[40:41], 0.5, "row 40 darker"),
        (np.s_[:1], 1.5, "row 0 brighter"),
        (np.s_[50:58], 0.7, "rows 50-57 darker"),
        (np.s_[125:], 0.7, "rows 125-127 darker"),
        (np.s_[30:75], 0.7, "rows 30-74 darker"),
        ([10, 11, 90], 0.5, "rows 10-11 90 darker"),
    ],
)
def test_rows_of_a_wrong_gain_are_named(rows, gain, detail):
    for seed in range(5):
        values = cloth(seed)
        values[rows, ONSET:] *= gain
        (alarm,) = alarms(values, methods=["row-level"])
        assert alarm.detail == detail
        assert 0 < alarm.column - ONSET < 200
        assert alarm.onset == pytest.approx(ONSET, abs=16)


@pytest.mark.parametrize("level", [5, None])
def test_a_dead_row_with_read_noise_is_named(level):
    for seed in range(5):
        values = cloth(seed)
        noise = np.random.default_rng(seed).normal(0, 4, 512 - ONSET)
        values[70, ONSET:] = (level or values[70].mean()) + noise
        named = [alarm for alarm in alarms(values) if "row" in alarm.method]
        assert {alarm.detail[:6] for alarm in named} == {"row 70"}
        assert 0 < named[0].column - ONSET < 200


def test_a_noisy_row_is_named():
    values = cloth(0)
    values[9, ONSET:] += np.random.default_rng(0).normal(0, 50, 512 - ONSET)
    assert [alarm.detail for alarm in alarms(values, methods=["row-texture"])] == ["row 9 rougher"]


def test_a_row_stays_under_one_alarm_across_frames_until_it_recovers():
    frames = [cloth(seed) for seed in range(6)]
    for index in (1, 2, 3, 5):
        frames[index][40] *= 0.5
    found = [(a.column // 512, a.detail) for a in alarms(*frames, methods=["row-level"])]
    assert found == [(1, "row 40 darker"), (5, "row 40 darker")]


def test_a_short_flaw_is_no_fault_of_a_row():
    values = cloth(0)
    values[40:44, 225:255] = 0
    assert alarms(values, methods=["row-level", "row-texture"]) == []


def test_the_sensors_own_pattern_is_learned():
    pattern = np.random.default_rng(0).normal(0, 4000, (64, 1))
    model, values = model_of(pattern + strip(k, 320) for k in range(1, 25)), pattern + strip(0, 600)
    assert alarms(values, model=model, methods=["row-level"]) == []
    assert alarms(values[:50], model=model, methods=["row-level"]) == []
    values[7, ONSET:] += 1500
    assert [a.detail for a in alarms(values, model=model, methods=["row-level"])] == [
        "row 7 brighter"
    ]


@pytest.mark.parametrize(("slope", "darker"), [(0.1, "rows 0-63"), (-0.1, "rows 64-127")])
@pytest.mark.parametrize("onset", [0, ONSET])
def test_a_tilt_of_the_lighting_names_the_darker_rows(slope, darker, onset):
    for seed in range(5):
        values = cloth(seed)
        values[:, onset:] *= 1 + slope * np.linspace(-1, 1, 128)[:, None]
        (alarm,) = alarms(values)
        assert (alarm.method, alarm.detail.split(" darker")[0]) == ("tilt", darker)
        assert 0 <= alarm.column - onset < 100


@pytest.mark.parametrize("blur", [0.8, 2])
def test_a_defocus_between_two_frames_is_caught(blur):
    for seed in range(5):
        found = alarms(cloth(seed), gaussian_filter(cloth(seed + 50), blur).round())
        (alarm,) = (alarm for alarm in found if alarm.method == "focus")
        assert (alarm.detail, alarm.onset) == ("blurred", pytest.approx(512, abs=5))
        assert alarm.column < 512 + 50


def test_a_dimmer_lamp_is_no_defocus():
    assert alarms(*(0.3 * cloth(seed) for seed in range(5)), methods=["focus"]) == []


def test_a_jump_is_found_where_good_images_differ_more_than_the_jump():
    for seed in range(5):
        values = cloth(seed)
        values[:, ONSET:] -= 15
        (alarm,) = alarms(values)
        assert (alarm.method, alarm.detail) == ("jump", "darker")
        assert alarm.onset == pytest.approx(ONSET, abs=3)
        assert alarms(values[:, :ONSET], values[:, ONSET:]) == []


@pytest.mark.parametrize("method", ["row-level", "row-texture", "jump", "squared-innovations"])
@pytest.mark.slow
def test_false_alarms_come_no_oftener_than_asked(method):
    model = model_of(strip(100 + seed, 500) for seed in range(20))
    assert 0 < len(alarms(strip(0, 40_000), model=model, mean_run=300, methods=[method])) < 133
