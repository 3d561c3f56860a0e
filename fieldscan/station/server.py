"""Start a station, and stop it."""

import ipaddress
import os
import socket
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import uvicorn

from fieldscan.api import Model
from fieldscan.api.inputs import Image, is_path, load_roi
from fieldscan.api.model import as_model
from fieldscan.api.options import ScanOptions
from fieldscan.batch.job import Job
from fieldscan.batch.scheduling import local_cores
from fieldscan.checks import check_count
from fieldscan.errors import FieldscanError
from fieldscan.history import History
from fieldscan.io.discovery import PathLike
from fieldscan.station.guards import Guard, Rules
from fieldscan.station.routes import make_app
from fieldscan.station.station import Station
from fieldscan.version import __version__

# A few kilobytes can unpack to a gigapixel, so the limit is lower than that of `scan`.
_MAX_PIXELS = 2**26
_SECONDS_TO_FINISH = 30  # for the requests that are under way at the end
_SECONDS_BETWEEN_CHECKS = 0.01


@contextmanager
def serve(
    model: Model | PathLike | Mapping[str, Model | PathLike],
    out: PathLike,
    *,
    watch: PathLike | None = None,
    good: PathLike | Mapping[str, PathLike] | None = None,
    host: str = "127.0.0.1",
    port: int = 8000,
    token: str | None = None,
    allow_host: Sequence[str] = (),
    max_body: float = 64,
    queue: int = 32,
    disk_budget: float | None = None,
    max_pixels: int = _MAX_PIXELS,
    workers: int | None = None,
    roi: Image | None = None,
    **options: Any,
) -> Iterator[str]:
    """Run a station for as long as the ``with`` block lasts, and give its address.

    Parameters
    ----------
    model : Model, path, or a mapping of names to these
        A model without a name is called as its file is, less the suffix.
    out : path
        The folder of the history.
    watch : path, optional
        A folder whose images the first model scans as they appear.
    good : path, or a mapping of names to paths, optional
        The good images for a new fit, if they are no longer where the model was fitted on them.
    host, port
        Where to listen. Port 0 is any free one.
    token : str, optional
        What every request must present. Any address but loopback needs one.
    allow_host : sequence of str
        Further names by which clients may call this machine.
    max_body : float
        The megabytes that a request may send.
    queue : int
        The images that may be under way or waiting. More are refused.
    disk_budget, max_pixels, workers
        As in `fieldscan.batch.scan_folder`.
    roi, **options
        As in `fieldscan.scan`, for every image.

    Raises
    ------
    FieldscanError
        If a model or the history cannot be read, or the address cannot be used.
    """
    check_count("the length of the queue", queue)
    if workers is not None:
        check_count("the number of workers", workers)
    if watch is not None and not Path(watch).exists():
        raise FieldscanError(f"{watch}: there is no such file or folder")
    named = model if isinstance(model, Mapping) else {_name_of(model): model}
    folders = (
        good if isinstance(good, Mapping) else dict.fromkeys([*named][:1] if good else (), good)
    )
    if not named or not folders.keys() <= named.keys():
        raise FieldscanError("give at least one model, and good images only for those given")
    with ExitStack() as stack:
        listener = stack.enter_context(_bound(host, port, token))
        common = load_roi(roi, max_pixels), ScanOptions(**options), max_pixels
        jobs = {
            name: Job(as_model(each), *common, False, False, False, __version__, page=True)
            for name, each in named.items()
        }
        history = stack.enter_context(closing(History(Path(out), disk_budget)))
        stack.enter_context(local_cores(workers))
        station = stack.enter_context(closing(Station(history, jobs, folders, workers)))
        names = {"localhost", host, *allow_host, *([socket.gethostname()] if token else [])}
        rules = Rules(token, frozenset(map(str.lower, names)), round(max_body * 1e6), queue)
        stack.enter_context(_running(Guard(make_app(station), rules), listener))
        if watch is not None:
            settings = [Path(roi)] if isinstance(roi, str | os.PathLike) else []
            stack.enter_context(station.watching(Path(watch), settings))
        address, port = listener.getsockname()[:2]
        yield f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"


def _name_of(model: Any) -> str:
    return Path(model).stem if is_path(model) else "model"


@contextmanager
def _bound(host: str, port: int, token: str | None) -> Iterator[socket.socket]:
    """Take the address at once, but refuse connections until the models are warm."""
    if not 0 <= port < 2**16:
        raise FieldscanError(f"the port must lie between 0 and 65535, not {port}")
    with ExitStack() as stack:
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            family, kind, protocol, _, address = min(found, key=lambda each: each[0])  # IPv4 first
            if not (token or ipaddress.ip_address(address[0]).is_loopback):
                raise FieldscanError(
                    f"other machines can reach {host}, so it needs a token; "
                    "set FIELDSCAN_TOKEN, or give --token"
                )
            # Only with its protocol named does asyncio send small answers without delay.
            listener = stack.enter_context(socket.socket(family, kind, protocol))
            if os.name == "posix":  # or a restart would have to wait for the port
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(address)
        except OSError as error:
            raise FieldscanError(f"cannot listen on {host}:{port}: {error.strerror}") from error
        yield listener


@contextmanager
def _running(app: Any, listener: socket.socket) -> Iterator[None]:
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=_SECONDS_TO_FINISH,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise FieldscanError("the server could not be started")
            time.sleep(_SECONDS_BETWEEN_CHECKS)
        yield
    finally:
        server.should_exit = True
        thread.join()
