import html
import re
from html.parser import HTMLParser

import numpy as np
import pytest

from fieldscan.report.html import MAX_TABLE_ROWS, write_report
from tests.report.examples import RUN, record


@pytest.fixture
def page(tmp_path):
    def write(records, **run):
        write_report(tmp_path / "report.html", iter(records), RUN | run)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    return write


def names(text):
    return [html.unescape(name) for name in re.findall("<h3>(.*?)</h3>", text)]


def tags(text):
    found, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed(text)
    return found


def test_the_worst_come_first_and_failures_before_clean_images(page):
    text = page(
        [
            record("a", score=-1.0),
            record("b", "defective", 5.0, ["spot"]),
            record("c", "error", error="the file is empty"),
            record("d", score=2.0, warning="another surface"),
            record("e", "defective", 9.0, ["scratch", "spot"]),
            record("f", score=2.0),
        ]
    )
    assert names(text) == list("ebcdfa")
    assert re.findall(r"<b>(\d+)</b> ([a-z ]+)", text) == [
        ("6", "images"),
        ("2", "defective"),
        ("3", "clean"),
        ("1", "not inspected"),
        ("1", "with warnings"),
    ]
    assert "spot 2 · scratch 1" in text
    assert "<td>c<td>the file is empty" in text


def test_names_and_messages_stay_text(page):
    def with_text(text):
        records = [record(text, warning=text), record(text, "error", error=text)]
        return page(records, notice=text, options={"unit": text})

    awkward = '<b>"a" & b</b>.png'
    assert tags(with_text(awkward)) == tags(with_text("plain"))
    assert names(with_text(awkward)) == [awkward] * 2
    assert names(with_text("caf\udce9.png"))[0] == r"caf\udce9.png"


def test_the_page_needs_nothing_but_its_own_pictures(page):
    overlay = {"file": "report/a #1.jpg", "width": 4, "height": 3}
    text = page([record("a", pictures={"overlay": overlay, "crops": []})])
    links = {attributes.get(key) for _, attributes in tags(text) for key in ("src", "href")}
    assert links == {None, "data:,", "report/a%20%231.jpg"}
    assert "url(" not in text


def test_a_flaws_row_has_rounded_figures_and_physical_sizes(page):
    image = record("a", "defective", kinds=["scratch"] * (MAX_TABLE_ROWS + 3), area=12345)
    image["defects"][0] |= {"physical_area": 30.8625, "unit": "mm", "intensity_se": np.nan}
    text = page([image])
    assert "<td>12,345 <small>(30.9 mm²)</small><td>-45°<td>-1,012 ± \N{EN DASH}<td>0.0001" in text
    assert text.count("<td>scratch") == MAX_TABLE_ROWS
    assert "3 more in defects.csv" in text


def test_an_interrupted_report_leaves_the_earlier_one(page, tmp_path):
    def records():
        yield record("new")
        raise KeyboardInterrupt

    earlier = page([record("old")])
    with pytest.raises(KeyboardInterrupt):
        page(records())
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == [earlier]
