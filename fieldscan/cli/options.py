"""Arguments that several commands share."""

import argparse
import inspect
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any


def positive(number_type: type[int] | type[float]) -> Callable[[str], float]:
    """Return an argument type for finite numbers above zero."""

    def convert(text: str) -> float:
        if not 0 < (value := number_type(text)) < math.inf:
            raise argparse.ArgumentTypeError(f"{text} is not a positive number")
        return value

    convert.__name__ = number_type.__name__  # argparse names the type in its message
    return convert


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Pick the options that the user gave, so that the others keep the library's defaults."""
    return {name: getattr(args, name) for name in names if name in args}


def given_for(function: Callable[..., Any], args: argparse.Namespace) -> dict[str, Any]:
    """Pick those that the function has a parameter for."""
    return given(args, *inspect.signature(function).parameters)


def add_disk_budget(parser: argparse.ArgumentParser) -> None:
    """Add ``--disk-budget``."""
    parser.add_argument(
        "--disk-budget",
        type=float,
        metavar="GB",
        help="room for the images in the history (default: as last time, or else 10)",
    )


def add_false_alarm(parser: argparse._ActionsContainer, default: str = "0.05") -> None:
    """Add ``--false-alarm``, which is absent from the arguments unless it is given."""
    parser.add_argument(
        "--false-alarm",
        type=float,
        default=argparse.SUPPRESS,
        metavar="RATE",
        help=f"the chance that a good image is called defective (default: {default})",
    )


def add_features(parser: argparse.ArgumentParser) -> None:
    """Add ``--features``, which is absent from the arguments unless it is given."""
    parser.add_argument(
        "--features",
        choices=("auto", "builtin", "dinov2"),
        default=argparse.SUPPRESS,
        help="what the memory of good images sees (default: auto, which takes the pretrained "
        "network dinov2 if it is installed and the images are more than one plain texture)",
    )


def add_flawed(parser: argparse.ArgumentParser) -> None:
    """Add ``--flawed``, which is absent from the arguments unless it is given."""
    parser.add_argument(
        "--flawed",
        type=Path,
        default=argparse.SUPPRESS,
        metavar="FOLDER",
        help="examples of flaws to learn from; subfolders name their classes, and STEM_mask.png "
        "beside an example is its mask",
    )


def add_locate(parser: argparse.ArgumentParser) -> None:
    """Add ``--locate``, which is absent from the arguments unless it is given."""
    parser.add_argument(
        "--locate",
        choices=("auto", "on", "off"),
        default=argparse.SUPPRESS,
        help="find the part on its backdrop, and inspect it upright wherever it lies (default: "
        "auto, which does if the good images show whole parts)",
    )


def add_items(parser: argparse.ArgumentParser) -> None:
    """Add ``--items``, which is absent from the arguments unless it is given."""

    def count(text: str) -> float | str:
        return text if text == "any" else positive(int)(text)

    parser.add_argument(
        "--items",
        type=count,
        default=argparse.SUPPRESS,
        metavar="N|any",
        help="how many parts a frame holds; each gets a verdict (default: 1, or as many as the "
        "model's good frames held)",
    )


def add_threshold(parser: argparse.ArgumentParser, default: str) -> None:
    """Add ``--false-alarm`` and ``--threshold``, of which one may be given."""
    either = parser.add_mutually_exclusive_group()
    add_false_alarm(either, default)
    either.add_argument(
        "--threshold",
        type=float,
        default=argparse.SUPPRESS,
        metavar="SCORE",
        help="the score from which an image is defective",
    )


def add_limits(parser: argparse.ArgumentParser) -> None:
    """Add the acceptance limits, which are absent from the arguments unless they are given."""
    group = parser.add_argument_group(
        "acceptance limits",
        "A flaw below any given limit is tolerated. Sizes are in pixels, or in the unit of a "
        "given pixel size.",
        argument_default=argparse.SUPPRESS,
    )
    group.add_argument("--min-length", type=float, metavar="LENGTH", help="tolerate shorter flaws")
    group.add_argument("--min-area", type=float, metavar="AREA", help="tolerate smaller flaws")
    group.add_argument(
        "--min-contrast", type=float, metavar="LEVELS", help="tolerate flaws of a lower `contrast`"
    )


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the ways to read values, which are absent from the arguments unless they are given."""
    group = parser.add_argument_group(
        "reading", "A model keeps these for later scans.", argument_default=argparse.SUPPRESS
    )
    group.add_argument(
        "--heights",
        action="store_true",
        help="values are heights, so an offset or a tilt changes nothing; folders are then "
        "searched for .csv, .txt and .asc too",
    )
    group.add_argument(
        "--nodata",
        type=float,
        action="append",
        metavar="VALUE",
        help="this value is a hole; give it again for each further one",
    )
    group.add_argument(
        "--band", type=positive(int), metavar="N", help="read only this band, counted from 1"
    )
    # Before Python 3.14, argparse takes a value such as -3.4e38 for an unknown flag.
    parser._negative_number_matcher = re.compile(r"-(\.?\d|inf$)")


def add_max_pixels(
    parser: argparse.ArgumentParser, default: str = "2**30, just over a gigapixel"
) -> None:
    """Add ``--max-pixels``."""
    parser.add_argument(
        "--max-pixels",
        type=positive(int),
        metavar="N",
        help=f"refuse larger images (default: {default})",
    )


def add_pixel_size(parser: argparse.ArgumentParser) -> None:
    """Add ``--pixel-size`` and ``--unit``."""
    parser.add_argument(
        "--pixel-size",
        type=positive(float),
        metavar="SIZE",
        help="the side of a pixel, to get physical sizes as well",
    )
    parser.add_argument("--unit", help="the unit of --pixel-size (default: mm)")


def add_polarity(parser: argparse.ArgumentParser, default: str | None) -> None:
    """Add ``--polarity``. A default of None leaves the choice to the model."""
    parser.add_argument(
        "--polarity",
        choices=("both", "dark", "bright"),
        default=default,
        help=f"which flaws to look for (default: {default or 'as in the model, or else both'})",
    )


def add_roi(parser: argparse.ArgumentParser) -> None:
    """Add ``--roi``."""
    parser.add_argument(
        "--roi",
        type=Path,
        metavar="MASK",
        help="an image of the same size; only where it is not zero is the surface inspected",
    )


def add_workers(parser: argparse._ActionsContainer) -> None:
    """Add ``--workers``."""
    parser.add_argument(
        "--workers", type=positive(int), metavar="N", help="cores to use (default: all)"
    )
