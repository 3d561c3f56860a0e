"""``fieldscan evaluate``: measure detection and outlines on a labelled set."""

import argparse
from pathlib import Path

from fieldscan.cli import options
from fieldscan.cli.console import ExitCode, progress_bar


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Add the command and its arguments."""
    parser = commands.add_parser(
        "evaluate",
        help="measure the results on a labelled set",
        description="Fit on SET/train/good if it is there, scan SET/test, and compare the results "
        "with the labels.",
    )
    parser.add_argument(
        "set",
        type=Path,
        metavar="SET",
        help="a folder with train/good, test/good, test/KIND and, if there are masks, "
        "ground_truth/KIND/STEM_mask.png",
    )
    parser.add_argument(
        "-o",
        "--out",
        type=Path,
        default=Path("fieldscan-evaluation"),
        help="the folder for the results (default: %(default)s)",
    )
    parser.add_argument("--model", type=Path, help="a file from `fit`, in place of train/good")
    options.add_threshold(parser, "as in the model, or else 0.05")
    options.add_features(parser)
    options.add_locate(parser)
    parser.add_argument(
        "--keep-all",
        action="store_true",
        default=None,
        help="as for `fit`: leave no good image out",
    )
    options.add_flawed(parser)
    options.add_polarity(parser, default=None)
    options.add_roi(parser)
    options.add_workers(parser)
    options.add_reading(parser)
    options.add_limits(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Evaluate, print the figures, and return the exit code."""
    from fieldscan.batch.output import REPORT
    from fieldscan.evaluate.run import ROC_PLOT, evaluate_set

    settings = options.given_for(evaluate_set, args)
    with progress_bar("Scanning") as progress:
        evaluation = evaluate_set(args.set, progress=progress, **settings)
    print(evaluation.summary())
    plot = "" if evaluation.auroc is None else f" and {args.out / ROC_PLOT}"
    print(f"See {args.out / REPORT}{plot}")
    return ExitCode.SOME_FAILED if evaluation.failed or evaluation.skipped else ExitCode.DONE
