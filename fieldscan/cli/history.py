"""``fieldscan history``: export the history of `serve` or of a watch as CSV."""

import argparse
from contextlib import closing
from pathlib import Path

from fieldscan.cli.console import ExitCode
from fieldscan.errors import FieldscanError


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Add the command and its arguments."""
    parser = commands.add_parser(
        "history",
        help="export the history as CSV",
        description="Write every verdict that `serve` or `scan --watch` gave, with its review, to "
        "a CSV file. They may be running meanwhile.",
    )
    parser.add_argument("folder", type=Path, metavar="OUT", help="their output folder")
    parser.add_argument(
        "-o", "--out", required=True, type=Path, metavar="CSV", help="the file to write"
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Export, and return the exit code."""
    from fieldscan.history import Database, queries
    from fieldscan.io.tables import write_table

    if args.out.suffix.lower() != ".csv":  # a slip must not replace the history itself
        raise FieldscanError(f"{args.out}: -o takes the name of a file that ends in .csv")
    with closing(Database(args.folder)) as history:
        write_table(args.out, queries.COLUMNS, queries.oldest_first(history, queries.Filter()))
    print(f"Wrote {args.out}")
    return ExitCode.DONE
