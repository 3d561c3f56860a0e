"""Neither a very small image nor a very large flaw makes sound surface look flawed."""

import functools

import numpy as np
import pytest

import fieldscan
from fieldscan import FieldscanError
from tests.inspection.scenes import as_bytes, disc, fit, line, plain_model, surface

pytestmark = pytest.mark.filterwarnings("ignore::fieldscan.FieldscanWarning")
STRIP = (192, 1500)


@pytest.mark.parametrize("shape", [(32, 32), (48, 48), (24, 500)])
def test_a_crop_too_small_for_the_model_is_an_error_and_no_flaw(shape, tmp_path):
    plain_model().save(tmp_path / "model")
    with pytest.raises(FieldscanError, match="too small for a model of larger ones"):
        fieldscan.scan(as_bytes(surface(0, shape)), tmp_path / "model")


def test_a_small_roi_is_as_a_small_crop_and_a_model_of_crops_takes_them():
    with pytest.raises(FieldscanError, match="too small"):
        fieldscan.scan(as_bytes(surface(0)), plain_model(), roi=disc((90, 90), 20))
    assert fieldscan.scan(as_bytes(surface(0, (64, 64))), plain_model()).status == "clean"
    crop = functools.partial(surface, shape=(40, 40))
    assert fieldscan.scan(crop(0), fit(crop)).status == "clean"


@functools.cache
def model_of_heights():
    return fit(surface, 12, heights=True)


@pytest.mark.parametrize("heights", [False, True])
@pytest.mark.parametrize(
    ("rows", "columns", "change"),
    [((0, 192), (700, 880), -110), ((20, 170), (780, 1100), 100), ((60, 130), (760, 1300), -80)],
)
@pytest.mark.slow
def test_a_gross_flaw_on_a_strip_is_reported_with_real_flaws_only(rows, columns, change, heights):
    values = surface(3, STRIP) - 35 * line((40, 450), (120, 520), STRIP, 2)
    values[slice(*rows), slice(*columns)] += change
    values, model = (values, model_of_heights()) if heights else (as_bytes(values), plain_model())
    scanner, table = fieldscan.StripScanner(model), fieldscan.scan(values, model)
    streamed = [(f.min_column, f.max_column) for f in scanner.push(values) + scanner.finish()]
    for spans in (
        streamed,
        list(zip(table.min_column.values, table.max_column.values, strict=True)),
    ):
        others = [span for span in spans if span[0] < columns[0] - 20 or span[1] > columns[1] + 20]
        assert len(spans) > len(others) == 1
        np.testing.assert_allclose(others[0], (450, 520), atol=15)
    assert table["mask"].values[slice(*rows), slice(*columns)].mean() > 0.5
