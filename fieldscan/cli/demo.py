"""``fieldscan demo``: see the whole chain at work, without any data of your own."""

import argparse
from pathlib import Path

from fieldscan.cli.console import ExitCode


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Add the command and its arguments."""
    parser = commands.add_parser(
        "demo",
        help="find flaws in three example surfaces",
        description="Plant flaws in a simulated field, a photograph and a simulated part, find "
        "them, and write a report. It needs no network.",
    )
    parser.add_argument(
        "-o",
        "--out",
        type=Path,
        default=Path("fieldscan-demo"),
        help="the folder for the images and results (default: %(default)s)",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Run the demonstration, say where its report is, and return the exit code."""
    from fieldscan.batch.output import REPORT
    from fieldscan.demo import PICTURE, run_demo

    evaluations = run_demo(args.out)
    for surface, figures in evaluations.items():
        located = round((figures.located or 0) * figures.flawed)
        alarms = round((figures.false_alarms or 0) * figures.good)
        print(
            f"{surface}: located {located} of {figures.flawed} planted flaws, "
            f"and called {alarms} of {figures.good} good images defective."
        )
    print(f"A picture of four results: {(args.out / PICTURE).absolute()}")
    print(f"Open the report in a browser: {(args.out / REPORT).absolute()}")
    failed = any(figures.failed for figures in evaluations.values())
    return ExitCode.SOME_FAILED if failed else ExitCode.DONE
