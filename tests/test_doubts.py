"""A doubt's code decides its sentence and its group. An image's attributes stay plain text."""

import numpy as np
import pytest
import xarray as xr

import fieldscan
from fieldscan.batch import scan_folder
from fieldscan.doubts import Code, Doubt
from fieldscan.inspection.preparation.overview import Overview
from fieldscan.io.images import as_image, doubts_of
from tests.batch.folders import surface, write_folder


def test_the_code_gives_the_rest_of_the_sentence():
    assert [str(Doubt(code, "so")) for code in (Code.GLARE, Code.TEXTURE, Code.COLOUR)] == [
        "so",
        "model mismatch: so; the false-alarm rate may not hold",
        "model mismatch: so; unless that is its flaw, add such images to the good ones",
    ]


def test_a_folder_warns_once_for_each_code_whatever_the_wording(tmp_path, monkeypatch):
    doubts = [Doubt(Code.SHADOW, "one"), Doubt(Code.SHADOW, "two"), Doubt(Code.MARGINS, "one")]
    monkeypatch.setattr(Overview, "doubts", lambda self: [doubts.pop(0)])
    folder = write_folder(tmp_path / "in", 3)
    for reused in (0, 3):
        with pytest.warns(fieldscan.FieldscanWarning) as heard:
            assert scan_folder(folder, tmp_path / "out", workers=1, report=False).reused == reused
        said = [str(each.message).partition(": ")[2] for each in heard]
        assert said == ["one (and likewise for 1 more)", "one"]


def test_an_image_keeps_its_codes_and_a_callers_sentences_and_can_be_saved(tmp_path):
    pixels = np.dstack([surface(0)] * 3 + [0 * surface(0)])
    given = xr.DataArray(pixels, dims=("row", "column", "channel"), attrs={"warnings": ["wet"]})
    image = as_image(as_image(given))
    assert [doubt.code for doubt in doubts_of(image)] == [Code.OTHER, Code.UNUSED_ALPHA]
    image.to_netcdf(tmp_path / "image.nc")
    with pytest.warns(fieldscan.FieldscanWarning):
        result = fieldscan.scan(xr.load_dataarray(tmp_path / "image.nc"))
    assert result.attrs["warnings"] == "wet\nits alpha band is 0 everywhere, and is ignored"
