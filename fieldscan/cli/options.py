"""Arguments that several commands share."""

import argparse
import math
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


def add_false_alarm(parser: argparse._ActionsContainer) -> None:
    """Add ``--false-alarm``, which is absent from the arguments unless it is given."""
    parser.add_argument(
        "--false-alarm",
        type=float,
        default=argparse.SUPPRESS,
        metavar="RATE",
        help="the chance that a good image is called defective (default: 0.05)",
    )


def add_max_pixels(parser: argparse.ArgumentParser) -> None:
    """Add ``--max-pixels``."""
    parser.add_argument(
        "--max-pixels",
        type=positive(int),
        metavar="N",
        help="refuse larger images (default: 2**30, just over a gigapixel)",
    )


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
