"""Files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# The name is hidden, short and without an image's suffix, so that nothing mistakes it for a result.
_TEMPORARY_NAME = ".fieldscan-{}.part"


@contextmanager
def write_atomically(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a temporary path that replaces `path` if the block succeeds, and is removed if not.

    Missing folders are made. The temporary name ends in ``.part``, so tell the writer its format.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(_TEMPORARY_NAME.format(secrets.token_hex(8)))
    try:
        yield temporary
        temporary.replace(path)
    except BaseException as error:
        temporary.unlink(missing_ok=True)
        if isinstance(error, OSError) and error.errno and error.filename in (None, str(temporary)):
            raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
        raise


def remove_leftovers(folder: Path, *, recursive: bool) -> None:
    """Delete the temporary files that a killed process left in `folder`."""
    search = folder.rglob if recursive else folder.glob
    for leftover in search(_TEMPORARY_NAME.format("*")):
        leftover.unlink(missing_ok=True)
