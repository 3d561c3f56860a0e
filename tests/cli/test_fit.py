import numpy as np
import pytest

import fieldscan
from tests.batch.folders import SHAPE, image_rows, rows, surface, write_folder
from tests.io.files import write_png


@pytest.fixture
def good(tmp_path):
    for seed in range(12):
        write_png(tmp_path / f"good/{seed}.png", surface(100 + seed))
    return tmp_path / "good"


def test_fit_saves_and_describes_a_model(command, good):
    code, out, err = command("fit good -o models/m --false-alarm 0.2 --polarity dark --workers 1")
    model = fieldscan.load_model("models/m")
    assert (code, model.false_alarm, model.polarity) == (0, 0.2, "dark")
    assert model.summary() in out and "Fitting" in err
    assert command("fit good -o models/m --false-alarm 0.1")[0] == 0
    assert fieldscan.load_model("models/m").false_alarm == 0.1


def test_too_few_images_for_the_rate_are_mentioned(command, good):
    _, _, err = command("fit good -o m --false-alarm 0.01")
    assert "warning: " in err and "99" in err


def test_an_unreadable_image_is_named_and_skipped(command, good):
    (good / "broken.png").write_text("camera offline")
    code, _, err = command("fit good -o m --false-alarm 0.2")
    assert code == 1 and "broken.png" in err
    assert fieldscan.load_model("m").false_alarm == 0.2


@pytest.mark.parametrize("target", ["good/0.png", "good"])
def test_only_a_model_is_overwritten(command, good, target):
    before = (good / "0.png").read_bytes()
    code, _, err = command(f"fit good -o {target}")
    assert code == 2 and err.startswith(f"error: {target}")
    assert (good / "0.png").read_bytes() == before


@pytest.mark.parametrize("arguments", ["absent", "good --false-alarm 5", "good --roi absent.png"])
def test_nothing_is_written_when_nothing_can_be_fitted(command, good, tmp_path, arguments):
    code, _, err = command(f"fit {arguments} -o m")
    assert code == 2 and "error: " in err
    assert not (tmp_path / "m").exists()


def test_the_roi_of_a_fit_applies_to_later_scans(command, good, tmp_path):
    roi = np.zeros(SHAPE, np.uint8)
    roi[30:] = 1
    write_png(tmp_path / "roi.png", roi)
    write_folder(tmp_path / "in", 2)
    assert command("fit good -o m --roi roi.png")[0] == 0
    assert command("scan in -o out --model m")[0] == 0
    assert image_rows(tmp_path / "out")["1.png"]["status"] == "clean"
    assert 0.3 < float(image_rows(tmp_path / "out")["1.png"]["inspected"]) <= 1


def height_map(seed, scratched=False):
    """Tilted and far from zero, with a hole of 16 x 24 pixels."""
    heights = surface(seed, scratched=scratched) + 5.0 * np.arange(SHAPE[1]) - 4000
    heights[44:60, 8:32] = -3.4e38
    return heights


@pytest.mark.parametrize("kind", ["text", "bands"])
def test_a_model_keeps_how_its_files_are_read(command, tmp_path, kind):
    maps = {f"good/{seed}": height_map(100 + seed) for seed in range(6)}
    for name, heights in (maps | {"in/1": height_map(1, scratched=True)}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        if kind == "text":
            np.savetxt(tmp_path / f"{name}.csv", heights, "%g", ",")
        else:
            np.save(
                tmp_path / f"{name}.npy", np.dstack([np.ones(SHAPE), heights, *np.indices(SHAPE)])
            )
    flags = "--heights --nodata -3.4e38" + " --band 2" * (kind == "bands")
    assert command(f"fit good -o m --false-alarm 0.2 {flags}")[0] == 0
    model = fieldscan.load_model("m")
    assert (model.heights, model.nodata) == (True, -3.4e38)
    for options in ("--model m", flags):
        assert command(f"scan in -o out --no-report {options}")[0] == 0
        (row,) = image_rows(tmp_path / "out").values()
        assert row["status"] == "defective" and "nodata" not in row["warning"]
        assert 0.7 < float(row["inspected"]) <= 1 - 16 * 24 / np.prod(SHAPE)
        assert float(rows(tmp_path / "out/defects.csv")[0]["intensity"]) == pytest.approx(-60, 0.15)
