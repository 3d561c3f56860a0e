"""The one way in which kernels are compiled."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import event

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
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no cache folder is writable
        compiled = numba.njit(**options)(function)
    return cast(Function, compiled)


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
