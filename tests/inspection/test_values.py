"""Heights, marks for missing data, saturation and lost rows give no silent wrong verdict."""

import numpy as np
import pytest

import fieldscan
from fieldscan import FieldscanError, FieldscanWarning
from tests.inspection.scenes import BASE, SHAPE, as_bytes, disc, fit, kinds, line, overlap, surface

ROWS, COLUMNS = np.indices(SHAPE)
SCRATCH = line((30, 40), (80, 200), width=2)
ENCODINGS = {
    "8 bits": lambda values: values,
    "12 bits": lambda values: np.where(values == 255, 4095, values.astype(np.uint16) * 16),
    "12 bits, shifted": lambda values: np.where(
        values == 255, 65520, values.astype(np.uint16) << 8
    ),
    "16 bits": lambda values: values.astype(np.uint16) * 257,
    "floats": lambda values: values / 255,
}


def heights(seed, depth=0):
    return (surface(seed) - BASE - depth * SCRATCH) * 1e-8


@pytest.mark.parametrize("fitted", [True, False])
@pytest.mark.parametrize(("offset", "tilt"), [(0, 0), (1e-3, 0), (-5, 1e-7), (0.2, 1e-3)])
@pytest.mark.slow
def test_offset_and_tilt_change_neither_verdict_nor_depth(offset, tilt, fitted):
    model = fit(heights, count=12, heights=True) if fitted else None
    options = {} if fitted else {"heights": True}
    form = offset + tilt * (COLUMNS - 0.4 * ROWS)
    assert kinds(fieldscan.scan(heights(0) + form, model, **options)) == []
    result = fieldscan.scan(heights(0, 40) + form, model, **options)
    assert kinds(result) == ["scratch"]
    assert result["intensity"].item() == pytest.approx(-40e-8, rel=0.1)


@pytest.mark.parametrize(
    ("marker", "base", "dtype"),
    [(-9999, 0, "f4"), (0, 30000, "u2"), (65535, 3000, "u2"), (1e30, 0, "f8"), (-32768, 0, "i2")],
)
def test_a_far_value_is_named_and_hides_no_flaw(marker, base, dtype):
    holes = disc((150, 60), 12) | (np.random.default_rng(0).random(SHAPE) < 0.001)
    values = np.where(holes, marker, base + surface(0) - 30 * SCRATCH).astype(dtype)
    with pytest.warns(FieldscanWarning, match="far from all the others.*--nodata"):
        assert overlap(fieldscan.scan(values), SCRATCH) > 0.9
    result = fieldscan.scan(values, nodata=marker)
    assert overlap(result, SCRATCH) > 0.9 and not result.attrs["warnings"]
    np.testing.assert_array_equal(result["inspected"], ~holes)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_soft_highlight_is_left_out_in_every_encoding(encoding):
    light = 300 * np.exp(-((ROWS - 165) ** 2 + (COLUMNS - 90) ** 2) / (2 * 18**2))
    for depth, expected in ((0, []), (30, ["scratch"])):
        pixels = ENCODINGS[encoding](as_bytes(surface(0) + light - depth * SCRATCH))
        with pytest.warns(FieldscanWarning, match="saturated"):
            result = fieldscan.scan(pixels)
        assert kinds(result) == expected
        assert not result["inspected"][165, 90] and result.attrs["inspected_share"] > 0.7


@pytest.mark.parametrize("encoding", ["16 bits", "floats"])
def test_a_nearly_noiseless_ramp_scores_alike_in_every_encoding(encoding):
    pixels = as_bytes(100 + (surface(0) - BASE) / 80 + 0.04 * COLUMNS + 0.013 * ROWS)
    expected = fieldscan.scan(pixels).attrs["score"]
    assert fieldscan.scan(ENCODINGS[encoding](pixels)).score == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("filler", [0, 128, 255])
@pytest.mark.parametrize("lost", [ROWS >= 40, COLUMNS < 200], ids=["rows", "columns"])
def test_a_frame_that_hardly_arrived_is_not_clean(lost, filler):
    with pytest.raises(FieldscanError, match=r"too little.*arrived only in part"):
        fieldscan.scan(as_bytes(np.where(lost, filler, surface(0))))


def test_a_few_lost_rows_are_named_and_left_out():
    with pytest.warns(FieldscanWarning, match="arrived only in part"):
        result = fieldscan.scan(as_bytes((surface(0) - 30 * SCRATCH) * (np.abs(ROWS - 150) > 8)))
    assert kinds(result) == ["scratch"]
    assert not result["inspected"][142:159].any()
