"""The one way in which kernels are compiled."""

import hashlib
import logging
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that they vectorise. Infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
# Parsing the modules instead would add a tenth of a second to every command.
_IMPORT = re.compile(rb"^(?:from ([\w.]+) import (\([^)]*|.*)|import ([\w.]+))", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL, cached on disk where that is possible.

    It is compiled again when its file changes, or any file of the package that this imports.
    """
    return _compile(function, _FAST_MATH)


def strict_kernel(function: Function) -> Function:
    """Like `kernel`, with arithmetic in the order written, so every process rounds alike."""
    return _compile(function, False)


def _compile(function: Function, fastmath: set[str] | bool) -> Function:
    options: dict[str, Any] = {"nogil": True, "fastmath": fastmath, "error_model": "numpy"}
    compiled: Any = numba.njit(**options)(function)
    with suppress(RuntimeError):  # no cache folder is writable
        compiled._cache = _ForgivingCache(function)  # as cache=True sets numba's own
    return cast(Function, compiled)


class _ForgivingCache(FunctionCache):
    """A cache whose faults, such as a file emptied by a power cut, cost only a compilation."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # numba looks only at the kernel's own file, but callees and constants are compiled in too.
        stamp = self._impl.locator.get_source_stamp(), _digest_of_sources(function)
        self._cache_file = IndexDataCacheFile(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba would first import all that it can compile, an eighth of a short command's
            # time. Finished kernels need only its allocator.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:  # the disk is full, or the folder is gone
            return
        except Exception:  # the index is damaged
            with suppress(OSError):
                self.flush()
                super().save_overload(sig, data)


def _digest_of_sources(function: Any) -> str:
    """Digest the function's module, and all of its package that this imports, however remotely."""
    name, file = function.__module__, Path(function.__code__.co_filename)
    depth = name.count(".") + (file.stem == "__init__")
    root, digests, waiting = file.parents[min(depth, len(file.parents) - 1)], {}, {name}
    while waiting:
        module = waiting.pop()
        digests[module], imported = _source(root, module)
        waiting |= imported - digests.keys()
    return hashlib.sha256(b"".join(digests[module] for module in sorted(digests))).hexdigest()


@cache
def _source(root: Path, module: str) -> tuple[bytes, set[str]]:
    """A module's digest, and the names that it imports from its package, which may be modules."""
    path, package = root.joinpath(*module.split(".")), module.partition(".")[0]
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        with suppress(OSError):
            text, names = file.read_bytes(), set()
            for origin, members, whole in _IMPORT.findall(text):
                names.add((origin or whole).decode())
                if origin and root.joinpath(*origin.decode().split(".")).is_dir():
                    names |= {(origin + b"." + m).decode() for m in re.findall(rb"\w+", members)}
            ours = {name for name in names if name.partition(".")[0] == package}
            return hashlib.sha256(text).digest(), ours
    return b"", set()


@cache
def _announce_compilation() -> None:
    logging.getLogger("fieldscan").info("Compiling for this machine; later runs start faster.")


class _CompilationListener(event.Listener):
    def on_start(self, event: event.Event) -> None:
        if event.data["dispatcher"].py_func.__module__.startswith("fieldscan."):
            _announce_compilation()

    def on_end(self, event: event.Event) -> None:
        """Nothing is left to say."""


event.register("numba:compile", _CompilationListener())
