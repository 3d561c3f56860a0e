"""Signs that another program is still writing a file. None of them fails if the file is gone."""

import hashlib
import math
import os
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from fieldscan.io.decoding import file_state, is_store


def state_of(file: Path) -> tuple[int, ...] | None:
    with suppress(OSError, ValueError):  # a store may lose its files while they are listed
        return file_state(file)
    return None


def age_of(file: Path) -> float:
    """Give the seconds since a file was changed. A store's own date tells nothing of its chunks."""
    with suppress(OSError):
        status = file.stat()
        return 0.0 if is_store(file) else time.time() - max(status.st_mtime, status.st_ctime)
    return math.inf


def sample(file: Path) -> str:
    """Give a digest of the bytes as they are now, whatever the file's date says."""
    with suppress(OSError):
        if file.is_file():
            with file.open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    return ""


def lacks_chunks(file: Path) -> bool:
    """Tell whether this is a zarr store in which not every chunk has been written."""
    if not is_store(file):
        return False
    with suppress(Exception):  # reading the store will tell what is wrong with it
        import zarr

        top: Any = zarr.open(file, mode="r")
        members = [top] if isinstance(top, zarr.Array) else dict(top.members(None)).values()
        arrays = [each for each in members if isinstance(each, zarr.Array) and each.ndim > 1]
        return not arrays or any(array.nchunks_initialized < array.nchunks for array in arrays)
    return False


def has_writer(file: Path) -> bool:
    """Ask Linux, which grants no lease on a file that is open for writing.

    It tells only the file's owner, and a network share may refuse every lease.
    """
    if sys.platform != "linux":
        return False
    import fcntl

    with suppress(OSError):
        descriptor = os.open(file, os.O_RDONLY | os.O_NONBLOCK)
        try:
            # A writer that comes in this instant would otherwise send us SIGIO, which kills.
            fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            return True
        finally:
            os.close(descriptor)
    return False
