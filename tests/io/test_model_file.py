import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fieldscan
from fieldscan import FieldscanError, expected
from fieldscan.io.model_file import FORMAT_VERSION
from tests.inspection.assemblies import one, stored_model
from tests.inspection.scenes import as_bytes, fit, line, overlap, surface

VERSION_1 = Path(__file__).parents[1] / "data/model_v1.json"
VERSION_2 = VERSION_1.with_name("model_v2.json")
SHAPE = (64, 80)


@pytest.mark.filterwarnings("ignore::fieldscan.FieldscanWarning")
@pytest.mark.parametrize("seed", range(8))
def test_a_saved_model_scans_exactly_alike(seed, tmp_path):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(40, 100, 2).tolist())
    tint = rng.uniform(0.5, 1.5, (*shape, 3 if seed % 2 else 1))
    model = fit(
        lambda image: surface(image, shape)[..., None] * tint,
        count=int(rng.integers(1, 8)),
        false_alarm=rng.uniform(0.01, 0.3),
        polarity=["both", "dark", "bright"][seed % 3],
        roi=np.indices(shape).sum(axis=0) > 20 if seed > 3 else None,
    )
    model.save(tmp_path / "first")
    loaded = fieldscan.load_model(tmp_path / "first")
    loaded.save(tmp_path / "second")
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()
    assert loaded.summary() == model.summary()
    image = (surface(0, shape) - 60 * line((30, 5), (35, 38), shape))[..., None] * tint
    xr.testing.assert_identical(fieldscan.scan(image, loaded), fieldscan.scan(image, model))


def test_a_version_1_model_opens_whole():
    """It was fitted on 20 of these surfaces as bytes, with the ten top rows outside its ROI."""
    model = fieldscan.load_model(VERSION_1)
    assert (model.false_alarm, model.polarity) == (0.05, "both")
    assert model.fingerprint == "2d111acd0ca8521b"
    np.testing.assert_array_equal(model.roi, np.indices(SHAPE)[0] >= 10)
    assert model.simulate((100, 100), rng=0).mean() == pytest.approx(120, abs=2)
    scratch = line((15, 5), (25, 70), SHAPE)
    assert overlap(fieldscan.scan(as_bytes(surface(1, SHAPE) - 30 * scratch), model), scratch) > 0.9
    assert fieldscan.scan(as_bytes(surface(1, SHAPE)), model).attrs["status"] == "clean"


def test_a_version_2_model_opens_whole():
    """It was fitted on 20 small surfaces as bytes, with the four top rows outside its ROI."""
    model, shape = fieldscan.load_model(VERSION_2), (32, 40)
    assert (model.false_alarm, model.nodata, model.fingerprint) == (0.05, 0, "4df08effbf6eebe5")
    np.testing.assert_array_equal(model.roi, np.indices(shape)[0] >= 4)
    scratch = line((10, 5), (25, 35), shape)
    assert overlap(fieldscan.scan(as_bytes(surface(1, shape) - 40 * scratch), model), scratch) > 0.9
    with pytest.warns(fieldscan.FieldscanWarning, match="mismatch"):  # only a memory sees this
        assert fieldscan.scan(as_bytes(surface(1, shape) / 4), model).attrs["status"] == "defective"


@pytest.mark.parametrize(("path", "shape"), [(VERSION_1, SHAPE), (VERSION_2, (32, 40))])
@pytest.mark.slow
def test_a_stored_model_keeps_its_false_alarm_rate(path, shape):
    model = fieldscan.load_model(path)
    results = [fieldscan.scan(as_bytes(surface(seed, shape)), model) for seed in range(200)]
    assert 0.005 <= np.mean([result.attrs["status"] == "defective" for result in results]) <= 0.1


@pytest.mark.parametrize("seed", range(60))
def test_a_damaged_model_is_refused_or_unharmed(seed, tmp_path):
    rng, data = np.random.default_rng(seed), bytearray(VERSION_1.read_bytes())
    place = int(len(data) ** rng.random()) - 1
    if seed % 3 == 0:
        del data[place : place + rng.integers(1, 200)]
    else:
        data[place] = rng.integers(256) if seed % 3 == 1 else rng.choice(list(b"0123456789"))
    (path := tmp_path / "model").write_bytes(data)
    try:
        assert fieldscan.load_model(path).fingerprint == fieldscan.load_model(VERSION_1).fingerprint
    except FieldscanError as error:
        assert str(path) in str(error)


def newer(data):
    return json.dumps(json.loads(data) | {"format_version": FORMAT_VERSION + 1}).encode()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "empty"),
        (lambda data: data[:9], "cut short"),
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: data.replace(b'"false_alarm": 0.05', b'"false_alarm": 0.06'), "damaged"),
        (lambda data: pickle.dumps({"format": "fieldscan model"}), "not a fieldscan model"),
        (lambda data: b'{"weights": [1, 2]}', "not a fieldscan model"),
        (newer, "newer fieldscan"),
    ],
)
def test_the_message_says_what_is_wrong(spoil, cause, tmp_path):
    (path := tmp_path / "model").write_bytes(spoil(VERSION_1.read_bytes()))
    with pytest.raises(FieldscanError, match=cause):
        fieldscan.load_model(path)


def scratched_and_clean(model):
    scratch = line((15, 5), (25, 70), SHAPE)
    flawed, clean = (
        fieldscan.scan(as_bytes(surface(1, SHAPE) - d * scratch), model) for d in (40, 0)
    )
    assert overlap(flawed, scratch) > 0.9 and clean.status == "clean"
    return flawed


def test_a_version_3_model_opens_whole():
    """It was fitted on 20 of these surfaces as bytes, and on three flawed examples of a line."""
    model = fieldscan.load_model(VERSION_1.with_name("model_v3.json"))
    assert (model.features, len(model.images), model.fingerprint) == (
        "builtin",
        20,
        "33ca75092156619e",
    )
    result = scratched_and_clean(model)
    assert result["label"].item() == "line" and result.score == pytest.approx(18.95, abs=0.05)


def test_a_version_4_model_opens_whole():
    """It was fitted on 20 of these surfaces as bytes, of the seeds from 1000 on."""
    model = fieldscan.load_model(VERSION_1.with_name("model_v4.json"))
    assert (model.features, model.fingerprint) == ("builtin", "b6844489e8bd2a7d")
    assert len(model._contents.detector.calibration.images) == 20
    assert scratched_and_clean(model).score == pytest.approx(27.84, abs=0.05)


def test_a_version_4_model_of_a_part_opens_whole():
    model = stored_model()
    sound, flawed = (fieldscan.scan(one(0, fault, 9, 30), model) for fault in ("", "missing"))
    assert (sound.status, flawed["evidence"].item()) == ("clean", "layout piece +")
    assert sound["item_angle"].item() == pytest.approx(30, abs=1.5)
    image, mask = one(0, "missing", 9, 30), flawed["mask"].values
    restored, lacking = (
        abs(each - 1.0 * one(0, "", 9, 30)) for each in (expected(image, model), image)
    )
    assert restored[mask].mean() < lacking[mask].mean() / 4


@pytest.mark.usefixtures("real_weights")
def test_a_version_3_model_with_pretrained_features_opens_whole():
    model = fieldscan.load_model(VERSION_1.with_name("model_v3_dinov2.json"))
    assert (model.features, model.fingerprint) == ("dinov2", "15cd5ed56e78cd57")
    assert scratched_and_clean(model).score == pytest.approx(18.1, abs=1)
