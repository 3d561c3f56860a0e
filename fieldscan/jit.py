"""The one way in which kernels are compiled."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that they vectorise. Infinities and NaN keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL, cached on disk where that is possible.

    A kernel may call only kernels of its own file: numba does not notice when a cached function's
    callee in another file changes.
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
