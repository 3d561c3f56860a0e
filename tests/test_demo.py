import contextlib
import io
import re
import socket

import pytest
from PIL import Image

from fieldscan.cli import main


def demo(out):
    with contextlib.redirect_stdout(printed := io.StringIO()):
        return main(["demo", "-o", str(out)]), printed.getvalue()


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("it needs a network"))
        code, printed = demo(out)
    assert code == 0
    return out, printed


@pytest.mark.slow
def test_the_flaws_of_every_surface_are_found(first):
    lines = re.findall(r"(\w+): located (\d) of 8 .* called (\d) of", first[1])
    assert [surface for surface, *_ in lines] == ["field", "gravel", "washer"]
    assert all(int(located) >= 7 and int(alarms) <= 2 for _, located, alarms in lines)


@pytest.mark.slow
def test_it_names_a_picture_and_a_report_of_every_test_image(first):
    out, printed = first
    assert str(out / "report.html") in printed
    assert str(out / "result.png") in printed
    page = (out / "report.html").read_text(encoding="utf-8")
    assert page.count("<article") == len(list(out.glob("*/images/test/*/*.png"))) == 45
    pictures = re.findall('<img src="(.*?)"', page)
    assert len(pictures) > 45
    for name in ("result.png", *pictures):
        with Image.open(out / name) as picture:
            picture.load()


@pytest.mark.slow
def test_a_second_run_gives_the_same(first):
    out, printed = first
    page = (out / "report.html").read_bytes()
    assert demo(out) == (0, printed)
    assert (out / "report.html").read_bytes() == page


def test_the_users_own_report_is_not_replaced(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert demo(tmp_path) == (2, "")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
