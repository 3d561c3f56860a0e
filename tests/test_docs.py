"""Run the examples of the manual, and follow its links.

Each page runs from top to bottom in a scratch folder that holds a copy of ``datasets/``. Its
``python`` blocks share their variables, and the lines of its ``sh`` blocks that start with
``fieldscan`` must succeed. Of the README only the Python is run: its commands are about the
reader's own files. To run one page: ``pytest -m slow tests/test_docs.py -k simulation``.
"""

import re
import shlex
import shutil
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from fieldscan.cli import main
from fieldscan.cli.console import ExitCode

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, ROOT / "datasets/README.md", *sorted(ROOT.glob("docs/*.md"))]

_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
_LINK = re.compile(r"\]\((?!\w+:)([^)#\s]*)(?:#([^)\s]+))?\)")
_HEADING = re.compile(r"^#+ +(.+)$", re.MULTILINE)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    """List a page's examples in order: compiled Python, and the arguments of commands."""
    text, found = page.read_text(encoding="utf-8"), []
    for block in _BLOCK.finditer(text):
        language, source = block[1], textwrap.dedent(block[2])
        if language == "python":
            lines_above = "\n" * text.count("\n", 0, block.start(2))  # for the traceback
            found.append(compile(lines_above + source, str(page), "exec"))
        elif language == "sh" and page != README:
            lines = source.replace("\\\n", " ").splitlines()
            commands = [shlex.split(line, comments=True) for line in lines]
            found += [words[1:] for words in commands if words[:1] == ["fieldscan"]]
    return found


def run_examples(page):
    variables = {"__name__": "example"}
    for example in examples(page):
        if isinstance(example, list):
            verdicts = [ExitCode.FLAWS_FOUND] if "--fail-on-defect" in example else []
            assert main(example) in (ExitCode.DONE, *verdicts), shlex.join(example)
        else:
            exec(example, variables)


def broken_links(page):
    broken = []
    for path, anchor in _LINK.findall(prose(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}" if anchor else path)
    return broken


def prose(page):
    return _BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = _HEADING.findall(prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name_of)
@pytest.mark.slow
def test_the_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "datasets", tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    try:
        run_examples(page)
    finally:
        plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_lead_somewhere(page):
    assert broken_links(page) == []


@pytest.mark.parametrize(
    "text",
    [
        "```python\nx = 1\n```\n\n- A list:\n  ```python\n  assert x == 2\n  ```\n",
        "```sh\nfieldscan --version\nfieldscan \\\n  --no-such-option  # a comment\n```\n",
    ],
)
def test_a_faulty_example_is_noticed(text, tmp_path):
    (page := tmp_path / "page.md").write_text(text)
    with pytest.raises(AssertionError):
        run_examples(page)


def test_a_broken_link_is_noticed(tmp_path):
    links = "[a](#one-two) [b](page.md) [c](#three) [d](gone.md) [e](https://example.org)"
    (page := tmp_path / "page.md").write_text(f"# One, `two`\n{links}\n")
    assert broken_links(page) == ["#three", "gone.md"]
