"""A line that guides a closer search, carried on past its ends."""

import numpy as np

from fieldscan.jit import strict_kernel


def extend_line(
    columns: np.ndarray, rows: np.ndarray, start: int, stop: int, end_sites: int
) -> np.ndarray:
    """The row of a line in each column from `start` to before `stop`.

    The line joins sites whose `columns` ascend. Beyond either end it goes straight on, in the
    direction of its last `end_sites` steps, and level if that is zero.
    """
    guide = np.empty(stop - start, np.int64)
    columns, rows = np.ascontiguousarray(columns, np.int64), np.ascontiguousarray(rows, np.int64)
    _extend(columns, rows, int(start), min(end_sites, len(columns) - 1), guide)
    return guide


@strict_kernel
def _extend(
    columns: np.ndarray, rows: np.ndarray, start: int, back: int, guide: np.ndarray
) -> None:
    last, site = len(columns) - 1, 0
    for step in range(len(guide)):
        column = start + step
        while site < last and columns[site + 1] <= column:
            site += 1
        other = site + 1 if site < last else last - back
        if column < columns[0]:
            other = back
        rise, run = rows[other] - rows[site], columns[other] - columns[site]
        guide[step] = rows[site] + (round((column - columns[site]) * rise / run) if run else 0)
