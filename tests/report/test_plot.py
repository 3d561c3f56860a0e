import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from fieldscan import FieldscanError, plot
from tests.report.examples import as_image, result_of, scratch_and_ring

RESULT = result_of(scratch_and_ring())
GREY = np.random.default_rng(0).integers(256, size=(60, 90), dtype=np.uint8)


def drawn(result, image=None):
    ax = plot(result, image, Figure().subplots())
    ax.figure.draw_without_rendering()
    return ax


def test_flaws_are_labelled_in_a_new_figure():
    plt.switch_backend("agg")
    ax = plot(RESULT, GREY)
    plt.close(ax.figure)
    assert [text.get_text() for text in ax.texts] == ["1: scratch, -12.5", "2: spot, -25"]
    assert ax.get_title() == "defective: score 4, p = 0.0001"


@pytest.mark.parametrize("shape", [(60, 90), (1300, 2500)])
def test_the_outline_is_in_the_images_own_pixels(shape):
    labels = np.zeros(shape, np.int32)
    labels[-20:-10, -40:-15] = 1
    ax = drawn(result_of(labels))
    (contour,) = ax.collections
    columns, rows = contour.get_paths()[0].vertices.T
    slack = 2 if shape == (60, 90) else 7
    assert 0 < shape[0] - 20 - rows.min() < slack > rows.max() - (shape[0] - 11) > 0
    assert 0 < shape[1] - 40 - columns.min() < slack > columns.max() - (shape[1] - 16) > 0
    assert (ax.get_xlim(), ax.get_ylim()) == ((-0.5, shape[1] - 0.5), (shape[0] - 0.5, -0.5))


def test_every_form_of_an_image_looks_the_same(tmp_path):
    Image.fromarray(GREY).save(tmp_path / "grey.png")
    opaque = np.dstack([GREY, GREY, GREY, np.full_like(GREY, 255)])
    expected = drawn(RESULT, GREY).images[0].get_array()
    for image in (tmp_path / "grey.png", as_image(GREY).T.chunk(), GREY.tolist(), opaque):
        shown = drawn(RESULT, image).images[0].get_array()
        np.testing.assert_allclose(shown.astype(int), expected, atol=2)


def test_bands_and_masked_pixels_are_read_as_scan_reads_them():
    colours = np.dstack([GREY, GREY[::-1], GREY[:, ::-1]])
    bands = xr.DataArray(np.moveaxis(colours, 2, 0), dims=("band", "y", "x"))
    masked = np.ma.masked_greater(GREY, 200)
    for given, meant in [(bands, colours), (masked, np.where(GREY > 200, np.nan, GREY))]:
        shown, expected = (drawn(RESULT, image).images[0].get_array() for image in (given, meant))
        np.testing.assert_array_equal(shown, expected)


@pytest.mark.parametrize("rows", [slice(0, 30), slice(30, 60), slice(0, 60)])
def test_a_label_stays_inside_the_image(rows):
    labels = np.zeros((60, 90), np.int32)
    labels[rows, -1] = 1
    ax = drawn(result_of(labels))
    assert all(ax.bbox.contains(*corner) for corner in ax.texts[0].get_window_extent().corners())


def test_a_clean_result_has_no_marks():
    ax = drawn(result_of(np.zeros((60, 90))), GREY)
    assert not ax.texts
    assert not ax.collections


def test_a_selection_of_flaws_is_drawn_alone():
    for chosen in (RESULT.sel(defect=[2]), RESULT.sel(defect=2)):
        ax = drawn(chosen, GREY)
        assert [text.get_text() for text in ax.texts] == ["2: spot, -25"]
        assert ax.collections[0].get_paths()[0].vertices[:, 0].min() > 60


def test_swapped_arguments_and_the_wrong_image_are_refused():
    with pytest.raises(FieldscanError, match="first argument"):
        drawn(GREY, RESULT)
    with pytest.raises(FieldscanError, match=r"\(90, 60\), but the result has \(60, 90\)"):
        drawn(RESULT, GREY.T)
