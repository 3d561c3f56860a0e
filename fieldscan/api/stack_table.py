"""The flaws of a scanned stack as one table."""

import json
from typing import Any

import pandas as pd
import xarray as xr

from fieldscan.api.many import DEFECT_COLUMNS, ITEM, LATER_COLUMNS
from fieldscan.errors import FieldscanError


def defect_table(result: xr.Dataset) -> pd.DataFrame:
    """List the flaws of a stack in one table.

    Parameters
    ----------
    result : xarray.Dataset
        What `scan_stack` returned, or a part of it, or a stored copy. A lazy one is computed.

    Returns
    -------
    pandas.DataFrame
        A row per flaw: the coordinates of its image, and then the columns of ``defects.csv``.
        Its ``id`` is its number in `labels`.
    """
    if not isinstance(result, xr.Dataset) or "defects" not in result:
        raise FieldscanError("defect_table takes a result of scan_stack")
    defects = result["defects"].compute()
    found: list[list[Any]] = [
        json.loads(text) if isinstance(text, str) else [] for text in defects.values.flat
    ]
    flaws = pd.DataFrame([flaw for image in found for flaw in image])
    last = (*LATER_COLUMNS, ITEM)
    others = [name for name in flaws.columns if name not in (*DEFECT_COLUMNS, *last)]
    table = flaws.reindex(columns=[*DEFECT_COLUMNS, *others, *last])
    counts = [len(image) for image in found]
    for place, name in enumerate(dict.fromkeys([*defects.dims, *defects.coords])):
        values = defects[name].variable.set_dims(dict(defects.sizes)).values.ravel()
        # A tray's `row`, or a part's `id`, must not be taken for the flaw's.
        table.insert(place, f"image_{name}" if name in table else name, values.repeat(counts))
    return table
