"""What the releases offered is still there, and the manual lists what is offered today."""

import inspect
import json
import pkgutil
import re
from pathlib import Path

import pytest

from fieldscan.cli import main
from tests.batch.folders import fitted_model, write_folder

ROOT = Path(__file__).parents[1]
RELEASES = {
    version: json.loads((ROOT / f"tests/data/interface_{version}.json").read_text())
    for version in ("0_1", "0_2", "0_3")
}
COMMANDS = list(RELEASES["0_3"]["flags"])


def help_of(capsys, *command):
    assert main([*command, "--help"]) == 0
    return capsys.readouterr().out


def flags_of(command, capsys):
    return set(re.findall(r"^  (?:-\w[^,\n]*, )?(--[a-z-]+)", help_of(capsys, command), re.M))


def member(name):
    """A class's or a module's attribute; the packages load theirs on first use."""
    home, _, last = name.rpartition(".")
    try:
        return getattr(pkgutil.resolve_name(f"{home}:"), last)
    except ImportError:
        return getattr(member(home), last)


@pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
def test_released_names_keep_their_arguments_in_order(release):
    for name, released in release["arguments"].items():
        found = member(name)
        if released is not None:
            today = inspect.signature(found).parameters
            assert [each for each in today if each in released] == released, name
            added = [today[each] for each in today if each not in released]
            assert all(each.default is not each.empty for each in added), name


@pytest.mark.parametrize("command", COMMANDS)
def test_released_flags_are_accepted(command, capsys):
    released = {flag for each in RELEASES.values() for flag in each["flags"].get(command, ())}
    assert released <= flags_of(command, capsys)


def test_released_columns_keep_their_places(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folder(tmp_path / "set/test/good", 4)
    fitted_model().save("model")
    for line in (
        "scan set -o scan --pixel-size 2",
        "monitor set -o monitor",
        "evaluate set -o all",
    ):
        assert main([*line.split(), "--model", "model"]) == 0
    figures = json.loads(Path("all/evaluation.json").read_text())
    for columns in (RELEASES[version]["columns"] for version in ("0_1", "0_3")):
        for table in map(Path, ("scan/images.csv", "scan/defects.csv", "monitor/alarms.csv")):
            header = table.read_text("utf-8-sig").splitlines()[0].split(",")
            assert header[: len(columns[table.name])] == columns[table.name]
        assert set(columns["evaluation.json"]) <= set(figures)


def test_the_manual_lists_every_command_and_flag(capsys):
    assert set(re.findall(r"^    (\w+)", help_of(capsys), re.M)) == set(COMMANDS)
    sections = (ROOT / "docs/commands.md").read_text(encoding="utf-8").split("\n## ")
    for command in COMMANDS:
        (section,) = (text for text in sections if text.startswith(f"{command}\n"))
        listed = set(re.findall(r"--[a-z-]+", section)) | {"--help", "--out"}
        assert flags_of(command, capsys) <= listed, command


@pytest.mark.parametrize("module", ["fieldscan", "fieldscan.batch", "fieldscan.evaluate"])
def test_the_manual_lists_every_public_name(module):
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8").partition("## What is public")[2]
    assert set(pkgutil.resolve_name(module).__all__) <= set(re.findall(r"`(\w+)`", page))
