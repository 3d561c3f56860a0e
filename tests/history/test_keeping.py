import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import pytest

from fieldscan import FieldscanError
from fieldscan.cli import main
from fieldscan.history import History, Inspection, queries
from fieldscan.history.queries import Filter
from tests.batch.folders import rows
from tests.history.entries import add, table

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def history(tmp_path):
    with closing(History(tmp_path)) as opened:
        yield opened


def kept(out):
    files = sorted(int(file.stem) for file in (out / "history.files").rglob("*.png"))
    assert files == [row["inspection"] for row in table(out, "images")]
    return files


def test_no_entry_can_be_changed_or_removed(history):
    add(history)
    history.review(1, "good", None)
    with closing(sqlite3.connect(history.path)) as other:
        for query in ("UPDATE inspections SET status = 'defective'", "DELETE FROM reviews"):
            with pytest.raises(sqlite3.IntegrityError, match="only ever added to"):
                other.execute(query)


def test_two_writers_share_one_history(tmp_path):
    def write(part):
        with closing(History(tmp_path)) as history:
            return [add(history, part=part, size=10) for _ in range(30)]

    with ThreadPoolExecutor(2) as threads:
        first, second = threads.map(write, "ab")
    assert sorted(first + second) == kept(tmp_path) == [*range(1, 61)]
    assert [row["id"] for row in table(tmp_path) if row["part"] == "a"] == first
    times = [datetime.fromisoformat(row["time"]) for row in table(tmp_path)]
    assert times == sorted(times) and datetime.now(UTC) - times[0] < timedelta(minutes=5)


def test_images_go_in_the_order_of_their_worth(tmp_path, monkeypatch):
    monkeypatch.setattr("fieldscan.history.keeping.RECENT_PARTS", 2)
    with closing(History(tmp_path, disk_budget=500e-9)) as history:
        for status in ("clean", "defective", "clean", "clean", "defective"):
            add(history, status, 100)
        history.review(1, "flawed", None)
        for status, expected in [
            ("clean", [1, 2, 4, 5, 6]),
            ("defective", [1, 2, 5, 6, 7]),
            ("defective", [1, 2, 5, 7, 8]),
            ("clean", [1, 5, 7, 8, 9]),  # a recent part outlasts an old reject
        ]:
            add(history, status, 100)
            assert kept(tmp_path) == expected
    with closing(History(tmp_path)) as history:  # it remembers the budget
        add(history, "defective", 501)
        assert kept(tmp_path) == [1, 5, 7, 8, 9]
        add(history, "defective", 400)
        assert kept(tmp_path) == [1, 11]
    assert len(table(tmp_path)) == 11


def test_a_full_database_takes_nothing_of_an_entry(history, tmp_path):
    add(history, size=10)
    with history.writing() as connection:
        connection.execute("PRAGMA max_page_count = 1")  # no more than it has
    with pytest.raises(OSError, match="full"):
        add(history, size=10, warning="x" * 10**5)
    assert kept(tmp_path) == [1]
    assert add(history) == 2


def test_filters_and_pages(history):
    for part, status in [("A-1", "clean"), ("a%2", "defective"), ("'; --", "error")] * 2:
        add(history, status, part=part, model="f00d", model_name="top" if part < "B" else "side")
    history.review(2, "flawed", "dent")
    history.review(2, "good", None)
    history.review(4, "flawed", "dent")
    start = datetime.fromisoformat(queries.entry(history, 1)["time"])
    east = start.astimezone(timezone(timedelta(hours=9)))
    for wanted, expected in [
        (Filter(status="clean"), [4, 1]),
        (Filter(part="a-"), [4, 1]),
        (Filter(part="%"), [5, 2]),
        (Filter(part="'; --"), [6, 3]),
        (Filter(model="side"), [5, 2]),
        (Filter(model="f00d", review="none"), [6, 5, 3, 1]),
        (Filter(review="good"), [2]),
        (Filter(review="any"), [4, 2]),
        (Filter(since=east, status="error"), [6, 3]),
        (Filter(until=east), []),
    ]:
        assert [row["id"] for row in queries.entries(history, wanted, 10)] == expected
    assert [row["id"] for row in queries.entries(history, Filter(), 2, before=5)] == [4, 3]


def test_the_export_has_every_entry_and_no_formula(history, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("fieldscan.history.queries._EXPORTED_AT_ONCE", 2)
    for part in ("=1+1", "Süd, 3", "c", "d", "e"):
        add(history, part=part, score=-1.5)
    history.review(2, "flawed", "@dent")
    assert main(["history", str(tmp_path), "-o", str(tmp_path / "all.csv")]) == 0
    found = rows(tmp_path / "all.csv")
    assert [row["part"] for row in found] == ["'=1+1", "Süd, 3", "c", "d", "e"]
    assert [found[1][key] for key in ("review", "label", "score")] == ["flawed", "'@dent", "-1.5"]
    assert main(["history", str(tmp_path), "-o", str(history.path)]) == 2
    assert main(["history", str(tmp_path / "absent"), "-o", str(tmp_path / "none.csv")]) == 2
    assert "there is no history.sqlite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "cause"),
    [("user_version = 99", "newer fieldscan"), ("application_id = 0", "not a fieldscan history")],
)
def test_a_newer_or_foreign_database_is_refused(history, tmp_path, change, cause):
    with history.writing() as connection:
        connection.execute(f"PRAGMA {change}")
    with pytest.raises(FieldscanError, match=cause):
        History(tmp_path)


def test_another_kind_of_file_is_left_as_it_is(tmp_path):
    (tmp_path / "history.sqlite").write_text("my notes\n" * 50)
    with pytest.raises(FieldscanError, match=r"history\.sqlite: .*not a database"):
        History(tmp_path)
    assert (tmp_path / "history.sqlite").read_text() == "my notes\n" * 50


def test_a_history_of_format_1_opens_whole(tmp_path):
    shutil.copy(DATA / "history_v1.sqlite", tmp_path / "history.sqlite")
    with closing(History(tmp_path)) as history:
        entry = queries.entry(history, 2)
        assert (entry["path"], entry["status"], entry["label"]) == ("1.png", "defective", "score")
        assert [flaw["kind"] for flaw in entry["defects"]] == ["scratch"]
        assert add(history) == 3


def test_close_ups_count_in_the_budget_and_go_with_their_image(tmp_path):
    shutil.copy(DATA / "history_v1.sqlite", tmp_path / "history.sqlite")  # it has no such table
    close_ups = [({"id": 1, "range": "±1", "whole": True}, bytes(500))]
    with closing(History(tmp_path, disk_budget=1e-6)) as history:
        for _ in range(2):
            with history.staging(".png") as image:
                image.write_bytes(bytes(100))
                history.add(Inspection({"status": "defective"}, image=image, close_ups=close_ups))
        assert history.rows("SELECT inspection, id FROM close_ups") == [{"inspection": 4, "id": 1}]
        assert history.rows("SELECT used FROM disk") == [{"used": 600}]
