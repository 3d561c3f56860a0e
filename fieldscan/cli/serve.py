"""``fieldscan serve``: give a verdict for each request, and a page to review them."""

import argparse
import os
import threading
import time
from contextlib import suppress
from pathlib import Path

from fieldscan.cli import options
from fieldscan.cli.console import ExitCode, terminated_as_by_ctrl_c
from fieldscan.errors import FieldscanError, extra_named

_SECONDS_BETWEEN_CHECKS = 0.5


def add_parser(commands: argparse._SubParsersAction) -> None:
    """Add the command and its arguments."""
    parser = commands.add_parser(
        "serve",
        help="give verdicts over HTTP, with a page to review them",
        description="Keep models loaded, answer each posted image with JSON, and record every "
        "verdict in OUT. It runs until Ctrl-C, and needs the extra `station`.",
        argument_default=argparse.SUPPRESS,  # so that the defaults are those of `serve`
    )
    add = parser.add_argument
    add(
        "--model",
        required=True,
        action="append",
        metavar="[NAME=]MODEL",
        help="a file from `fit`; give it again for each further model",
    )
    add("-o", "--out", required=True, type=Path, help="the folder for the history")
    add("--watch", type=Path, metavar="FOLDER", help="also scan its images, with the first model")
    add(
        "--good",
        action="append",
        metavar="[NAME=]FOLDER",
        help="a model's good images for a new fit, if they have moved since it was fitted",
    )
    add("--host", help="the address to listen on (default: 127.0.0.1)")
    add("--port", type=int, help="the port to listen on; 0 is any free one (default: 8000)")
    add(
        "--token",
        default=os.environ.get("FIELDSCAN_TOKEN"),
        help="what every request must present; any address but loopback needs one "
        "(default: FIELDSCAN_TOKEN)",
    )
    add("--allow-host", action="append", metavar="NAME", help="a further name of this machine")
    add(
        "--max-body",
        type=options.positive(float),
        metavar="MB",
        help="refuse larger requests (default: 64)",
    )
    add(
        "--queue",
        type=options.positive(int),
        metavar="N",
        help="refuse an image while so many are under way (default: 32)",
    )
    options.add_disk_budget(parser)
    options.add_max_pixels(parser, default="2**26, or 67 megapixels")
    options.add_workers(parser)
    options.add_threshold(parser, "as in the model")
    options.add_polarity(parser, default=None)
    options.add_roi(parser)
    options.add_items(parser)
    options.add_pixel_size(parser)
    options.add_limits(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Serve until Ctrl-C or SIGTERM, and return the exit code."""
    try:
        from fieldscan.station import serve
    except ModuleNotFoundError as error:
        raise FieldscanError(
            f"{error.name} is missing; to serve, install {extra_named('station')}"
        ) from None

    arguments = {name: value for name, value in vars(args).items() if name != "run"}
    arguments["model"] = models = _by_name(args.model)
    if "good" in args:
        arguments["good"] = _by_name(args.good, unnamed=next(iter(models)))
    stop = threading.Event()
    with terminated_as_by_ctrl_c(stop), serve(**arguments) as address, suppress(KeyboardInterrupt):
        print(f"Serving on {address}; Ctrl-C ends it.", flush=True)
        while not stop.is_set():
            time.sleep(_SECONDS_BETWEEN_CHECKS)
    return ExitCode.DONE


def _by_name(texts: list[str], unnamed: str | None = None) -> dict[str, Path]:
    """Read ``NAME=PATH``. A path alone is called `unnamed`, or else as its file is."""
    paths: dict[str, Path] = {}
    for text in texts:
        name, _, path = text.partition("=")
        if not (name and path) or Path(text).exists():
            name, path = unnamed or Path(text).stem, text
        if name in paths:
            raise FieldscanError(f"the name {name} is given twice; tell them apart with NAME=")
        paths[name] = Path(path)
    return paths
