"""Spare a scan of small images the import of ``dask.array``, a tenth of its start-up."""

import sys
from contextlib import suppress
from typing import Any


def defer_dask_arrays() -> None:
    """xarray imports ``dask.array`` just to see that an array is not one; let it wait until used.

    The place where xarray keeps that class is private. If it moves, only the time saved is lost.
    """
    with suppress(ImportError, AttributeError):
        from xarray.namedarray import pycompat

        known: dict[Any, Any] = pycompat._cached_duck_array_modules
        describe = pycompat.DuckArrayModule

        class Deferred:
            def __getattr__(self, name: str) -> Any:
                if name == "type" and "dask.array" not in sys.modules:
                    return ()  # no dask array can exist yet
                known["dask"] = describe("dask")
                return getattr(known["dask"], name)

        known.setdefault("dask", Deferred())
