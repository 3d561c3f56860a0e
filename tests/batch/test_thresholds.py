"""A new threshold or limit gives what a fresh run gives, and scans only what it can change."""

import hashlib

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import fieldscan
from fieldscan.batch import scan_folder
from fieldscan.cli import main
from fieldscan.inspection import EXACT_FROM
from tests.batch.folders import assert_consistent, contents, fitted_model, image_rows, rows, surface
from tests.io.files import write_png


@pytest.fixture
def scan(tmp_path, out):
    """Scans six good images, one with a scratch, and one with a scratch and a spot."""
    images = [surface(seed, scratched=seed > 5) for seed in range(8)]
    images[7][48:55, 8:15] -= 60
    for number, image in enumerate(images):
        write_png(tmp_path / f"in/{number}.png", image)
    usual = {"paths": tmp_path / "in", "out": out, "model": fitted_model(), "workers": 1}
    return lambda **options: scan_folder(**usual | options)


def scores(out):
    return np.array([float(row["score"]) for row in image_rows(out).values()])


def but_heat(out):
    return {name: data for name, data in contents(out).items() if "-heat" not in name}


@pytest.mark.parametrize("rank", [1, 5, 6, 8], ids=["very low", "lower", "higher", "above all"])
@pytest.mark.slow
def test_a_new_threshold_scans_only_the_images_that_reach_either(scan, out, tmp_path, rank):
    scan(netcdf=True, coco=True)
    before = scores(out)
    threshold = np.append(np.sort(before), before.max() + 2)[rank] - (0.01 if rank < 6 else 1)
    options = {"threshold": threshold, "netcdf": True, "coco": True}
    summary = scan(**options)
    below_both = (before < min(threshold, fitted_model().threshold)).sum()
    assert summary.reused == (below_both if threshold >= EXACT_FROM else 0)
    assert summary.defective == 8 - rank
    assert_consistent(out)
    scan(out=tmp_path / "fresh", **options)
    for name, data in but_heat(tmp_path / "fresh").items():
        if name.endswith(".nc"):
            xr.testing.assert_identical(
                *(fieldscan.load_result(o / name) for o in (out, tmp_path / "fresh"))
            )
        else:
            assert (out / name).read_bytes() == data, name
    assert scan(**options).reused == 8


def test_a_kept_heat_map_takes_the_colours_of_the_new_threshold(scan, out, tmp_path):
    only = {"paths": tmp_path / "in/0.png"}

    def heat(folder):
        with Image.open(next(folder.glob("report/*-heat.png"))) as picture:
            return np.asarray(picture.convert("RGBA")).astype(int)

    scan(**only, threshold=5.0)
    first = heat(out)
    assert scan(**only, threshold=7.0).reused == 1
    scan(**only, threshold=7.0, out=tmp_path / "fresh")
    np.testing.assert_array_equal(heat(out), heat(tmp_path / "fresh"))
    assert (heat(out) != first).any()
    assert scan(**only, threshold=5.0).reused == 1
    np.testing.assert_array_equal(heat(out), first)


@pytest.mark.parametrize("pixel_size", [None, 0.1])
@pytest.mark.slow
def test_a_new_limit_scans_only_the_images_with_a_flaw_that_may_cross_it(
    scan, out, tmp_path, pixel_size
):
    scan(pixel_size=pixel_size)
    # Each step gives the limit in pixels, the images that it must scan, and the flaws left.
    for length, scanned, flaws in ((2, 0, 3), (30, 1, 2), (35, 0, 2), (3, 1, 3), (99, 2, 0)):
        options = {"min_length": length * (pixel_size or 1), "pixel_size": pixel_size}
        assert scan(**options).reused == 8 - scanned
        assert len(rows(out / "defects.csv")) == flaws
        scan(out=tmp_path / str(length), **options)
        assert contents(out) == contents(tmp_path / str(length))


def test_each_row_names_its_model_threshold_and_digest(scan, out, tmp_path):
    (tmp_path / "in/cut.png").write_bytes(b"camera offline")
    scan(false_alarm=0.1)
    threshold = fitted_model().with_threshold(false_alarm=0.1).threshold
    assert len(image_rows(out)) == 9
    for name, row in image_rows(out).items():
        assert row["digest"] == hashlib.sha256((tmp_path / "in" / name).read_bytes()).hexdigest()
        assert row["model"] == fitted_model().fingerprint
        assert float(row["threshold"]) == pytest.approx(threshold)


def test_a_model_saved_with_a_new_threshold_keeps_the_results_that_hold(
    scan, out, tmp_path, capsys
):
    fitted_model().save(old := tmp_path / "old.model")
    scan(model=old)
    new = tmp_path / "new.model"
    assert main(["threshold", str(old), "--false-alarm", "0.001", "-o", str(new)]) == 0
    model = fieldscan.load_model(new)
    assert (model.false_alarm, model.fingerprint in capsys.readouterr().out) == (0.001, True)
    assert scan(model=new).reused == 6
    assert {row["model"] for row in image_rows(out).values()} == {model.fingerprint}
    assert model.fingerprint != fitted_model().fingerprint

    assert main(["threshold", str(new), "--threshold", "1e6", "-o", str(new)]) == 0
    assert main(["scan", str(tmp_path / "in"), "--model", str(new), "-o", str(out)]) == 0
    assert "0 defective, 8 clean, 0 failed (6 unchanged" in capsys.readouterr().out


def test_the_command_shows_thresholds_and_replaces_no_other_file(tmp_path, capsys):
    fitted_model().save(model := tmp_path / "model")
    assert main(["threshold", str(model), "--images"]) == 0
    shown = capsys.readouterr().out
    assert f"2.0%{fitted_model().threshold:11.2f}" in shown and "image 59" in shown
    (notes := tmp_path / "notes.txt").write_text("mine")
    assert main(["threshold", str(model), "--threshold", "5", "-o", str(notes)]) == 2
    assert notes.read_text() == "mine"
    assert main(["threshold", str(model), "-o", str(tmp_path / "new")]) == 2


@pytest.mark.parametrize(
    "flags", ["--false-alarm 5", "--threshold nan", "--threshold 5 --false-alarm 0.1"]
)
def test_a_slip_costs_no_earlier_result(scan, out, tmp_path, flags):
    scan()
    before = contents(out)
    assert main(["scan", str(tmp_path / "in"), "-o", str(out), *flags.split()]) == 2
    assert contents(out) == before


def test_a_rate_that_the_good_images_cannot_support_is_doubted(scan):
    with pytest.warns(fieldscan.FieldscanWarning, match="at least 999 good images, not 60"):
        scan(false_alarm=0.001, report=False)


def test_a_stack_is_judged_at_the_threshold_that_is_given():
    stack = xr.DataArray([surface(0), surface(1, scratched=True)], dims=("part", "y", "x"))
    for options, flawed in (
        ({"threshold": 1e6}, [0, 0]),
        ({"false_alarm": 0.001}, [0, 1]),
        ({"threshold": -5}, [1, 1]),
    ):
        result = fieldscan.scan_stack(stack, fitted_model(), **options)
        assert (result["status"] == "defective").values.tolist() == flawed
        assert result["mask"].any(["y", "x"]).values.tolist() == flawed
        assert result.attrs["threshold"] == fitted_model().with_threshold(**options).threshold
