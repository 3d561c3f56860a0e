import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from fieldscan import FieldscanError, plot
from tests.report.examples import SMALL_CLUSTER, as_image, result_of, scratch_and_ring, with_maps

RESULT = result_of(scratch_and_ring())
GREY = np.random.default_rng(0).integers(256, size=(60, 90), dtype=np.uint8)


def drawn(result, image=None, **options):
    ax = plot(result, image, Figure().subplots(), **options)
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


def test_an_intensity_that_is_not_known_is_left_out():
    ax = drawn(RESULT.assign(intensity=("defect", [np.nan, 2.0])))
    assert [text.get_text() for text in ax.texts] == ["1: scratch", "2: spot, +2"]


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


@pytest.mark.parametrize("shape", [(60, 90), (1300, 2500)])
def test_a_clean_result_shows_its_worst_place_and_what_was_left_out(shape):
    ax = drawn(with_maps(result_of(np.zeros(shape))).assign_attrs(n_tolerated=2), np.zeros(shape))
    (ring,), (picture,) = ax.lines, ax.images
    assert ring.get_xydata().tolist() == [[70, 40]]
    red, _, blue = np.moveaxis(picture.get_array(), 2, 0)
    assert (blue > red).mean() == pytest.approx(0.2, abs=0.01)
    assert ax.get_title().splitlines()[1] == "80% inspected, 2 tolerated"


def test_the_heat_map_is_on_the_scale_of_the_score():
    ax = drawn(with_maps(RESULT), GREY, heat=True)
    assert ax.images[1].get_array()[40, 70] == pytest.approx(2.0, abs=0.25)
    assert ax.images[1].get_extent() == ax.images[0].get_extent()
    assert not ax.lines
    with pytest.raises(FieldscanError, match="no surprise"):
        drawn(RESULT, GREY, heat=True)


def test_the_image_is_read_with_the_scans_band_and_no_data_value():
    result = RESULT.assign_attrs(options='{"band": 2, "nodata": 7}')
    shown = drawn(result, np.dstack([GREY[::-1], GREY, GREY[::-1]])).images[0].get_array()
    meant = drawn(RESULT, np.where(GREY == 7, np.nan, GREY)).images[0].get_array()
    np.testing.assert_array_equal(shown, meant)


def test_arrays_that_a_cluster_holds_look_the_same():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(**SMALL_CLUSTER) as cluster, distributed.Client(cluster):
        for shape in ((60, 90), (60, 1300)):
            result = with_maps(result_of(scratch_and_ring(shape)))
            image = as_image(np.random.default_rng(0).integers(256, size=shape))
            held = drawn(result.chunk(row=32).persist(), image.chunk(row=25).persist(), heat=True)
            local = drawn(result, image, heat=True)
            for picture, meant in zip(held.images, local.images, strict=True):
                np.testing.assert_array_equal(picture.get_array(), meant.get_array())
            assert [text.xy for text in held.texts] == [text.xy for text in local.texts]
