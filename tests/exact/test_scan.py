"""`fieldscan.scan` with the exact search."""

import json

import dask
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fieldscan
from fieldscan import FieldModel, FieldscanError, FieldscanWarning
from fieldscan.cli import main
from fieldscan.exact.scan import chance, progress
from fieldscan.exact.scan.search import Search
from fieldscan.synthetic import Flaws, flaw_mask, plant, simulate_set
from tests.exact.naive import PAPER

SHAPE = (96, 64)  # two bands


@pytest.fixture(autouse=True, scope="module")
def short_simulations():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chance, "_PIXELS", 40_000)
        yield
    chance._simulate.cache_clear()


def overlap(result, mask):
    return (result["mask"].values & mask).sum() / (result["mask"].values | mask).sum()


def strict(values, model=PAPER, **options):
    return fieldscan.scan(values, model, false_alarm=1e-4, **options)


def boxed(*boxes, seed=0, shape=SHAPE):
    """A field with (rows, columns, intensity) added, and the mask of those."""
    values, mask = PAPER.simulate(shape, seed), np.zeros(shape, bool)
    for rows, columns, intensity in boxes:
        values[rows, columns] += intensity
        mask[rows, columns] = True
    return values, mask


@pytest.mark.parametrize(("effect", "count"), [("add", 4), ("cover", 1)])
@pytest.mark.parametrize("kind", ["damage", "free", "parallel", "orthogonal"])
def test_a_flaw_is_outlined_and_has_the_glr_of_its_mask(kind, effect, count):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        mask, intensity = flaw_mask(SHAPE, kind, rng=rng), 5 * (-1) ** seed
        clean = PAPER.simulate(SHAPE, rng)
        values = plant(clean, mask, intensity, effect=effect, level=0, noise=1, rng=rng)
        result = strict(values, effect=effect)
        assert result.sizes["defect"] == 1
        assert overlap(result, mask) > 0.8
        assert abs(result["intensity"].item() - intensity) < 3.5 * result["intensity_se"].item()
    known = fieldscan.glr(values, result["mask"].values, PAPER, effect)
    for name in "statistic", "intensity", "intensity_se":
        assert result[name].item() == pytest.approx(getattr(known, name), rel=1e-5)


def test_the_result_has_the_scanners_form():
    values, _ = boxed((20, slice(5, 50), -8))
    result, usual = (fieldscan.scan(values, model, pixel_size=2) for model in (PAPER, None))
    assert {k: (v.dims, v.dtype.kind) for k, v in result.variables.items()} == {
        k: (v.dims, v.dtype.kind) for k, v in usual.variables.items()
    }
    assert result.attrs.keys() == usual.attrs.keys()
    assert json.loads(result.attrs["options"])["exact"]
    assert result.attrs["model"] == PAPER.fingerprint != FieldModel({}).fingerprint
    above = result["surprise"] >= result.attrs["threshold"]
    assert (above == result["mask"]).all()


@pytest.mark.parametrize("columns", [slice(30, 31), slice(10, 50)])
def test_a_flaw_across_four_bands_is_one_flaw_without_echoes(columns):
    values, mask = boxed((slice(10, 170), columns, 6), shape=(180, 64))
    result = strict(values)
    assert result.sizes["defect"] == 1
    assert overlap(result, mask) > 0.95


@pytest.mark.parametrize("last_row", [32, 33, 35])
def test_a_strong_flaw_that_just_reaches_into_a_band_leaves_no_echo_there(last_row):
    values, mask = boxed((slice(15, last_row + 1), slice(10, 50), 100))
    result = strict(values)
    assert (result.sizes["defect"], overlap(result, mask)) == (1, 1)


def test_a_flaw_along_a_band_that_is_cut_is_one_flaw():
    values, mask = boxed((8, slice(10, 590), 5), shape=(16, 600))
    result = strict(values)
    assert (result.sizes["defect"], overlap(result, mask) > 0.98) == (1, True)


def test_a_strong_flaw_crowds_out_no_faint_one_beside_or_after_it():
    values, _ = boxed(
        (slice(4, 14), slice(2, 40), 300), (24, slice(4, 38), -3.5), (slice(2, 30), 55, 3)
    )
    found = sorted(strict(values, beam_width=20)["intensity"].values)
    assert found == pytest.approx([-3.5, 3, 300], abs=1)


def test_a_faint_scratch_is_followed_through_its_bends():
    mask = flaw_mask((192, 192), "free", rng=4)[104:168]
    assert overlap(strict(PAPER.simulate((192, 192), 0)[104:168] - 3 * mask), mask) > 0.8


def test_a_ring_is_one_flaw_although_no_shape_has_two_runs_in_a_column():
    mask = np.abs(np.hypot(*(np.indices(SHAPE) - [[[48]], [[32]]])) - 25) < 1
    result = strict(PAPER.simulate(SHAPE, 0) + 6 * mask)
    assert (result.sizes["defect"], overlap(result, mask) > 0.9) == (1, True)


def test_a_cover_at_the_fields_own_level_is_found_by_its_calm():
    mask = np.zeros(SHAPE, bool)
    mask[30:66, 10:50] = True
    values = plant(PAPER.simulate(SHAPE, 0), mask, 0, effect="cover", level=0, noise=1, rng=1)
    result = strict(values, effect="cover")
    assert (result.sizes["defect"], overlap(result, mask) > 0.7) == (1, True)


def test_polarity_limits_and_thresholds_apply():
    values, _ = boxed((slice(20, 30), slice(10, 25), 12), (70, slice(10, 50), -5))
    assert strict(values, polarity="dark")["kind"].values.tolist() == ["scratch"]
    assert strict(values, polarity="bright")["area"].values.tolist() == [150]
    for limit in {"min_area": 100}, {"min_contrast": 8}, {"min_length": 30}:
        result = strict(values, **limit)
        assert (result.sizes["defect"], result.attrs["n_tolerated"]) == (1, 1)
    score = result.attrs["score"]
    for threshold, status in (score - 0.1, "defective"), (score + 0.1, "clean"):
        assert fieldscan.scan(values, PAPER, threshold=threshold).attrs["status"] == status


def test_holes_and_the_roi_are_not_inspected():
    values, mask = boxed((40, slice(5, 60), 6), (slice(80, 90), slice(5, 15), 9))
    values[35:45, 30:33], roi = np.nan, np.indices(SHAPE)[0] < 70
    result, seen = strict(values, roi=roi), roi & ~np.isnan(values)
    assert (result["inspected"].values == seen).all()
    assert overlap(result, mask & seen) > 0.9
    assert not result["mask"].values[~seen].any()
    values[20:] = np.nan
    with pytest.raises(FieldscanError, match="too little was inspected"):
        strict(values)


def test_every_scheduler_gives_the_same_result():
    from distributed import Client

    values, _ = boxed((slice(30, 70), slice(20, 30), 4), (5, slice(5, 60), -4))
    with dask.config.set(scheduler="sync"):
        expected = fieldscan.scan(values, PAPER)
    chance._simulate.cache_clear()
    with dask.config.set(scheduler="threads", num_workers=3):
        xr.testing.assert_identical(fieldscan.scan(values, PAPER), expected)
    chance._simulate.cache_clear()
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with Client(processes=False, n_workers=2, **local):
        lazy = dask.array.from_array(values, chunks=40)
        xr.testing.assert_identical(fieldscan.scan(lazy, PAPER), expected)


@pytest.mark.slow
def test_false_alarms_are_as_asked():
    field = FieldModel({(0, -1): 0.5, (-1, 0): 0.2, (1, 0): 0.2}, 40.0, 10.0)
    results = [fieldscan.scan(field.simulate((14, 14), seed), field).attrs for seed in range(400)]
    for rate in 0.05, 0.3:
        share = np.mean([each["p_value"] < rate for each in results])
        assert abs(share - rate) < 3.5 * np.sqrt(rate * (1 - rate) * (1 / 400 + 1 / 400))
    assert all((r["status"] == "defective") == (r["p_value"] < 0.05) for r in results)


def test_the_threshold_is_simulated_once_and_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOGGED_PATIENCE", 0)
    field = FieldModel({(0, -1): 0.31})
    for seed, expected in enumerate([True, False]):
        fieldscan.scan(field.simulate((12, 12), seed), field, beam_width=5)
        assert ("Simulating the threshold" in capsys.readouterr().err) == expected
    first = chance.chance_rate(Search(field, width=5), (12, 12))
    chance._simulate.cache_clear()
    assert chance.chance_rate(Search(field, width=5), (12, 12)) == first


@pytest.mark.parametrize("scale", [0.3, 1.6])
def test_values_of_another_field_get_a_warning(scale):
    with pytest.warns(FieldscanWarning, match="model mismatch"):
        strict(scale * PAPER.simulate(SHAPE, 0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": None, "exact": True}, "needs a model"),
        ({"model": FieldModel({(0, -1): 1.1})}, "unstable"),
        ({"model": FieldModel({(0, -9): 0.5})}, "within 6 pixels"),
        ({"model": FieldModel({}, 1, 0), "effect": "cover"}, "noise_variance"),
        ({"image": np.zeros(SHAPE)}, "constant"),
        ({"image": np.full(SHAPE, np.nan)}, "no pixel"),
        ({"image": np.eye(20) * 1e30}, "nodata"),
        ({"roi": np.ones((5, 5))}, "ROI has 5 x 5"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(FieldscanError, match=message):
        fieldscan.scan(**{"image": PAPER.simulate(SHAPE, 0), "model": PAPER, **arguments})


def test_a_stack_takes_a_field():
    frames = [boxed((20, slice(5, 50), intensity))[0] for intensity in (0, 6)]
    result = fieldscan.scan_stack(np.array(frames), PAPER, false_alarm=1e-4)
    assert result["status"].values.tolist() == ["clean", "defective"]
    assert result.attrs["threshold"] == strict(frames[0]).attrs["threshold"]


def test_the_command_scans_a_folder_on_the_models_field(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    flaws = Flaws(["free"], polarity="dark", intensity=6000)
    simulate_set("set", count=2, train=20, shape=(48, 64), flaws=flaws)
    fieldscan.fit("set/train/good", false_alarm=0.05).save("model")
    line = "scan set/test --model model -o out --false-alarm 0.001 --workers 1 --no-report"
    assert main(line.split()) == 0
    assert main([*line.split(), "--exact"]) == 0
    assert "unchanged" not in capsys.readouterr().out
    images, found = (pd.read_csv(f"out/{name}.csv") for name in ("images", "defects"))
    assert images["status"].tolist() == ["defective"] * 2 + ["clean"] * 2
    assert images["threshold"].tolist() == pytest.approx([np.log(1000)] * 4, abs=0.01)
    assert images["warning"].isna().all()
    assert found["evidence"].tolist() == ["exact add"] * 2
    assert (np.abs(found["intensity"] + 6000) < 3.5 * found["intensity_se"]).all()
    assert found["area"].tolist() == pytest.approx(pd.read_csv("set/truth.csv")["area"], abs=4)

    assert main(["scan", "set/test", "-o", "out", "--exact"]) == 2
    assert "needs a model" in capsys.readouterr().err
    assert len(pd.read_csv("out/images.csv")) == 4
