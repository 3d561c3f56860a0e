"""``fieldscan fit``: learn a surface from good images."""

import argparse
from pathlib import Path

from fieldscan.cli import options
from fieldscan.cli.console import ExitCode, progress_bar
from fieldscan.errors import FieldscanError


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Add the command and its arguments."""
    parser = commands.add_parser(
        "fit",
        help="learn a surface from good images",
        description="Learn a surface from images without flaws, and set the threshold for `scan`.",
    )
    parser.add_argument(
        "good", nargs="+", type=Path, metavar="GOOD", help="files, or folders to search"
    )
    parser.add_argument(
        "-o", "--out", required=True, type=Path, metavar="MODEL", help="the model file to write"
    )
    options.add_false_alarm(parser)
    options.add_polarity(parser, default="both")
    options.add_features(parser)
    options.add_locate(parser)
    parser.add_argument(
        "--keep-all", action="store_true", help="leave no good image out, however odd"
    )
    options.add_flawed(parser)
    options.add_roi(parser)
    options.add_workers(parser)
    options.add_reading(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Fit and save a model, describe it, and return the exit code."""
    from fieldscan.api import fit
    from fieldscan.batch.scheduling import local_cores

    check_destination(args.out)
    settings = options.given_for(fit, args)
    with local_cores(args.workers), progress_bar("Fitting") as progress:
        model = fit(args.good, progress=progress, **settings)
    model.save(args.out)
    print(model.summary())
    print(f"Wrote {args.out}")
    return ExitCode.SOME_FAILED if model.skipped else ExitCode.DONE


def check_destination(path: Path) -> None:
    """Only a model may be replaced. An empty file, as `mktemp` makes, has nothing to lose."""
    from fieldscan.api import load_model

    if path.is_dir():
        raise FieldscanError(f"{path}: this is a folder; -o takes the name of the model file")
    if path.exists() and (not path.is_file() or path.stat().st_size):
        try:
            load_model(path)
        except FieldscanError:
            raise FieldscanError(
                f"{path} exists, and is not a model that this version reads; "
                "remove it, or choose another name"
            ) from None
