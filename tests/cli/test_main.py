import logging
import subprocess
import sys
import warnings

import pytest

import fieldscan
from fieldscan import FieldscanError, FieldscanWarning
from fieldscan.cli import scan

COMMANDS = ["demo", "fit", "scan", "simulate", "evaluate", "monitor"]


def test_help_lists_the_commands_without_loading_numerical_libraries():
    process = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fieldscan", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert all(f"\n    {name} " in process.stdout for name in COMMANDS)
    imported = {line.split("|")[-1].strip() for line in process.stderr.splitlines()}
    assert "argparse" in imported and "numpy" not in imported


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help(command, name):
    code, out, _ = command(f"{name} --help")
    assert code == 0 and out.startswith(f"usage: fieldscan {name}")


def test_version(command):
    assert command("--version") == (0, f"fieldscan {fieldscan.__version__}\n", "")


@pytest.mark.parametrize(
    "line",
    [
        "",
        "scan in",
        "scan in -o out --workers 0",
        "scan in -o out --pixel-size nan",
        "scan in -o out --beam-width 1.5",
        "scan in -o out --workers 2 --scheduler tcp://127.0.0.1:8786",
        "fit in -o model --polarity grey",
    ],
)
def test_wrong_usage_exits_with_2(command, line):
    code, _, err = command(line)
    assert code == 2 and err.startswith("usage:")


@pytest.mark.parametrize(
    ("fault", "code", "line"),
    [
        (FieldscanError("a.png: too small"), 2, "error: a.png: too small"),
        (PermissionError(13, "Permission denied", "out"), 2, "error: out: Permission denied"),
        (MemoryError(), 2, "error: there is not enough memory"),
        (KeyboardInterrupt(), 130, "Interrupted."),
    ],
)
def test_faults_and_messages_are_single_lines(command, monkeypatch, fault, code, line):
    def run(args):
        logging.getLogger("fieldscan").info("Compiling")
        warnings.warn("few images", FieldscanWarning, stacklevel=1)
        raise fault

    monkeypatch.setattr(scan, "run", run)
    assert command("scan in -o out") == (code, "", f"Compiling\nwarning: few images\n{line}\n")
