import csv
from pathlib import Path

import pytest

from fieldscan.io.tables import write_table


def written(tmp_path, row):
    write_table(tmp_path / "t.csv", list(row), [row | {"other": 1}])
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8-sig") as file:
        (read,) = csv.DictReader(file)
    return read


@pytest.mark.parametrize("name", ["=1+1.png", "+1.png", "-1.png", "@a.png", "\t=1.png", " =1.png"])
def test_formulas_stay_text_and_paths_stay_paths(tmp_path, name):
    row = written(tmp_path, {"path": name, "error": name})
    assert row == {"path": f"./{name}", "error": f"'{name}"}
    assert Path(row["path"]) == Path(name)


@pytest.mark.parametrize("name", ["a/=1.png", 'a, "b".png', "two\nlines.png", "表面 é.png"])
def test_other_names_are_unchanged(tmp_path, name):
    assert written(tmp_path, {"path": name}) == {"path": name}


def test_numbers_are_exact_and_missing_ones_empty(tmp_path):
    row = written(tmp_path, {"a": -0.1 - 0.2, "b": None, "c": float("nan")})
    assert (float(row["a"]), row["b"], row["c"]) == (-0.1 - 0.2, "", "")


def test_spreadsheets_are_told_the_encoding(tmp_path):
    written(tmp_path, {"path": "é.png"})
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbfpath")
