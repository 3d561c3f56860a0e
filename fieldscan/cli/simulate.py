"""``fieldscan simulate``: write a labelled set with flaws of known shape and intensity."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

from fieldscan.checks import EFFECTS
from fieldscan.cli.console import ExitCode, progress_bar
from fieldscan.cli.options import given, positive
from fieldscan.errors import FieldscanError


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Add the command and its arguments."""
    parser = commands.add_parser(
        "simulate",
        help="make a labelled set with known flaws",
        description="Write train/good, test/good, test/KIND, ground_truth/KIND and truth.csv, "
        "from simulated fields or from your own good images.",
        argument_default=argparse.SUPPRESS,  # so that the defaults are those of the Python API
    )
    parser.add_argument(
        "-o", "--out", required=True, type=Path, metavar="FOLDER", help="where to write the set"
    )
    parser.add_argument(
        "--count",
        type=positive(int),
        metavar="N",
        help="flawed test images, with as many good ones (default: 40)",
    )
    parser.add_argument(
        "--train",
        type=int,
        metavar="N",
        help="good images to fit on (default: as --count, or half of --images)",
    )
    parser.add_argument(
        "--size",
        dest="shape",
        nargs=2,
        type=positive(int),
        metavar=("ROWS", "COLUMNS"),
        help="of each image (default: 256 256)",
    )
    parser.add_argument("--seed", type=int, metavar="N", help="the random seed (default: 0)")
    _add_surface(parser)
    _add_flaws(parser)
    parser.set_defaults(run=run)


def _add_surface(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the surface (default: the field of Hupkens and Bagchi)")
    source = group.add_mutually_exclusive_group()
    source.add_argument("--model", type=Path, help="imitate the surface in a file from `fit`")
    source.add_argument(
        "--images", nargs="+", type=Path, metavar="GOOD", help="plant flaws in copies of these"
    )
    source.add_argument(
        "--coefficient",
        nargs=3,
        type=float,
        action="append",
        metavar=("ROW", "COLUMN", "VALUE"),
        help="a neighbour's offset and weight, such as 0 -1 0.4; repeat it for each neighbour",
    )
    group.add_argument(
        "--process-variance", type=float, metavar="Q", help="of the field (default: 1)"
    )
    group.add_argument(
        "--noise-variance", type=float, metavar="R", help="of the measurement (default: 1)"
    )
    group.add_argument(
        "--colour",
        type=float,
        metavar="CORRELATION",
        help="write colour images whose bands each follow the field, with this correlation",
    )


def _add_flaws(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the flaws")
    group.add_argument(
        "--kinds",
        nargs="+",
        choices=("parallel", "orthogonal", "free", "damage"),
        metavar="KIND",
        help="parallel, orthogonal or free scratches, or damage (default: each in turn)",
    )
    group.add_argument(
        "--effect",
        choices=EFFECTS,
        help="whether a flaw adds to the texture or hides it (default: add)",
    )
    group.add_argument(
        "--polarity", choices=("both", "dark", "bright"), help="the flaws' sign (default: both)"
    )
    group.add_argument(
        "--length",
        type=positive(int),
        metavar="PIXELS",
        help="(default: 120 for scratches and 30 for damage; less in small images)",
    )
    group.add_argument(
        "--width", type=positive(int), metavar="PIXELS", help="of scratches (default: 1)"
    )
    strength = group.add_mutually_exclusive_group()
    strength.add_argument(
        "--contrast",
        type=float,
        metavar="SIZE",
        help="in standard deviations of the pixels nearby (default: 2, and more for small flaws)",
    )
    strength.add_argument(
        "--intensity", type=float, metavar="SIZE", help="in the file's grey levels"
    )


def run(args: argparse.Namespace) -> int:
    """Write the set, and return the exit code."""
    from fieldscan.synthetic import Flaws, plant_set, simulate_set

    variances = given(args, "process_variance", "noise_variance")
    if variances and given(args, "model", "images"):
        raise FieldscanError("the variances apply to a field, not to --model or --images")
    if "colour" in args and given(args, "model", "images"):
        raise FieldscanError("--colour applies to a field; --model and --images keep their colours")
    if "images" in args and "shape" in args:
        raise FieldscanError("--size does not apply to --images, which keep their own size")
    flaws = Flaws(**given(args, *(field.name for field in fields(Flaws))))
    settings = given(args, "count", "train", "shape", "seed")
    with progress_bar("Simulating") as progress:
        if "images" in args:
            plant_set(args.out, args.images, flaws=flaws, progress=progress, **settings)
        else:
            model = _model(args, variances)
            simulate_set(args.out, model, flaws=flaws, progress=progress, **settings)
    print(f"Wrote a labelled set to {args.out}")
    return ExitCode.DONE


def _model(args: argparse.Namespace, variances: dict[str, float]) -> Any:
    from fieldscan.models.colour import ColourField
    from fieldscan.models.field import FieldModel
    from fieldscan.synthetic.surfaces import PAPER_FIELD

    if "model" in args:
        from fieldscan.api import load_model

        return load_model(args.model)
    coefficients = {}
    for row, column, value in getattr(args, "coefficient", ()):
        if not (row.is_integer() and column.is_integer()) or (row, column) in coefficients:
            raise FieldscanError(
                f"--coefficient {row:g} {column:g} {value:g}: "
                "an offset must be in whole pixels, and given only once"
            )
        coefficients[int(row), int(column)] = value
    field = FieldModel(coefficients or PAPER_FIELD.coefficients, **variances)
    return ColourField.correlated(field, args.colour) if "colour" in args else field
