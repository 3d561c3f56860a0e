"""``fieldscan monitor``: watch a moving surface for faults of the line, and for flaws."""

import argparse
from pathlib import Path
from typing import Any

from tqdm import tqdm

from fieldscan.cli import options
from fieldscan.cli.console import ExitCode, progress_bar, say
from fieldscan.errors import FieldscanError
from fieldscan.monitor.strip.methods import DEFAULT_METHODS, METHODS


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Add the command and its arguments."""
    parser = commands.add_parser(
        "monitor",
        help="watch a moving surface for drift, sensor faults and flaws",
        description="Watch the columns of a strip, from left to right, for changes of level, "
        "texture, focus and lighting, and for faulty rows. Writes alarms.csv and chart.png.",
        epilog="Exit codes: 0 done, with or without alarms or flaws; 1 some frames failed, or some "
        "columns could not be inspected; 2 the work could not be done.",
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
        help=f"some of {', '.join(METHODS)} (default: all but "
        f"{' and '.join(name for name in METHODS if name not in DEFAULT_METHODS)})",
    )
    parser.add_argument(
        "--continuous",
        action="store_true",
        help="each frame starts where the last one ended, so steps and flaws may cross the seams",
    )
    options.add_max_pixels(parser)
    parser.add_argument(
        "--flaws",
        action="store_true",
        help="also search for local flaws, as scan does, and write defects.csv and roll.png",
    )
    parser.add_argument(
        "--flaw-run",
        type=options.positive(float),
        metavar="COLUMNS",
        help="with --flaws, the mean run between false flaws (default: as the model's "
        "false-alarm rate implies; 7500 for 0.05)",
    )
    options.add_polarity(parser, None)
    options.add_limits(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Watch the strip, print each alarm and flaw as it is found, and return the exit code."""
    from fieldscan.api import load_model
    from fieldscan.api.stream import StripScanner
    from fieldscan.batch.output import DEFECTS_TABLE
    from fieldscan.batch.strip_output import ALARMS_TABLE, CHART, ROLL
    from fieldscan.batch.strips import monitor_files
    from fieldscan.monitor.strip.monitor import StripMonitor

    for_flaws = options.given_for(StripScanner, args)
    given = {name: v for name, v in for_flaws.items() if name != "model" and v is not None}
    if given and "flaws" not in args:
        raise FieldscanError(f"--{next(iter(given)).replace('_', '-')} needs --flaws")
    model = load_model(args.model)
    monitor = StripMonitor(model, **options.given(args, "mean_run", "methods"))
    scanner = StripScanner(model, **given) if "flaws" in args else None
    with progress_bar("Watching") as progress:
        summary = monitor_files(
            args.path,
            args.out,
            monitor,
            scanner,
            heights=model.heights,
            reading={"nodata": model.nodata, "band": model.band},
            progress=progress,
            announce=_announce,
            **options.given(args, "continuous", "max_pixels"),
        )
    if summary.unjudged:
        say(f"warning: too few columns on end to judge {', '.join(summary.unjudged)}")
    found = _counted(summary.alarms, "alarm")
    found += f" and {_counted(summary.flaws, 'flaw')}" if scanner else ""
    lost = f"; frames not watched: {summary.failed}" if summary.failed else ""
    lost += f"; columns not inspected for flaws: {summary.uninspected}" * bool(summary.uninspected)
    print(f"{found} in {summary.columns} columns{lost}.")
    if scanner:
        print(
            f"Expect a false flaw every {scanner.flaw_run:,.0f} columns; --flaw-run changes that."
        )
        print(f"See {args.out / DEFECTS_TABLE} and {args.out / ROLL}")
    print(f"See {args.out / ALARMS_TABLE} and {args.out / CHART}")
    return ExitCode.SOME_FAILED if lost else ExitCode.DONE


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _announce(row: dict[str, Any]) -> None:
    if "method" in row:
        line = "{path}, column {column}: {method}, {detail}, since column {onset}"
    else:
        line = "{path}, column {column:.0f}: flaw {id}, {kind} at row {row:.0f}, {length:.0f} long"
        line += " so far" * row["ongoing"]
    tqdm.write(line.format(**row))
