"""The command line.

Each command is a module with ``add_parser(commands)`` and ``run(args)``, which returns the exit
code. Numerical libraries are imported inside ``run``, so that ``--help`` answers at once.
"""

import argparse
import io
import sys
from collections.abc import Sequence

from fieldscan.cli import (
    demo,
    evaluate,
    fit,
    history,
    monitor,
    scan,
    sensitivity,
    serve,
    simulate,
    threshold,
)
from fieldscan.cli.console import ExitCode, messages_on_stderr, say
from fieldscan.errors import FieldscanError
from fieldscan.version import __version__

_COMMANDS = (demo, fit, scan, threshold, serve, history, sensitivity, simulate, evaluate, monitor)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    try:
        args = _parser().parse_args(argv)
    except SystemExit as stop:  # argparse has printed the help or the usage error
        return int(stop.code or 0)
    if isinstance(sys.stdout, io.TextIOWrapper):  # its code page may lack a letter of a file's name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with messages_on_stderr():
            return int(args.run(args))
    except FieldscanError as error:
        say(f"error: {error}")
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
    except MemoryError:
        say("error: there is not enough memory")
    except KeyboardInterrupt:
        say("Interrupted.")
        return ExitCode.INTERRUPTED
    return ExitCode.NOTHING_DONE


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="fieldscan", description="Find flaws in images of surfaces."
    )
    parser.add_argument("--version", action="version", version=f"fieldscan {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.add_parser(commands)
    return parser
