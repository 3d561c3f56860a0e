"""``fieldscan sensitivity``: find how faint a flaw can be and still be detected."""

import argparse
from pathlib import Path

from fieldscan.cli import options
from fieldscan.cli.console import ExitCode, progress_bar


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Add the command and its arguments."""
    parser = commands.add_parser(
        "sensitivity",
        help="find how faint a flaw can be and still be detected",
        description="Plant scratches and spots in copies of good images, scan them, and give the "
        "probability of detection against contrast and size.",
    )
    parser.add_argument(
        "good",
        nargs="+",
        type=Path,
        metavar="GOOD",
        help="files, or folders to search; best from today's parts, not those of the fit",
    )
    parser.add_argument(
        "-o", "--out", required=True, type=Path, help="the folder for the table and the plot"
    )
    parser.add_argument(
        "--model", type=Path, help="a file from `fit` (default: each image is its own background)"
    )
    options.add_polarity(parser, default=None)
    options.add_roi(parser)
    options.add_workers(parser)
    flaws = parser.add_argument_group("planted flaws", argument_default=argparse.SUPPRESS)
    whole = options.positive(int)
    for flag, meaning in (
        ("--lengths", "of scratches; none for no scratches (default: 15 40 100)"),
        ("--diameters", "of spots; none for no spots (default: 3 7 15)"),
    ):
        flaws.add_argument(flag, nargs="*", type=whole, metavar="PIXELS", help=meaning)
    flaws.add_argument("--width", type=whole, metavar="PIXELS", help="of scratches (default: 1)")
    flaws.add_argument(
        "--trials", type=whole, metavar="N", help="for each kind, polarity and size (default: 80)"
    )
    flaws.add_argument("--seed", type=int, metavar="N", help="of the random choices (default: 0)")
    options.add_reading(parser)
    options.add_limits(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Measure, print the contrasts for 90%, and return the exit code."""
    from fieldscan.batch.scheduling import local_cores
    from fieldscan.evaluate.sensitivity import PLOT, TABLE, measure_sensitivity

    settings = options.given_for(measure_sensitivity, args)
    with local_cores(args.workers), progress_bar("Planting") as progress:
        study = measure_sensitivity(args.good, progress=progress, **settings)
    print(study.summary())
    print(f"See {args.out / PLOT} and {args.out / TABLE}")
    return ExitCode.SOME_FAILED if study.skipped else ExitCode.DONE
