import html
import json
import re
from html.parser import HTMLParser
from pathlib import Path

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


def test_a_flaws_row_gives_its_contrast_and_its_evidence_in_words(page):
    image = record("a", "defective", kinds=["spot", "spot"])
    image["defects"][0] |= {"contrast": 31.26, "evidence": "level/1 scratch -"}
    text = page([image])
    assert "<td>31.3</tr>" in text and "<td>\N{EN DASH}</tr>" in text  # the second has neither
    assert re.findall("Found as: (.*)</tr>", text) == ["dark scratch"]


def test_a_close_up_states_its_range_and_a_crop_of_an_earlier_release_is_still_shown(page):
    old = {"id": 1, "file": "report/a-1.jpg", "width": 9, "height": 3}
    new = old | {"id": 2, "range": "±3 <b>m", "whole": False}
    pictures = {"overlay": old, "crops": [old, new]}
    text = page([record("a", "defective", 9.0, ["spot"] * 2, pictures=pictures)])
    captions = [re.findall("<span>(.*?)</span>", each) for each in re.findall("<figure.*", text)]
    assert captions == [
        ["Flaw 1"],
        ["Flaw 2, in part", "Expected", "Difference: ±3 &lt;b&gt;m"],
    ]


def test_an_interrupted_report_leaves_the_earlier_one(page, tmp_path):
    def records():
        yield record("new")
        raise KeyboardInterrupt

    earlier = page([record("old")])
    with pytest.raises(KeyboardInterrupt):
        page(records())
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == [earlier]


def dots_and_lines(text):
    found = tags(text)
    dots = [attributes for tag, attributes in found if tag == "circle"]
    lines = [a["d"] for _, a in found if a.get("class") == "threshold"]
    return dots, [float(re.fullmatch(r"M\S+ (\S+)H\S+", line)[1]) for line in lines]


def test_the_chart_puts_each_score_on_its_side_of_the_threshold(page):
    scores = {"clean": [-2.0, 2.6], "defective": [3.4, 900.0]}
    records = [record("a", status, s, threshold=3.0) for status in scores for s in scores[status]]
    records += [record("b", "error"), record("c", score=50.0, threshold=3.0, n_tolerated=2)]
    dots, (line,) = dots_and_lines(page(records))
    assert [(dot["data-position"], dot["class"], float(dot["cy"]) < line) for dot in dots] == [
        ("0", "clean", False),
        ("1", "clean", False),
        ("2", "defective", True),
        ("5", "tolerated", True),
        ("3", "defective", True),
    ]
    assert float(dots[0]["cy"]) - line > 10  # the plain flaw does not squash the clean ones


def test_the_chart_of_a_long_run_stays_small_and_keeps_the_worst(page):
    scores = np.random.default_rng(0).normal(0, 0.01, 3000)
    scores[1234] = 2.9
    dots, _ = dots_and_lines(page(record("a", score=s, threshold=3.0) for s in scores.tolist()))
    assert len(dots) < 700
    assert dots[-1]["data-position"] == "1234"


def test_a_card_has_the_inspected_share_and_the_tolerated_flaws(page):
    text = page([record("a", inspected=0.9996, n_tolerated=3), record("b", inspected=0.29)])
    assert "<b>3&nbsp;tolerated</b> · 99%&nbsp;inspected" in text
    assert "p 0.3 · 29%&nbsp;inspected" in text
    assert "<b>1</b> with tolerated flaws" in text


def test_only_a_clean_image_has_its_worst_place_marked(page):
    worst = {"row": 12, "column": 34, "x": 0.25, "y": 0.5}
    overlay = {"file": "set/report/a.jpg", "width": 4, "height": 3}
    pictures = {"overlay": overlay, "crops": [], "heat": "a-heat.png", "worst": worst}
    text = page(record("a", status, pictures=pictures) for status in ("clean", "defective"))
    assert text.count('style="left: 25.0%; top: 50.0%"') == text.count("row 12, column 34") == 1
    assert text.count('src="set/report/a-heat.png"') == 2


@pytest.mark.parametrize("absent", [{}, dict.fromkeys(["inspected", "n_tolerated", "threshold"])])
def test_a_record_of_format_1_is_reported_without_what_it_lacks(page, absent):
    text = page(
        [json.loads((Path(__file__).parents[1] / "data/record_v1.json").read_text()) | absent]
    )
    dots, lines = dots_and_lines(text)
    assert (names(text), len(dots), lines) == (["a/1.png"], 1, [])
    assert not re.search(';inspected|None|name="heat"', text)
