"""What scans of many images share, whether they lie in a folder or in a stack."""

import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Any, TypeVar

import xarray as xr
from threadpoolctl import threadpool_limits

from fieldscan.errors import FieldscanError, FieldscanWarning

Result = TypeVar("Result")

DEFECT_COLUMNS = (
    *("id", "kind", "row", "column", "min_row", "min_column", "max_row", "max_column"),
    *("area", "length", "width", "angle", "intensity", "intensity_se", "statistic", "p_value"),
)
# These came later, so in every table they follow all the others.
LATER_COLUMNS = ("contrast", "label", "evidence", "point_row", "point_column")
# A strip has no parts, so only the flaws of frames end with this column.
ITEM = "item"
ITEM_COLUMNS = (ITEM, "row", "column", "angle", "scale", "status", "score")
_CSV_NAMES = {"centroid_row": "row", "centroid_column": "column"}


class SharedSetting:
    """A process-wide setting, which the first thread to enter makes and the last to leave undoes.

    If each thread restored what it had found, overlapping calls would leave the setting behind.
    """

    def __init__(self, make: Callable[..., AbstractContextManager[Any]]) -> None:
        self._make, self._made = make, ExitStack()
        self._lock, self._users = threading.Lock(), 0

    @contextmanager
    def __call__(self, *arguments: Any) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._made.enter_context(self._make(*arguments))
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._made.close()


serial_blas = SharedSetting(lambda: threadpool_limits(1))


@SharedSetting
@contextmanager
def _own_warnings_ignored() -> Iterator[None]:
    """Ignore the warnings that are addressed to this module, and so nobody else's."""
    warnings.filterwarnings("ignore", category=FieldscanWarning, module=re.escape(__name__))
    added = warnings.filters[0]
    try:
        yield
    finally:
        with suppress(ValueError):  # another thread has put back the filters that it had saved
            warnings.filters.remove(added)  # type: ignore[attr-defined]


def quietly(function: Callable[..., Result], *arguments: Any, **options: Any) -> Result:
    """Call a function without the warnings that it addresses to its caller."""
    with _own_warnings_ignored():
        return function(*arguments, **options)


def defect_rows(result: xr.Dataset) -> list[dict[str, Any]]:
    """Give the flaws of a scan as plain data, under the names of ``defects.csv``."""
    columns = {
        _CSV_NAMES.get(str(key), str(key)): variable.values.tolist()
        for key, variable in result.variables.items()
        if variable.dims == ("defect",)
    }
    columns["id"] = columns.pop("defect")
    if "physical_length" in columns:
        columns["unit"] = [result["physical_length"].attrs["units"]] * len(columns["id"])
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def item_rows(result: xr.Dataset) -> list[dict[str, Any]]:
    """Give the parts that a scan located as plain data, under the names of ``items.csv``."""
    if "part" not in result.variables:
        return []
    names = ("part", *(f"item_{name}" for name in ITEM_COLUMNS[1:]))
    columns = [result.variables[name].values.tolist() for name in names]
    return [dict(zip(ITEM_COLUMNS, row, strict=True)) for row in zip(*columns, strict=True)]


def cause_of(error: BaseException) -> str:
    """Say in one line why an image could not be inspected."""
    if isinstance(error, FieldscanError):
        cause = str(error)
    elif isinstance(error, OSError) and error.strerror:
        cause = error.strerror
    else:
        cause = f"{type(error).__name__}: {error}"
    return " ".join(cause.split())
