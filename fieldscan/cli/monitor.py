"""``fieldscan monitor``: watch a moving surface for drift, changes of texture and dead rows."""

import argparse
from pathlib import Path
from typing import Any

from tqdm import tqdm

from fieldscan.cli import options
from fieldscan.cli.console import ExitCode, progress_bar, say


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Add the command and its arguments."""
    parser = commands.add_parser(
        "monitor",
        help="watch a moving surface for drift and changes of texture",
        description="Watch the columns of a strip, from left to right, for a drift in level, a "
        "change of texture and dead rows. Writes alarms.csv and chart.png.",
        epilog="Exit codes: 0 done, with or without alarms; 1 some frames failed; "
        "2 the work could not be done.",
        argument_default=argparse.SUPPRESS,  # so that the defaults are those of the library
    )
    parser.add_argument(
        "path", type=Path, metavar="PATH", help="a long strip, or a folder of frames in order"
    )
    parser.add_argument("--model", required=True, type=Path, help="a file from `fit`")
    parser.add_argument("-o", "--out", required=True, type=Path, help="the folder for the results")
    parser.add_argument(
        "--mean-run",
        type=options.positive(float),
        metavar="COLUMNS",
        help="the least mean run between false alarms (default: 1e6)",
    )
    parser.add_argument(
        "--methods",
        nargs="+",
        metavar="METHOD",
        help="some of level, texture, texture-step and dead-row (default: all)",
    )
    parser.add_argument(
        "--continuous",
        action="store_true",
        help="each frame starts where the last one ended, so look for steps across the seams too",
    )
    options.add_max_pixels(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Watch the strip, print each alarm as it is raised, and return the exit code."""
    from fieldscan.api import load_model
    from fieldscan.batch.strips import ALARMS_TABLE, CHART, monitor_files
    from fieldscan.monitor import StripMonitor

    monitor = StripMonitor(load_model(args.model), **options.given(args, "mean_run", "methods"))
    with progress_bar("Watching") as progress:
        summary = monitor_files(
            args.path,
            args.out,
            monitor,
            progress=progress,
            announce=_announce,
            **options.given(args, "continuous", "max_pixels"),
        )
    if summary.unjudged:
        say(f"warning: too few columns on end to judge {', '.join(summary.unjudged)}")
    alarms = f"{summary.alarms} alarm{'s' * (summary.alarms != 1)}"
    failed = f"; frames not watched: {summary.failed}" if summary.failed else ""
    print(f"{alarms} in {summary.columns} columns{failed}.")
    print(f"See {args.out / ALARMS_TABLE} and {args.out / CHART}")
    return ExitCode.SOME_FAILED if summary.failed else ExitCode.DONE


def _announce(row: dict[str, Any]) -> None:
    tqdm.write("{path}, column {column}: {method}, {detail}, since column {onset}".format(**row))
