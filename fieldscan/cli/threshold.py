"""``fieldscan threshold``: show a model's threshold, or save the model with another."""

import argparse
from pathlib import Path

from fieldscan.cli import options
from fieldscan.cli.console import ExitCode
from fieldscan.cli.fit import check_destination
from fieldscan.errors import FieldscanError


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Add the command and its arguments."""
    parser = commands.add_parser(
        "threshold",
        help="show a model's threshold, or save it with another",
        description="Show a model's threshold, and those for other false-alarm rates. With -o, "
        "save the model with a new threshold. Nothing is fitted again.",
    )
    parser.add_argument("model", type=Path, metavar="MODEL", help="a file from `fit`")
    parser.add_argument(
        "-o", "--out", type=Path, metavar="NEW", help="the model file to write; it may be MODEL"
    )
    options.add_threshold(parser, "as in the model")
    parser.add_argument(
        "--images", action="store_true", help="also list the good images that it was fitted on"
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Describe the model at its new threshold, save it if asked, and return the exit code."""
    from fieldscan.api import load_model
    from fieldscan.api.options import USUAL_RATES

    model = load_model(args.model)
    chosen = options.given_for(model.with_threshold, args)
    if args.out and not chosen:
        raise FieldscanError("give the new threshold, with --false-alarm or --threshold")
    if chosen:
        model = model.with_threshold(**chosen)
    if args.out:
        check_destination(args.out)
        model.save(args.out)
    print(model.summary())
    if args.images:
        print("Fitted on:", *model.images or ["not recorded in so old a model"], sep="\n  ")
    if args.out:
        print(f"Wrote {args.out}, whose fingerprint is {model.fingerprint}")
    elif chosen:
        print("Nothing was saved; name the new model with -o.")
    else:
        print("False alarms  Threshold")
        for rate in USUAL_RATES:
            print(f"{rate:12.1%}{model.with_threshold(false_alarm=rate).threshold:11.2f}")
    return ExitCode.DONE
