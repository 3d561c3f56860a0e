"""Several values may mark what was not measured."""

import json

import numpy as np
import pytest

import fieldscan
from fieldscan import FieldscanError
from fieldscan.io.images import as_image
from fieldscan.monitor import StripMonitor
from tests.batch.folders import image_rows
from tests.inspection.scenes import SHAPE, disc, line, surface

CODES = (-524288, -524287, 2147483646)
HOLES = [disc((40 + 50 * number, 200), 6) for number in range(3)]
SCRATCH = line((30, 40), (80, 160), width=2)


def heights(seed, depth=0):
    return np.select(HOLES, CODES, 10 * (surface(seed) - depth * SCRATCH)).astype("i4")


def test_a_model_keeps_several_values_for_every_kind_of_scan(command, tmp_path):
    for name, values in [*((f"good/{n}", heights(n)) for n in range(6)), ("in/a", heights(9, 40))]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        np.save(tmp_path / f"{name}.npy", values)
    flags = "--heights" + "".join(f" --nodata {code}" for code in CODES[::-1])
    assert command(f"fit good -o m --false-alarm 0.2 {flags}")[0] == 0
    model = fieldscan.load_model("m")
    assert model.nodata == CODES
    for options in ("--model m", flags):
        assert command(f"scan in -o out {options}")[0] == 0
        (row,) = image_rows(tmp_path / "out").values()
        assert (row["status"], row["warning"]) == ("defective", "")
    result = fieldscan.scan(heights(9), model)
    np.testing.assert_array_equal(result["inspected"], ~np.any(HOLES, axis=0))
    assert json.loads(result.attrs["options"])["nodata"] == list(CODES)
    blanked = np.where(np.any(HOLES, axis=0), np.nan, heights(9))
    coded, plain = (StripMonitor(model).push(each).statistics for each in (heights(9), blanked))
    np.testing.assert_equal(dict(coded), dict(plain))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("nodata", [7, [7], np.array([7.0, 7.0]), {7}])
def test_a_single_value_stays_a_float(nodata):
    kept = fieldscan.fit(surface(0), nodata=nodata).nodata
    assert kept == 7 and type(kept) is float


@pytest.mark.parametrize("nodata", ["7", [7, "none"], [7, None]])
def test_what_is_no_number_is_refused(nodata):
    with pytest.raises(FieldscanError, match="must be a number"):
        as_image(np.zeros(SHAPE), nodata=nodata)
