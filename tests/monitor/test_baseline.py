import copy
import functools
import json
import operator
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from fieldscan import FieldscanError, FieldscanWarning
from fieldscan.monitor import StripMonitor
from fieldscan.monitor.baseline import Baseline, fit_baseline
from fieldscan.monitor.strip.records import WINDOWS
from tests.inspection.scenes import as_bytes, surface
from tests.monitor.strips import good_model, model_of, strip


def test_the_spread_of_white_noise_is_as_theory_says():
    rng = np.random.default_rng(0)
    level = fit_baseline(rng.normal(7, 2, (16, 4000)) for _ in range(10)).level
    assert (level.mean, level.rows) == pytest.approx((7, 16), abs=0.01)
    np.testing.assert_allclose(level.variance, 4 / 16 / np.array(WINDOWS), rtol=0.25)
    np.testing.assert_allclose(level.row_variance, 4 / np.array(WINDOWS), rtol=0.15)


def awkward_sets():
    rng = np.random.default_rng(0)
    holed = strip(0, 200)
    holed[rng.random(holed.shape) < 0.6], holed[3, 3] = np.nan, np.inf
    speck = np.zeros((32, 32), np.float32)
    speck[5, 5] = 1
    return {
        "mixed": [strip(0, 16, 16), strip(1, 300, 40), strip(2, 17, 500)],
        "one tiny": [strip(0, 16, 16)],
        "blank first": [np.zeros((32, 32)), np.full((32, 32), np.nan), strip(0, 64)],
        "blank last": [strip(0, 64), np.zeros((32, 32)), np.full((32, 32), np.nan)],
        "holes": [holed],
        "speck": [speck],
        "stripes": [np.tile([0.0, 1.0], (32, 100))] * 3,
    }


@pytest.mark.parametrize("name", awkward_sets())
def test_awkward_good_images_give_a_baseline_that_can_be_stored_and_used(name):
    images = awkward_sets()[name]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", FieldscanWarning)
        model = model_of(iter(images))
        reading = StripMonitor(model).push(images[2 if name == "blank first" else 0])
    stored = json.loads(json.dumps(model.baseline.to_dict(), allow_nan=False))
    assert Baseline.from_dict(stored) == model.baseline
    assert np.isfinite(reading.statistics["level"][-1])
    assert reading.alarms == ()


def test_narrow_good_images_still_show_drift_and_dead_rows():
    model = model_of(strip(seed, 16) for seed in range(100))
    values = strip(999, 1000, onset=500, drift=0.01)
    values[9, 200:] = values.mean()
    with pytest.warns(FieldscanWarning, match="texture-step is not watched"):
        found = StripMonitor(model).push(values).alarms
    assert [alarm.method for alarm in found] == ["dead-row", "level"]


def test_nothing_is_learned_from_constant_images():
    with pytest.raises(FieldscanError, match="any variation"):
        fit_baseline([np.ones((32, 32))])


def test_every_damaged_entry_is_refused():
    good = good_model().baseline.to_dict()
    places = [(key,) for key in good]
    places += [(key, inner) for key in good if isinstance(good[key], dict) for inner in good[key]]
    places += [("row_level", "law", inner) for inner in good["row_level"]["law"]]
    for *outer, key in places:
        for damage in ("absent", "1", float("nan"), float("inf"), 10**400, True, [], [1.0], {}):
            data = copy.deepcopy(good)
            holder = functools.reduce(operator.getitem, outer, data)
            holder[key] = damage
            if damage == "absent":
                del holder[key]
            with pytest.raises(FieldscanError, match="baseline is damaged"):
                Baseline.from_dict(data)
    for data in (None, [], good | {"texture_floor": -1.0}):
        with pytest.raises(FieldscanError, match="baseline is damaged"):
            Baseline.from_dict(data)


def test_a_baseline_of_version_1_is_kept_as_it_is_and_monitors_at_its_rate():
    stored = json.loads((Path(__file__).parents[1] / "data/model_v1.json").read_text())
    baseline = Baseline.from_dict(stored["model"]["baseline"])
    assert baseline.to_dict() == stored["model"]["baseline"]
    model, values = SimpleNamespace(baseline=baseline, roi=None), as_bytes(surface(1, (54, 20_000)))
    with pytest.warns(FieldscanWarning) as caught:
        assert len(StripMonitor(model, mean_run=2000).push(values).alarms) <= 10
        values[:, 5000:] += 15
        (alarm,) = StripMonitor(model).push(values).alarms
    assert (alarm.method, alarm.onset) == ("level", pytest.approx(5000, abs=5))
    assert any("fit again to watch focus, tilt" in str(each.message) for each in caught)


def test_a_baseline_stays_small():
    rng = np.random.default_rng(0)
    baseline = fit_baseline(rng.normal(size=(20_000, 32)) for _ in range(4))
    assert len(baseline.row_level.pattern) == 20_000
    assert len(json.dumps(baseline.to_dict())) < 600_000


def test_reading_a_baseline_loads_none_of_the_machinery():
    code = "import sys, fieldscan.monitor.baseline; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "fieldscan.monitor.baseline" in loaded
    assert not {"scipy", "numba", "fieldscan.monitor.strip.monitor"} & set(loaded)
