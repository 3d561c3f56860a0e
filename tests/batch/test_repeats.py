"""A frame that a camera hands out again gets a warning."""

import numpy as np
import pytest
import tifffile

from fieldscan import FieldscanWarning
from fieldscan.batch import scan_folder
from tests.batch.folders import image_rows, surface
from tests.io.files import write_png


def test_a_repeated_frame_is_named_in_its_row_also_after_resuming(tmp_path):
    for name, seed in {"a": 0, "b": 1, "c": 1, "d": 2}.items():
        write_png(tmp_path / f"in/{name}.png", surface(seed))
    nearly = surface(2)
    nearly[5, 5] += 1
    stack = np.stack([surface(3), surface(3), nearly, surface(0)])
    tifffile.imwrite(tmp_path / "in/e.tif", stack, photometric="minisblack")
    for reused in (0, 8):
        with pytest.warns(FieldscanWarning, match=r"c\.png: it is a copy.* b\.png .* 2 more"):
            assert scan_folder(tmp_path / "in", tmp_path / "out", workers=1).reused == reused
        rows = image_rows(tmp_path / "out").items()
        copies = {name: row["warning"].split(": ")[-1] for name, row in rows if row["warning"]}
        assert copies == {"c.png": "b.png", "e.tif#2": "e.tif#1", "e.tif#4": "a.png"}
