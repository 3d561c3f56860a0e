"""The files that users bring, from the command line to the tables and masks."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
from PIL import Image

from tests.batch.folders import (
    SCRATCH,
    SHAPE,
    assert_consistent,
    contents,
    image_rows,
    mask,
    rows,
    surface,
    texture,
)
from tests.io.files import ENCODINGS, cut, write_png, write_png_claiming

FLAWED = surface(1, scratched=True)
IN, OUT = Path("in"), Path("out")


@pytest.fixture
def scan(command, model_file):
    IN.mkdir()

    def run(options="--model model --no-report", code=0):
        assert command(f"scan in -o out {options}")[0] == code
        assert_consistent(OUT)
        return image_rows(OUT)

    return run


def worst_flaws():
    return {row["path"]: row for row in rows(OUT / "defects.csv") if row["id"] == "1"}


def assert_scratch_found(name):
    found, flaw = mask(OUT, name), worst_flaws()[name]
    assert found.shape == SHAPE and found[SCRATCH].mean() > 0.8 * 255
    assert (float(flaw["row"]), float(flaw["column"])) == pytest.approx((20.5, 54.5), abs=3)


def test_one_picture_in_any_encoding_has_the_same_flaws(scan):
    for name, write in ENCODINGS.items():
        write(IN / name, FLAWED)
    assert set(scan()) == set(ENCODINGS)
    assert_scratch_found("grey.png")
    flaws = worst_flaws()
    for name in ENCODINGS:
        np.testing.assert_array_equal(mask(OUT, name), mask(OUT, "grey.png"), err_msg=name)
        intensity = float(flaws[name]["intensity"])
        assert intensity == pytest.approx(float(flaws["grey.png"]["intensity"]), rel=1e-3)


def test_deep_images_are_measured_in_counts(scan):
    values = 40 * np.dstack([texture(seed) for seed in range(3)])
    values[SCRATCH] -= 100
    colour = (30000 + values).astype(np.uint16)
    write_png(IN / "grey.png", colour[..., 0])
    write_png(IN / "rgb.png", colour)
    tifffile.imwrite(IN / "rgb.tif", colour)
    write_png(IN / "twelve_bits.png", colour[..., 0] - 28000)
    for name in scan("--no-report"):
        assert_scratch_found(name)
        assert float(worst_flaws()[name]["intensity"]) == pytest.approx(-100, rel=0.25)


def test_holes_are_not_inspected_and_coordinates_carry_through(scan):
    heights = (FLAWED - 150.0) / 100
    heights[40:52, 10:40] = np.nan
    np.save(IN / "map.npy", heights)
    y, x = 100 + 0.5 * np.arange(SHAPE[0]), 0.5 * np.arange(SHAPE[1])
    coordinates = {"y": ("y", y, {"units": "mm"}), "x": ("x", x, {"units": "mm"})}
    xr.DataArray(heights, coordinates, name="z").to_netcdf(IN / "map.nc", engine="h5netcdf")
    opaque = np.isfinite(heights).astype(np.uint8)
    write_png(IN / "alpha.png", np.dstack([FLAWED * opaque, 255 * opaque]))
    for name in scan(""):
        assert_scratch_found(name)
        assert not mask(OUT, name)[35:57, 5:45].any()
    flaw = worst_flaws()["map.nc"]
    assert float(flaw["intensity"]) == pytest.approx(-0.6, rel=0.25)
    assert float(flaw["physical_row"]) == pytest.approx(100 + 0.5 * float(flaw["row"]))
    assert (flaw["unit"], worst_flaws()["map.npy"]["unit"]) == ("mm", "")


def test_a_turned_jpeg_is_reported_upright(scan):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(np.rot90(FLAWED)).save(IN / "a.jpg", exif=exif, quality=100)
    scan("--model model")
    assert_scratch_found("a.jpg")
    with Image.open(min((OUT / "report").iterdir(), key=lambda file: len(file.name))) as overlay:
        assert overlay.width / overlay.height == pytest.approx(SHAPE[1] / SHAPE[0])


def test_every_page_is_scanned(scan):
    stack = np.stack([surface(0), FLAWED, surface(2)])
    tifffile.imwrite(IN / "s.tif", stack, photometric="minisblack")
    verdicts = {name: row["status"] for name, row in scan().items()}
    assert verdicts == {"s.tif#1": "clean", "s.tif#2": "defective", "s.tif#3": "clean"}
    assert_scratch_found("s.tif#2")


def test_every_frame_of_a_netcdf_stack_is_scanned(scan):
    stack = xr.DataArray(np.dstack([surface(0), FLAWED, surface(2)]), dims=("y", "x", "part"))
    stack.to_netcdf(IN / "s.nc", engine="h5netcdf")
    verdicts = {name: row["status"] for name, row in scan().items()}
    assert verdicts == {"s.nc#1": "clean", "s.nc#2": "defective", "s.nc#3": "clean"}
    assert_scratch_found("s.nc#2")


def test_a_zarr_store_is_scanned_again_only_when_it_changes(command, model_file):
    zarr = pytest.importorskip("zarr")
    store = zarr.create_array("in/s.zarr", data=np.stack([surface(0), surface(2)]))
    line = "scan in -o out --model model --no-report"
    assert command(line)[1].startswith("0 defective, 2 clean, 0 failed")
    assert "(2 unchanged" in command(line)[1]
    store[1] = FLAWED
    assert command(line)[1].startswith("1 defective, 1 clean, 0 failed")
    assert_scratch_found("s.zarr#2")


def test_each_name_appears_once_in_natural_order(scan):
    names = ["9.png", "10.png", "a/0.png", "a/0.tif", "b/0.png", "c d/café.JPG", "划痕.png"]
    for seed, name in enumerate(names):
        (IN / name).parent.mkdir(exist_ok=True)
        Image.fromarray(surface(seed, shape=(64, 90 + seed))).save(IN / name, quality=100)
    found = scan()
    assert list(found) == names
    assert [mask(OUT, name).shape[1] for name in names] == [*range(90, 97)]


def test_clean_images_get_graded_scores(scan):
    for seed in range(8):
        write_png(IN / f"{seed}.png", surface(seed))
    assert len({row["score"] for row in scan().values()}) == 8


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere names do not depend on the locale")
@pytest.mark.slow
def test_names_survive_a_locale_that_cannot_spell_them(command, model_file):
    write_png(IN / "划痕 é.png", FLAWED)
    line = "scan in -o 结果 --model model --no-report"
    locale = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONIOENCODING": "ascii"}
    subprocess.run([sys.executable, "-m", "fieldscan", *line.split()], env=locale, check=True)
    assert_consistent(Path("结果"))
    assert command(line)[1].startswith("1 defective, 0 clean, 0 failed (1 unchanged")


def test_colliding_paths_get_distinct_outputs(command, model_file):
    write_png(Path("a/0.png"), surface(0))
    write_png(Path("b/0.png"), FLAWED)
    assert command("scan a b a/0.png -o out --model model")[0] == 0
    assert_consistent(OUT)
    assert list(image_rows(OUT)) == ["a/0.png", "b/0.png"]
    assert list(worst_flaws()) == ["b/0.png"]


@pytest.mark.parametrize("out", ["in/out", "in", "."])
def test_clutter_and_our_own_results_are_passed_over(command, model_file, out):
    write_png(IN / "0.png", FLAWED)
    for name in ("Thumbs.db", ".DS_Store", "._0.png", "notes.txt"):
        (IN / name).write_text("clutter")
    inputs = contents(IN)
    (IN / "loop").symlink_to(".")
    for _ in range(2):
        assert command(f"scan in -o {out} --model model --netcdf")[0] == 0
        assert list(image_rows(Path(out))) == ["0.png"]
    assert all((IN / name).read_bytes() == data for name, data in inputs.items())


@pytest.mark.skipif(os.name != "posix", reason="Windows does not allow such names")
def test_names_stay_text_in_tables_and_report(scan):
    for name in ("=1+1.png", "<b>.png", 'a,"b".png'):
        write_png(IN / name, FLAWED)
    assert (
        set(scan("--model model")) == set(worst_flaws()) == {"./=1+1.png", "<b>.png", 'a,"b".png'}
    )
    page = (OUT / "report.html").read_text()
    assert "&lt;b&gt;.png" in page and "<b>.png" not in page


def test_what_cannot_be_inspected_is_an_error_with_its_cause(scan):
    for name in ("good.png", "cut.png", "cut.jpg", "cut.tif"):
        Image.fromarray(FLAWED).save(IN / name)
        cut(IN / name, 0.7 if name.startswith("cut") else 1)
    (IN / "empty.png").touch()
    (IN / "text.png").write_text("camera offline")
    write_png(IN / "png.jpg", FLAWED)
    write_png(IN / "tiny.png", FLAWED[:3, :3])
    write_png(IN / "flat.png", np.full(SHAPE, 7, np.uint8))
    np.save(IN / "holes.npy", np.full(SHAPE, np.nan))
    write_png_claiming(IN / "huge.png", 100_000, 100_000)
    causes = dict.fromkeys(["cut.png", "cut.jpg", "cut.tif"], "truncated") | {
        "empty.png": "empty",
        "text.png": "not an image",
        "png.jpg": "mislabelled",
        "tiny.png": "3 x 3",
        "flat.png": "constant",
        "holes.npy": "NaN",
        "huge.png": "--max-pixels",
    }
    for options in ("--model model", "--no-report"):
        found = scan(options, code=1)
        assert found.pop("good.png")["status"] == "defective"
        assert set(found) == set(causes)
        for name, row in found.items():
            assert (row["status"], row["score"], row["n_defects"]) == ("error", "", "")
            assert causes[name] in row["error"]


def test_the_pixel_limit_is_an_option(scan):
    write_png(IN / "a.png", FLAWED)
    assert "limit" in scan(f"--max-pixels {FLAWED.size - 1}", code=1)["a.png"]["error"]
    assert scan(f"--max-pixels {FLAWED.size}")["a.png"]["status"] == "defective"
