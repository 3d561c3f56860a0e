"""``fieldscan scan``: inspect images, and write tables, masks and a report."""

import argparse
import threading
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from fieldscan.checks import EFFECTS
from fieldscan.cli import options
from fieldscan.cli.console import ExitCode, progress_bar, say, terminated_as_by_ctrl_c
from fieldscan.cli.start_up import defer_dask_arrays
from fieldscan.errors import FieldscanError

_CONNECT_SECONDS = 10
_HOW_TO_RESUME = "Finished results are kept. Run the same command again to scan the rest."


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Add the command and its arguments."""
    parser = commands.add_parser(
        "scan",
        help="find flaws in images",
        description="Find flaws in images. Run again with the same OUT, it scans only what is "
        "missing, or whose result can have changed.",
        epilog="Exit codes: 0 done; 1 some files failed; 2 the work could not be done; "
        "3 flaws found, with --fail-on-defect.",
        argument_default=argparse.SUPPRESS,  # so that the defaults are those of `scan_folder`
    )
    parser.add_argument(
        "paths", nargs="+", type=Path, metavar="PATH", help="files, or folders to search"
    )
    parser.add_argument("-o", "--out", required=True, type=Path, help="the folder for the results")
    parser.add_argument(
        "--model",
        type=Path,
        help="a file from `fit`; without one, each image is its own background",
    )
    options.add_threshold(parser, "as in the model")
    options.add_polarity(parser, default=None)
    options.add_roi(parser)
    options.add_items(parser)
    parser.add_argument(
        "--exact",
        action="store_true",
        help="use the Kalman filter bank and the exact GLR, on the model's field",
    )
    parser.add_argument(
        "--beam-width",
        type=options.positive(int),
        metavar="N",
        help="unfinished shapes kept at each step, in each band of rows (default: 100)",
    )
    parser.add_argument(
        "--effect",
        choices=EFFECTS,
        help="for the flaws' statistic: they add to the texture, or hide it (default: add)",
    )
    options.add_pixel_size(parser)
    options.add_max_pixels(parser)
    options.add_reading(parser)
    options.add_limits(parser)
    where = parser.add_mutually_exclusive_group()
    options.add_workers(where)
    where.add_argument(
        "--scheduler", default=None, metavar="ADDRESS", help="run on a dask.distributed cluster"
    )
    parser.add_argument(
        "--no-report", dest="report", action="store_false", help="write no report.html"
    )
    parser.add_argument("--netcdf", action="store_true", help="also write results/PATH.nc")
    parser.add_argument("--coco", action="store_true", help="also write coco.json")
    parser.add_argument(
        "--watch", action="store_true", help="keep scanning files as they appear, until Ctrl-C"
    )
    options.add_disk_budget(parser)
    parser.add_argument(
        "--fail-on-defect",
        action="store_true",
        default=False,
        help="exit with 3 if a flaw is found",
    )
    parser.set_defaults(run=run, model=None, report=True)


def run(args: argparse.Namespace) -> int:
    """Scan, print the counts, and return the exit code."""
    defer_dask_arrays()
    from fieldscan.api import SELF_CALIBRATION_NOTICE
    from fieldscan.batch import scan_folder
    from fieldscan.batch.output import IMAGES_TABLE, REPORT
    from fieldscan.io.discovery import OWNED_NAMES

    own = ("run", "scheduler", "fail_on_defect")
    arguments = {name: value for name, value in vars(args).items() if name not in own}
    if "watch" in args:
        arguments["watch"] = threading.Event()
    ending = terminated_as_by_ctrl_c(arguments["watch"]) if "watch" in args else nullcontext()
    with ending, _cluster(args.scheduler), progress_bar("Scanning") as progress:
        try:
            summary = scan_folder(**arguments, progress=progress)
        except (KeyboardInterrupt, OSError):
            if (args.out / OWNED_NAMES).exists():
                say(_HOW_TO_RESUME)
            raise
    if args.model is None:
        say(SELF_CALIBRATION_NOTICE)
    reused = f" ({summary.reused} unchanged since the last run)" if summary.reused else ""
    print(f"{summary.defective} defective, {summary.clean} clean, {summary.failed} failed{reused}.")
    print(f"See {summary.out / (REPORT if args.report else IMAGES_TABLE)}")
    if args.fail_on_defect and summary.defective:
        return ExitCode.FLAWS_FOUND
    return ExitCode.SOME_FAILED if summary.failed else ExitCode.DONE


def _cluster(address: str | None) -> AbstractContextManager[object]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise FieldscanError(
            "--scheduler needs the extra `cluster`: pip install 'dask[distributed]'"
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise FieldscanError(f"{address}: no dask scheduler answers there ({error})") from error
