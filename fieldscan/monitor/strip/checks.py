"""What the columns of a strip must be like."""

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError


def checked_columns(columns: ArrayLike) -> np.ndarray:
    """Real numbers, with NaN where they were masked. A single column gets a second axis."""
    try:
        values = np.asarray(columns)
    except ValueError as error:
        raise FieldscanError(f"columns must form an array: {error}") from error
    if values.dtype.kind not in "biuf":
        raise FieldscanError(f"columns must hold real numbers, not {values.dtype}")
    if isinstance(columns, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(columns), np.nan, values)
    return values[:, None] if values.ndim == 1 else values


def check_height(rows: int, so_far: int, least: int, roi: np.ndarray | None) -> None:
    """Refuse columns of the wrong height. The strip's height `so_far` is 0 before the first."""
    if so_far and rows != so_far:
        raise FieldscanError(f"the strip has {so_far} rows, but these columns have {rows}")
    if rows < least:
        raise FieldscanError(f"a strip needs at least {least} rows, not {rows}")
    if roi is not None and rows != len(roi):
        raise FieldscanError(f"the model's ROI has {len(roi)} rows, but the strip {rows}")
