import pickle

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from fieldscan import FieldscanError, FieldscanWarning
from fieldscan.monitor import StripMonitor
from fieldscan.monitor.strip.methods import DEFAULT_METHODS, METHODS
from tests.monitor.strips import GAIN, OFFSET, good_model, model_of, strip


def alarms(values, model=None, **options):
    return StripMonitor(model or good_model(), **options).push(values).alarms


@pytest.mark.parametrize(("drift", "detail"), [(0.01, "brighter"), (-0.01, "darker")])
def test_a_drift_is_caught_within_300_columns(drift, detail):
    found = [alarms(strip(seed, 900, onset=600, drift=drift)) for seed in range(10)]
    assert {(a.method, a.detail) for (a,) in found} == {("level", detail)}
    assert min(a.column for (a,) in found) > 600
    assert np.median([abs(a.onset - 600) for (a,) in found]) < 50


@pytest.mark.parametrize(("roughness", "detail"), [(1.3, "rougher"), (0.7, "smoother")])
def test_a_change_of_roughness_is_caught_within_40_columns(roughness, detail):
    for seed in range(10):
        found = alarms(strip(seed, 340, onset=300, roughness=roughness))
        assert sorted(alarm.method for alarm in found) == ["texture", "texture-step"]
        assert all(alarm.detail == detail and alarm.column >= 300 for alarm in found)
        assert all(abs(alarm.onset - 300) < 10 for alarm in found)


@pytest.mark.parametrize("rows", [8, 64, 600])
def test_a_clean_strip_of_any_height_raises_nothing(rows):
    assert alarms(strip(0, 5000, rows)) == ()


@pytest.mark.parametrize("method", ["level", "texture", "texture-step", "tilt", "ell"])
@pytest.mark.slow
def test_the_mean_run_is_at_least_that_asked_and_not_absurdly_more(method):
    model = model_of(strip(100 + seed, 500) for seed in range(20))
    count = len(alarms(strip(0, 30_000), model, mean_run=300, methods=[method]))
    assert 300 <= 30_000 / count < 6000


@pytest.mark.parametrize("rows", [[0], [17], [20, 21, 22, 40]])
@pytest.mark.parametrize("noise", [0, 10])
def test_dead_rows_are_named_and_then_left_out(rows, noise):
    values = strip(0, 2000)
    values[rows, 500:] = np.random.default_rng(0).normal(100, noise, (len(rows), 1500))
    reading = StripMonitor(good_model()).push(values)
    (dead,) = (alarm for alarm in reading.alarms if alarm.method == "dead-row")
    assert dead.detail == (f"row {rows[0]}" if len(rows) == 1 else "rows 20-22 40")
    assert (dead.column, dead.onset) == (543, 500)
    assert np.abs(reading.statistics["level"][900:]).max() < 1


def test_a_row_that_revives_can_die_again():
    values = strip(0, 1000)
    values[5, :300] = values[5, 700:] = OFFSET
    assert [(a.method, a.onset) for a in alarms(values)] == [("dead-row", 0), ("dead-row", 700)]


def test_glare_like_that_of_the_good_images_is_no_dead_row():
    def glaring(seed):
        values = strip(seed, 512)
        values[10:14, 100:200] = OFFSET
        return values

    model, values = model_of(map(glaring, range(10))), glaring(99)
    assert alarms(values, model, methods=["dead-row"]) == ()
    values[30, 210:] = OFFSET
    (dead,) = alarms(values, model, methods=["dead-row"])
    assert (dead.detail, dead.onset) == ("row 30", pytest.approx(210, abs=2))


def test_a_plain_backdrop_is_said_to_hide_dead_rows():
    images = [np.pad(strip(seed, 512), ((4, 0), (0, 0))) for seed in range(12)]
    with pytest.warns(FieldscanWarning, match="dead-row is not watched.*ROI"):
        assert set(DEFAULT_METHODS) - set(StripMonitor(model_of(images)).methods) == {"dead-row"}
    with pytest.raises(FieldscanError, match="dead-row is not watched"):
        StripMonitor(model_of(images), methods=["dead-row"])


def test_a_step_is_found_where_good_images_differ_more_than_the_step():
    scales = np.exp(np.random.default_rng(0).normal(0, 0.3, 20))
    model = model_of(strip(seed, 256, roughness=scale) for seed, scale in enumerate(scales))
    values = strip(99, 600, onset=300, roughness=1.3)
    assert [alarm.method for alarm in alarms(values, model)] == ["texture-step"]
    monitor = StripMonitor(model)
    monitor.push(values[:, :300])
    assert monitor.push(values[:, 300:], after_gap=True).alarms == ()


def test_the_onset_of_a_second_change_is_not_confused_by_the_first():
    values = np.hstack([strip(0, 700, onset=300, roughness=1.3), strip(1, 100)])
    found = alarms(values, methods=["texture-step"])
    assert [alarm.detail for alarm in found] == ["rougher", "smoother"]
    assert [alarm.onset for alarm in found] == pytest.approx([300, 700], abs=10)


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("kind", ["white", "black", "noise", "repeat", "half"])
def test_a_glitch_raises_nothing_then_or_later(kind, width):
    for seed in range(8):
        values, place = strip(seed, 600), np.s_[32 * (kind == "half") :, 287 : 287 + width]
        noise = np.random.default_rng(seed).uniform(0, 65535, values[place].shape)
        values[place] = {"black": 0, "noise": noise, "repeat": values[:, [286]]}.get(kind, 65535)
        assert alarms(values, methods=METHODS) == ()


def smooth_surface(seed):
    rng = np.random.default_rng(seed)
    wander = 6 * gaussian_filter1d(rng.normal(size=400), 8)
    return rng.normal(100, 5) + wander + rng.normal(0, 0.2, (64, 400))


def test_a_glitch_on_a_smooth_surface_is_no_jump():
    model = model_of(map(smooth_surface, range(100, 130)))
    for seed in range(20):
        values = smooth_surface(seed)
        values[:, 150:152] = 255 * (seed % 2)
        assert StripMonitor(model).push(values).alarms == ()


def test_mild_outliers_leave_a_gross_glitch_its_pardon():
    values = strip(0, 600)
    values[:, 200:280:8] += 3 * GAIN
    assert alarms(values) == ()
    values[:, 300:302] = 65535
    assert alarms(values) == ()


def test_glitches_that_keep_coming_are_a_fault():
    values = strip(0, 900)
    values[:, 300::5] = 65535
    assert ("level", "brighter") in {(alarm.method, alarm.detail) for alarm in alarms(values)}


@pytest.mark.parametrize("gap", [40, 500])
@pytest.mark.parametrize(("then", "detail"), [(-40, "darker"), (-6, "darker"), (40, "brighter")])
def test_a_reversal_or_an_escalation_alarms_again(then, detail, gap):
    for seed in range(5):
        values = strip(seed, 1400)
        values[:, 300:] += 2 * GAIN
        values[:, 300 + gap :] += then * GAIN
        first, second = alarms(values, methods=["level"])
        assert (first.detail, second.detail) == ("brighter", detail)
        assert 0 <= second.column - (300 + gap) < 16
        assert second.onset == pytest.approx(300 + gap, abs=3)


@pytest.mark.parametrize("step", [1.5, 5, 50, -50])
def test_one_step_raises_one_alarm_for_each_method(step):
    values = strip(0, 1500)
    values[:, 300:] += step * GAIN
    found = alarms(values, methods=METHODS)
    assert "level" in {alarm.method for alarm in found} <= {"level", "jump", "ell"}
    assert len({alarm.method for alarm in found}) == len(found)
    assert {alarm.detail for alarm in found} == {"brighter" if step > 0 else "darker"}


@pytest.mark.parametrize("seed", range(3))
def test_the_cuts_between_pushes_do_not_matter(seed):
    rng, values = np.random.default_rng(seed), strip(seed, 1500, onset=900, drift=0.02)
    values[3, 411:], values[:, 100:130] = OFFSET, np.nan
    values[20:24, 600:] -= 3 * GAIN
    values[4:, 1300:] -= 30 * GAIN
    whole = StripMonitor(good_model(), methods=METHODS).push(values)
    monitor = StripMonitor(good_model(), methods=METHODS)
    cuts = np.sort([*rng.integers(0, 1500, 30), 5, 5, 6, 7])
    pieces = [p[:, 0] if p.shape[1] == 1 else p for p in np.split(values, cuts, axis=1)]
    readings = list(map(monitor.push, pieces))
    assert {"level", "dead-row", "row-level", "jump", "ell"} <= {
        alarm.method for alarm in whole.alarms
    }
    assert tuple(alarm for reading in readings for alarm in reading.alarms) == whole.alarms
    for method, expected in whole.statistics.items():
        found = np.concatenate([reading.statistics[method] for reading in readings])
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_missing_values_raise_nothing_and_hide_nothing():
    values = strip(0, 1500, onset=1200, drift=0.01)
    values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
    values[:, 400:600], values[:32, 700:900], values[7, 950] = np.nan, np.nan, np.inf
    before = values.copy()
    reading = StripMonitor(good_model()).push(values)
    np.testing.assert_array_equal(values, before)
    assert np.isnan(reading.statistics["level"][400:600]).all()
    assert [(alarm.method, alarm.column > 1200) for alarm in reading.alarms] == [("level", True)]
    assert alarms(np.ma.array(np.nan_to_num(values), mask=~np.isfinite(values))) == reading.alarms


def test_the_roi_is_repeated_along_the_strip():
    roi = np.ones((64, 200), bool)
    roi[:8] = roi[:, 180:] = False
    model = model_of((np.where(roi, strip(seed, 200), np.nan) for seed in range(30)), roi)
    values, monitor = np.where(np.tile(roi, 3), strip(99, 600), 0), StripMonitor(model)
    assert monitor.push(values[:, :450]).alarms == ()
    assert monitor.push(values, after_gap=True).alarms == ()
    with pytest.raises(FieldscanError, match="ROI has 64 rows, but the strip 32"):
        alarms(values[:32], model)


def test_memory_does_not_grow():
    monitor, values, sizes = StripMonitor(good_model()), strip(0, 1000), []
    for _ in range(20):
        monitor.push(values)
        sizes.append(len(pickle.dumps(monitor)))
    assert max(sizes) < 1.01 * sizes[0]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (np.zeros(63), "has 64 rows, but these columns have 63"),
        (np.zeros((64, 5, 3)), "expected grey values"),
        (3.0, "expected grey values"),
        (np.zeros(64, complex), "real numbers"),
        ([[1], [2, 3]], "form an array"),
    ],
)
def test_a_wrong_shape_is_refused(columns, message):
    monitor = StripMonitor(good_model())
    monitor.push(strip(0, 10))
    with pytest.raises(FieldscanError, match=message):
        monitor.push(columns)


def test_bad_settings_are_refused():
    for options in [{"mean_run": 5}, {"mean_run": np.nan}, {"methods": []}, {"methods": ["hue"]}]:
        with pytest.raises(FieldscanError, match=r"mean run|methods"):
            StripMonitor(good_model(), **options)
    with pytest.raises(FieldscanError, match="at least 6 rows"):
        alarms(np.zeros((5, 100)))


def test_few_good_columns_are_warned_about():
    with pytest.warns(FieldscanWarning, match="very wide"):
        StripMonitor(model_of([strip(0, 110)]))


def test_the_units_of_the_camera_do_not_matter():
    values = strip(0, 900, onset=600, drift=0.01, roughness=1.3)
    good = [strip(seed, 256) for seed in range(1, 20)]
    heights = model_of((image - OFFSET) / GAIN * 1e-6 for image in good)
    found = alarms((values - OFFSET) / GAIN * 1e-6, heights)
    assert len(found) >= 3
    assert found == alarms(values, model_of(good))
