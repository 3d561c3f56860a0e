import os
import sys

import numpy as np
import pytest
import tifffile

from fieldscan import FieldscanError
from fieldscan.io.discovery import find_images


def make(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def names(*args, **options):
    return [entry.name for entry in find_images(*args, **options)]


def test_names_are_relative_and_in_natural_order(tmp_path):
    ordered = [
        *("9.png", "10.png", "10-b.png", "a/0.png", "a/0.tif", "B/0.png", "b 2/é.JPG"),
        *("day9/1.png", "day10/1.png", "表面.bmp"),
    ]
    make(tmp_path, *ordered)
    assert names(tmp_path) == ordered
    assert [entry.file for entry in find_images(tmp_path)] == [tmp_path / n for n in ordered]


def test_a_single_file_goes_by_its_name_whatever_its_suffix(tmp_path):
    make(tmp_path, "a/0.png", "a/frame")
    assert names([tmp_path / "a/0.png", str(tmp_path / "a/frame")]) == ["0.png", "frame"]


def test_only_colliding_names_are_lengthened(tmp_path, monkeypatch):
    make(tmp_path, "x/in/0.png", "y/in/0.png", "y/in/1.png", "z/0.png", "z/z/0.png")
    monkeypatch.chdir(tmp_path / "z")
    found = names(["../x/in", "../y/in", "."])
    assert len(set(found)) == 5
    assert {"1.png", "x/in/0.png", "y/in/0.png"} < set(found)
    assert not any(".." in name for name in found)


def test_names_that_differ_only_in_case_are_lengthened_across_folders(tmp_path):
    make(tmp_path, "a/part.png", "b/PART.png")
    assert names([tmp_path / "a", tmp_path / "b"]) == ["a/part.png", "b/PART.png"]


def test_an_image_given_twice_is_listed_once(tmp_path):
    make(tmp_path, "a/0.png", "1.png")
    assert names([tmp_path, tmp_path / "a", tmp_path / "a/../1.png"]) == ["1.png", "a/0.png"]
    assert names([tmp_path / "a/0.png", tmp_path]) == ["0.png", "1.png"]


def test_clutter_is_passed_over(tmp_path):
    clutter = ["Thumbs.db", ".DS_Store", "._0.png", "notes.txt", ".git/1.png", "__MACOSX/0.png"]
    make(tmp_path, "0.png", "roi.png", "old/0.png", "folder.png/1.png", *clutter)
    found = names(tmp_path, exclude=[tmp_path / "roi.png", tmp_path / "old"])
    assert found == ["0.png", "folder.png/1.png"]


def test_links_are_followed_but_not_in_circles(tmp_path):
    make(tmp_path, "in/z/0.png", "elsewhere/1.png", "beside.png")
    links = {"z/loop": "..", "up": "..", "alias": "z", "more": "../elsewhere", "a.png": "a.png"}
    for link, target in (links | {"gone.png": "nowhere.png"}).items():
        (tmp_path / "in" / link).symlink_to(target)
    assert names(tmp_path / "in") == ["gone.png", "more/1.png", "z/0.png"]


def test_a_folder_that_cannot_be_listed_is_not_dropped(tmp_path, monkeypatch):
    make(tmp_path, "0.png", "locked/1.png")
    scandir = os.scandir

    def refuse_locked(folder):
        if str(folder).endswith("locked"):
            raise PermissionError(13, "Permission denied")
        return scandir(folder)

    monkeypatch.setattr(os, "scandir", refuse_locked)
    assert names(tmp_path) == ["0.png", "locked"]


@pytest.mark.skipif(sys.platform != "linux", reason="needs names that are not UTF-8")
def test_bytes_that_are_not_utf8_are_spelt_out(tmp_path):
    make(tmp_path, os.fsdecode(b"caf\xe9.png"), os.fsdecode(b"caf\xe8.png"))
    assert names(tmp_path) == [r"caf\xe8.png", r"caf\xe9.png"]


def test_each_page_is_an_entry(tmp_path):
    tifffile.imwrite(tmp_path / "s.tif", np.zeros((11, 8, 8), np.uint8))
    found = [(entry.name, entry.page) for entry in find_images(tmp_path)]
    assert found == [(f"s.tif#{page + 1}", page) for page in range(11)]


def test_nothing_to_find_is_an_error(tmp_path):
    with pytest.raises(FieldscanError, match="no images"):
        find_images(tmp_path)
    with pytest.raises(FieldscanError, match="typo: there is no such"):
        find_images(tmp_path / "typo")
