"""``fieldscan sensitivity``, with the real detector and with one whose limit is known."""

import csv

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import fieldscan
from fieldscan import FieldscanError, FieldscanWarning, api
from fieldscan.cli import main
from fieldscan.evaluate import measure_sensitivity
from fieldscan.synthetic import flaw_mask, plant
from tests.report.examples import result_of
from tests.synthetic.sets import SAMPLE

GOOD = SAMPLE / "test/good"
ONE_CURVE = {"lengths": [], "diameters": [5], "polarity": "dark", "trials": 30}


@pytest.fixture(scope="module")
def model():
    return fieldscan.fit(SAMPLE / "train/good")


@pytest.mark.slow
def test_the_contrast_for_90_percent_holds_on_fresh_images():
    rng = np.random.default_rng(0)

    def draw(shape=(96, 96)):
        return rng.normal(100, 5, shape)

    model = fieldscan.fit([draw() for _ in range(20)], polarity="dark")
    (curve,) = measure_sensitivity(
        [draw() for _ in range(20)], model, lengths=[40], diameters=[]
    ).curves

    def share_found(contrast):
        masks = (flaw_mask((96, 96), length=40, rng=rng) for _ in range(40))
        scans = ((m, fieldscan.scan(plant(draw(), m, -contrast), model)) for m in masks)
        return np.mean([result["mask"].values[mask].any() for mask, result in scans])

    assert (curve.kind, curve.polarity, curve.size) == ("scratch", "dark", 40)
    assert curve.contrast_90 < curve.contrast_90_95 < 2 * curve.contrast_90
    assert share_found(curve.contrast_90_95) >= 0.85
    assert share_found(curve.contrast_90 / 2) < 0.5


@pytest.fixture
def known_detector(monkeypatch):
    """Stand in for `scan`: report what differs from `clean` by a limit, and keep the changes."""

    def install(clean, limit, inspected=True, p_value=1e-4):
        changes = []

        def scan(image, **options):
            assert image.dtype == clean.dtype
            change = np.atleast_3d(np.nan_to_num(image.values.astype(float) - clean))
            changes.append(change)
            result = result_of(ndimage.label(abs(change).min(axis=2) >= limit, np.ones((3, 3)))[0])
            result["p_value"][:] = p_value
            result["inspected"] = result["mask"].copy(
                data=np.isfinite(np.atleast_3d(clean)[..., 0]) & inspected
            )
            return result.assign_attrs(options='{"false_alarm": 0.05}')

        monkeypatch.setattr(api, "scan", scan)
        return changes

    return install


def grain(shape=(64, 64)):
    return np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize(
    ("clean", "limit", "options"),
    [
        ((120 + 4 * grain((64, 64, 3))).astype(np.uint8), 60, {}),
        ((30000 + 40 * grain()).astype(np.uint16), 5000, {}),
        ((30000 + 400 * grain()).astype(np.uint16), 50, {}),
        (np.where(np.eye(64), np.nan, 1e-9 * (grain() + 5)), 3e-8, {"heights": True}),
    ],
    ids=["colour", "16 bits, plain", "16 bits, faint", "heights with holes"],
)
def test_a_known_limit_is_found_in_the_images_own_values(known_detector, clean, limit, options):
    before = clean.copy()
    known_detector(clean, limit)
    (curve,) = measure_sensitivity([clean] * 5, **ONE_CURVE | {"trials": 50}, **options).curves
    assert 0.9 * limit < curve.contrast_90 < 1.3 * limit
    assert curve.contrast_90_95 >= limit
    np.testing.assert_array_equal(clean, before)


def test_flaws_go_only_on_the_inspected_part_and_keep_apart(known_detector):
    rows, columns = np.indices((520, 520))
    part = np.hypot(rows - 260, columns - 260) < 240
    clean = (np.where(part, 100, 220) + 3 * grain(part.shape)).astype(np.uint8)
    changes = known_detector(clean, 20, inspected=rows > 100)
    study = measure_sensitivity([clean] * 5, **ONE_CURVE)
    planted = [change[..., 0] != 0 for change in changes]
    assert not np.any(planted, axis=0)[~part | (rows <= 100)].any()
    assert study.covered == pytest.approx((part & (rows > 100)).mean(), abs=0.04)
    assert max(ndimage.label(ndimage.maximum_filter(p, 40))[1] for p in planted) == 3
    assert study.curves[0].trials.found.size == 30


@pytest.mark.parametrize(("limit", "p_value"), [(60, 1e-4), (5, 0.2)], ids=["black", "weak"])
def test_saturated_flaws_and_those_too_weak_for_a_verdict_are_misses(
    known_detector, limit, p_value
):
    clean = (40 + 3 * grain()).astype(np.uint8)
    changes = known_detector(clean, limit, p_value=p_value)
    study = measure_sensitivity([clean] * 5, **ONE_CURVE)
    assert study.curves[0].contrast_90 is None
    assert "not reached" in study.summary()
    assert np.max(changes) == 0  # nothing wrapped round to white


@pytest.mark.slow
def test_the_command_writes_a_table_and_a_plot(model, tmp_path, capsys):
    model.save(tmp_path / "m")
    (tmp_path / "empty.png").touch()
    sizes = ["--lengths", "30", "500", "--diameters", "5", "--trials", "20", "--polarity", "dark"]
    arguments = [GOOD, tmp_path / "empty.png", "--model", tmp_path / "m", "-o", tmp_path / "out"]
    assert main(["sensitivity", *map(str, arguments), *sizes]) == 1
    said = capsys.readouterr()
    assert "empty.png" in said.err
    assert "no room for a scratch of 500 pixels" in said.err
    with (tmp_path / "out/sensitivity.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    for kind in ("scratch", "spot"):
        own = [row for row in rows if row["kind"] == kind]
        assert sum(int(row["planted"]) for row in own) == 20
        assert f" {float(own[0]['contrast_90']):g} " in said.out
        for row in own:
            above = float(row["contrast"]) / float(row["contrast_90"])
            assert abs(above - 1) < 0.01 or (float(row["probability"]) > 0.9) == (above > 1)
    with Image.open(tmp_path / "out/sensitivity.png") as plot:
        assert plot.width > 500


def test_the_figures_do_not_depend_on_the_workers(model):
    one, two = (measure_sensitivity(GOOD, model, workers=n, **ONE_CURVE).rows() for n in (1, 2))
    assert one == two


def test_the_roi_and_the_acceptance_limits_apply(model):
    roi = np.zeros((96, 96), bool)
    roi[:, :48] = True
    study = measure_sensitivity(GOOD, model, roi=roi, min_contrast=15000, **ONE_CURVE)
    assert 0.3 < study.covered <= 0.5
    assert study.curves[0].contrast_90 > 14000


def test_one_image_is_too_few(known_detector):
    known_detector(grain(), 3)
    with pytest.warns(FieldscanWarning, match="fewer than 5 images"):
        measure_sensitivity(grain(), **ONE_CURVE)


@pytest.mark.parametrize(
    ("images", "options", "cause"),
    [
        ([], {}, "no good images"),
        (np.zeros((64, 64)), {}, "no good image can be used: image 0"),
        (7, {}, "is not an image"),
        (grain(), {"lengths": [], "diameters": []}, "nothing to plant"),
        (grain(), {"lengths": [2.5]}, "whole number"),
        (grain(), {"lengths": [], "diameters": [70]}, "no room for any"),
        (grain(), {"trials": 3}, "at least 20"),
        (grain(), {"min_area": -1}, "min_area"),
    ],
)
@pytest.mark.slow
def test_what_cannot_be_measured_is_refused(images, options, cause):
    with pytest.raises(FieldscanError, match=cause):
        measure_sensitivity(images, **options)


def test_the_users_own_table_is_not_replaced(tmp_path, capsys):
    (tmp_path / "sensitivity.csv").write_text("mine")
    assert main(["sensitivity", str(GOOD), "-o", str(tmp_path)]) == 2
    assert "exists already" in capsys.readouterr().err
    assert (tmp_path / "sensitivity.csv").read_text() == "mine"
