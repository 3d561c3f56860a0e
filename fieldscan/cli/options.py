"""Arguments that several commands share."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path


def positive(number_type: type[int] | type[float]) -> Callable[[str], float]:
    """Return an argument type for finite numbers above zero."""

    def convert(text: str) -> float:
        if not 0 < (value := number_type(text)) < math.inf:
            raise argparse.ArgumentTypeError(f"{text} is not a positive number")
        return value

    convert.__name__ = number_type.__name__  # argparse names the type in its message
    return convert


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
