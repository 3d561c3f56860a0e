"""Height maps as text: one result for every ordinary spelling."""

import numpy as np
import pandas as pd
import pytest

from fieldscan import FieldscanError, FieldscanWarning
from fieldscan.io.decoding import TooManyPixelsError
from fieldscan.io.discovery import find_images
from fieldscan.io.images import read_image
from fieldscan.io.matrix_layout import Layout
from tests.io.files import write_png

HEIGHTS = np.random.default_rng(0).normal(size=(20, 24)).round(3)
TITLES = [
    [],
    ["Höhe der Probe 7, 21.12.2026 09:30"],
    ["# Channel: Z", "# 1 2 3", ""],
    ["BMW door", "Rows,20", "Gain;1,5", "", "Height"],
    ["20 24"],
]


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def spelt(values, delimiter=",", form="{:.3f}"):
    return [delimiter.join(form.format(value) for value in row) for row in values]


def read(tmp_path, lines, name="a.csv", **options):
    (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return read_image(tmp_path / name, **options)


@pytest.mark.parametrize("seed", range(200))
def test_any_spelling_gives_the_same_matrix(tmp_path, seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(16, 40), pick(rng, 17, 30, 200)
    tilt = pick(rng, 0, 0, 1, 300) * np.add.outer(np.arange(shape[0]), np.arange(shape[1]))
    values = (rng.normal(pick(rng, 0, 1000), pick(rng, 1, 90), shape) + tilt).round(3)
    values[rng.random(shape) < pick(rng, 0, 0.05, 0.5)] = np.nan
    delimiter = pick(rng, ",", ";", "\t", " ", "   ", ", ", "; ")
    quote, form = pick(rng, "", "", '"'), pick(rng, "{:.3f}", "{:.9e}", "{:+.9E}", "{:.10g}")
    hole = pick(rng, "NaN", "nan", "NA", "#N/A", "---", *[""] * 3 * bool(delimiter.strip(" ")))
    mark = pick(rng, ".", ",") if quote or "," not in delimiter else "."
    end = pick(rng, "", "", delimiter)
    cells = [[form.format(v).replace(".", mark) if v == v else hole for v in row] for row in values]
    rows = [delimiter.join(quote + cell + quote for cell in row) + end for row in cells]
    lines = (
        pick(rng, *TITLES)
        + rows
        + pick(rng, [], [""], ["", "", "End of data"], ["", f"Mean{delimiter}0.3"])
    )
    encoding = pick(rng, "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850", "utf-32")
    (tmp_path / "a.txt").write_bytes(pick(rng, "\n", "\r\n", "\r").join(lines).encode(encoding))
    image = read_image(tmp_path / "a.txt")
    np.testing.assert_array_equal(image, values)
    assert image.attrs == {"heights": True}


@pytest.mark.parametrize("seed", range(40))
def test_random_damage_gives_a_matrix_or_an_error_that_names_the_file(tmp_path, seed):
    rng = np.random.default_rng(seed)
    data = np.frombuffer("\n".join(spelt(HEIGHTS)).encode(), np.uint8).copy()
    data[rng.integers(0, len(data), 2)] = rng.choice(list(b'\0\n",;x\xff 7'), 2)
    data.tofile(tmp_path / "a.csv")
    try:
        image = read_image(tmp_path / "a.csv")
    except FieldscanError as error:
        assert "a.csv: line " in str(error)
    else:
        assert image.shape == HEIGHTS.shape and (image != HEIGHTS).sum() <= 2


@pytest.mark.parametrize("tilt", [0, 1, 50])
@pytest.mark.parametrize("index", [False, True, "named"])
@pytest.mark.parametrize("header", [False, True, "named"])
def test_the_labels_of_rows_and_columns_are_no_heights(tmp_path, header, index, tilt):
    values = HEIGHTS + tilt * np.add.outer(np.arange(20), np.arange(24))
    table = pd.DataFrame(values)
    table = table.add_prefix("V") if header == "named" else table
    table = table.add_prefix("row ", axis=0) if index == "named" else table
    table.to_csv(tmp_path / "a.csv", header=bool(header), index=bool(index))
    np.testing.assert_array_equal(read_image(tmp_path / "a.csv"), values)


def test_positions_on_the_axes_or_beside_each_height_are_coordinates(tmp_path):
    y, x = 5 - 0.25 * np.arange(20), 0.5 * np.arange(24)
    pd.DataFrame(HEIGHTS, y, x).to_csv(tmp_path / "a.csv", index_label="y\\x")
    points = np.column_stack([*(axis.ravel() for axis in np.meshgrid(x, y)), HEIGHTS.ravel()])
    for image in (read_image(tmp_path / "a.csv"), read(tmp_path, spelt(points, " "), "a.xyz")):
        np.testing.assert_array_equal(image, HEIGHTS)
        np.testing.assert_array_equal(image["row"], y)
        np.testing.assert_array_equal(image["column"], x)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "cp850", "utf-16"])
@pytest.mark.parametrize(
    "header",
    [
        "# Width: 12.00 µm\n# Height: 10 µm\n# Value units: nm",
        "Pixel size (µm);0,5\nZ unit;nm",
        '"XY Calibration","0.5","um"\n"Unit","nm"',
        "dx = 0.5 microns\ndy = 5e-1 microns\nunits = nanometres",
    ],
)
def test_a_header_gives_units_and_pixel_size(tmp_path, header, encoding):
    (tmp_path / "a.txt").write_text("\n".join([header, *spelt(HEIGHTS)]), encoding=encoding)
    image = read_image(tmp_path / "a.txt")
    assert image.attrs["units"] == "nm"
    for axis in ("row", "column"):
        assert (image[axis].values[2], image[axis].attrs) == (1, {"units": "µm"})


def test_an_esri_grid_names_its_holes_and_its_length(tmp_path):
    header = ["ncols 24", "nrows 20", "xllcorner 0", "cellsize 2", "NODATA_value -9999"]
    lines = header + spelt(np.where(HEIGHTS > 1, -9999, HEIGHTS), " ")
    image = read(tmp_path, lines, "a.asc")
    np.testing.assert_array_equal(image, np.where(HEIGHTS > 1, np.nan, HEIGHTS))
    assert image["column"][1] == 2
    with pytest.raises(FieldscanError, match=r"truncated.*19 rows of 20"):
        read(tmp_path, lines[:-1], "a.asc")


def test_a_spreadsheets_padding_is_no_row_but_unmeasured_rows_are(tmp_path):
    padded = ["Part 7" + "," * 23, "Gain,2" + "," * 22, "," * 23, *spelt(HEIGHTS), "," * 23]
    np.testing.assert_array_equal(read(tmp_path, padded), HEIGHTS)
    disc = np.where(np.hypot(*np.ogrid[-10:10, -12:12]) < 8, HEIGHTS, np.nan)
    lines = [line.replace("nan", "") for line in spelt(disc)]
    np.testing.assert_array_equal(read(tmp_path, ["# a disc", *lines]), disc)


def test_holes_at_the_edges_keep_their_place(tmp_path):
    wide = np.tile(HEIGHTS, 100)
    wide[:15], wide[:, :1500], wide[:, -1] = np.nan, np.nan, np.nan
    np.testing.assert_array_equal(read(tmp_path, spelt(wide)), wide)


def test_doubled_tabs_make_no_holes(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, spelt(HEIGHTS, "\t\t")), HEIGHTS)


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'."])
@pytest.mark.parametrize("decimals", [0, 2])
def test_thousands_may_be_grouped(tmp_path, marks, decimals):
    values = (1000 + 300 * HEIGHTS).round(decimals)
    lines = spelt(values, ";", f"{{:,.{decimals}f}}")
    lines = [line.translate(str.maketrans(",.", marks)) for line in lines]
    np.testing.assert_array_equal(read(tmp_path, lines), values)


ROWS = spelt(HEIGHTS)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([*ROWS[:-1], ROWS[-1][:50]], "line 20 has 8 values"),
        ([ROWS[0].partition(",")[2], *ROWS[1:]], "line 1 has 23 values"),
        ([*ROWS[:5], "oops," + ROWS[5].partition(",")[2], *ROWS[6:]], "line 6: 'oops'"),
        ([*ROWS[:-1], ROWS[-1] + "x"], "line 20: .* is no number"),
        ([*ROWS, "Intensity", *ROWS], "line 21 interrupts"),
        (["# Channel: Z", *ROWS, "# Channel: phase", *ROWS], "line 22 interrupts"),
        ([row.replace(".", ",") for row in ROWS], "commas part both"),
        (["Length,15 um", "x,z,", *(f"{x},{z},," for x, z in enumerate(HEIGHTS.flat))], "profile"),
        (spelt(HEIGHTS.reshape(-1, 1)), "line profile"),
        (spelt(HEIGHTS.reshape(1, -1)), "line profile"),
        (spelt(HEIGHTS.reshape(-1, 3)), "scattered points"),
        (["camera offline"], "no matrix"),
    ],
)
def test_what_is_no_whole_matrix_is_refused_with_the_cause(tmp_path, lines, words):
    with pytest.raises(FieldscanError, match=f"a.csv: .*{words}"):
        read(tmp_path, lines)


def test_a_long_file_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    assert read(tmp_path, ROWS, max_pixels=480).shape == (20, 24)
    with pytest.raises(TooManyPixelsError):
        read(tmp_path, ROWS, max_pixels=479)
    monkeypatch.delattr(Layout, "parse")
    with pytest.raises(TooManyPixelsError, match="--max-pixels"):
        read(tmp_path, ROWS * 100, max_pixels=10_000)


@pytest.mark.filterwarnings("error")
def test_text_in_a_folder_is_read_only_among_heights(tmp_path):
    def names(**options):
        return [entry.name for entry in find_images(tmp_path, **options)]

    read(tmp_path, ROWS)
    with pytest.raises(FieldscanError, match=r"no images .*a\.csv .* --heights"):
        names()
    write_png(tmp_path / "b.png", np.zeros((4, 4), np.uint8))
    (tmp_path / "notes.txt").write_text("Night shift, line 2")
    with pytest.warns(FieldscanWarning, match=r"a\.csv are passed over"):
        assert names() == ["b.png"]
    with pytest.warns(FieldscanWarning, match=r"passed over: .*notes\.txt"):
        assert names(heights=True) == ["a.csv", "b.png"]
    (tmp_path / "a.csv").write_text("part,grade\n1,3\n")
    assert names() == ["b.png"]


@pytest.mark.parametrize("jitter", [0, 0.02, 0.05])
@pytest.mark.parametrize(
    ("columns", "title"),
    [
        ("xyz", None),
        ("nxyz", None),
        ("zxy", None),
        ("nxyzi", None),
        ("zxy", "z,x,y"),
        ("yxz", "# Y X Z"),
        ("nxyz", ",x,y,z"),
        ("nxyz", '"x","y","z"'),
        ("nixyz", "Point,Intensity,X_pos,Y_pos,Height"),
    ],
)
def test_points_near_a_grid_are_a_map_in_any_order_of_columns(tmp_path, columns, title, jitter):
    rng, (y, x) = np.random.default_rng(0), 0.5 * np.indices(HEIGHTS.shape).reshape(2, -1)
    kept = rng.random(480) > 0.1
    table = {"x": x + rng.normal(0, jitter / 2, 480), "y": y + rng.normal(0, jitter / 2, 480)}
    table |= {"z": HEIGHTS.ravel(), "n": np.arange(480), "i": rng.integers(0, 255, 480)}
    points = np.column_stack([table[name] for name in columns])[kept]
    lines = spelt(points, " " if title and "," not in title else ",")
    image = read(tmp_path, [title] * bool(title) + lines)
    np.testing.assert_array_equal(image, np.where(kept.reshape(20, 24), HEIGHTS, np.nan))
    np.testing.assert_allclose(image["column"], 0.5 * np.arange(24), atol=jitter / 2)


@pytest.mark.parametrize("title", ["x (mm) y (mm) z (um)", "X[mm] Y[mm] Z[µm]", "x_mm y_mm z_um"])
def test_the_titles_of_points_give_their_units(tmp_path, title):
    y, x = np.indices(HEIGHTS.shape).reshape(2, -1)
    image = read(tmp_path, [title, *spelt(np.column_stack([x, y, HEIGHTS.ravel()]), " ")])
    assert (image.units, image["row"].units, image["column"].units) == ("µm", "mm", "mm")


@pytest.mark.parametrize(
    "header", ["X Size 24|Y Size 20", "XSize=24|YSize=20", "X resolution: 24|Y resolution: 20"]
)
def test_a_count_of_pixels_is_no_pixel_size(tmp_path, header):
    assert not read(tmp_path, header.split("|") + ROWS).coords


def test_a_size_with_a_unit_is_that_of_the_whole(tmp_path):
    image = read(tmp_path, ["X Size: 12 mm", "Y Size: 10 mm", *ROWS])
    assert image["row"][1] == image["column"][1] == 0.5


@pytest.mark.parametrize("blocks", ["R", "RI", "IR"])
@pytest.mark.parametrize(("flag", "scale"), [(1, 1), (0, 316.4)])
def test_a_wyko_export_gives_its_heights_and_their_units(tmp_path, blocks, flag, scale):
    lines = [f"Wyko ASCII Data File Format 0\t{flag}\t1", "X Size\t20", "Y Size\t24"]
    values = {"Pixel_size": 0.002, "Wavelength": 632.8, "Mult": 2, "Aspect": 1.5}
    lines += [f"{name}\t7\t4\t{value}" for name, value in values.items()]
    heights = np.where(HEIGHTS > 1.5, np.nan, HEIGHTS)
    for block in blocks:
        name, matrix = ("RAW_DATA", heights) if block == "R" else ("Intensity", HEIGHTS + 99)
        lines += [f"{name}\t3\t1920\t", *(row.replace("nan", "Bad") for row in spelt(matrix, "\t"))]
    image = read(tmp_path, lines, "a.asc")
    np.testing.assert_allclose(image, scale * heights)
    assert (image["row"].item(1), image["column"].item(1)) == pytest.approx((0.002, 0.003))
    assert (image.units, image["row"].units) == ("nm", "mm")


def test_a_matrix_in_a_dat_file_is_found_among_heights(tmp_path):
    read(tmp_path, ROWS, "a.dat")
    assert [entry.name for entry in find_images(tmp_path, heights=True)] == ["a.dat"]


def test_points_from_a_spreadsheet_keep_their_values_and_a_word_among_them_is_named(tmp_path):
    y, x = np.indices(HEIGHTS.shape).reshape(2, -1)
    points = [line + ",checked" for line in spelt(np.column_stack([HEIGHTS.ravel(), x, y]))]
    titles = ["Part 7,,,", ",,,", "Exported,21.12.2026,,", "z,x,y,note", "nm,mm,mm,"]
    image = read(tmp_path, [*titles, *points[:24], ",,,", *points[24:], "End,,,"])
    np.testing.assert_array_equal(image, HEIGHTS)
    assert (image.units, image["row"].units) == ("nm", "mm")
    with pytest.raises(FieldscanError, match=r"line 7: 'about .*' is no number"):
        read(tmp_path, [*titles, points[0], "about " + points[1], *points[2:]])
