"""The parts of a frame in the files that a scan writes."""

import numpy as np
import pytest
from PIL import Image

import fieldscan
from fieldscan.cli import main
from tests.batch.folders import rows
from tests.inspection.assemblies import stored_model, tray


def test_every_output_tells_which_part_is_flawed(tmp_path):
    stored_model().save(tmp_path / "model")
    Image.fromarray(tray(1, "missing")).save(tmp_path / "tray.png")
    out = tmp_path / "out"
    command = f"scan {tmp_path}/tray.png -o {out} --workers 1 --netcdf"
    for _ in range(2):  # the second run takes them from its records
        assert main(f"{command} --model {tmp_path}/model --items 3".split()) == 0
        items = rows(out / "items.csv")
        assert list(items[0]) == [
            "path",
            "item",
            "row",
            "column",
            "angle",
            "scale",
            "status",
            "score",
        ]
        assert [row["status"] for row in items] == ["clean", "defective", "clean"]
    columns = [float(row["column"]) for row in items]
    assert columns == pytest.approx([119.5, 329.5, 529.5], abs=2)
    assert [(row["kind"], row["item"]) for row in rows(out / "defects.csv")] == [("missing", "2")]
    assert "Item 2: <b>defective</b>" in (out / "report.html").read_text()
    overlay = np.asarray(Image.open(min((out / "report").glob("*.jpg"), key=lambda p: len(p.name))))
    assert ((overlay[..., 1] > 180) & (overlay[..., 2] < 80)).sum() > 600  # their yellow outlines
    stored = fieldscan.load_result(out / "results/tray.png.nc")
    assert stored["item_status"].values.tolist() == [row["status"] for row in items]

    assert main(command.split()) == 0
    assert not (out / "items.csv").exists()
