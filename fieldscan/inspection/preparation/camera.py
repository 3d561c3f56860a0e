"""What a camera or its file may lose: rows that never arrived, and texture to compression."""

import numpy as np

# So many rows of one value, right up against a row that has hardly any of it, never arrived.
_FEWEST_ROWS, _HARDLY_ANY = 4, 0.2
# JPEG codes squares of this side. Steps between them this many times the others show the grid.
_BLOCK, _BLOCKY = 8, 1.6


def lost_lines(grey: np.ndarray) -> np.ndarray | None:
    """The pixels of rows or columns that hold only a filler; None if there are none.

    A part's outline leaves a white or black backdrop gradually, whereas a lost packet ends within
    a row.
    """
    rows, columns = _lost_rows(grey), _lost_rows(grey.T)
    return rows[:, None] | columns if rows.any() or columns.any() else None


def _lost_rows(grey: np.ndarray) -> np.ndarray:
    lost = np.zeros(len(grey), bool)
    some = grey[:, :: max(grey.shape[1] // 8, 1)]
    flat = (some == some[:, :1]).all(axis=1)
    if flat.sum() < _FEWEST_ROWS:
        return lost
    flat[flat] = (grey[flat] == some[flat, :1]).all(axis=1)
    for start, stop in np.flatnonzero(np.diff(flat, prepend=False, append=False)).reshape(-1, 2):
        beside = [row for row in (start - 2, stop + 1) if 0 <= row < len(grey)]
        filler = grey[start, 0]
        if stop - start >= _FEWEST_ROWS and beside and (grey[start:stop, 0] == filler).all():
            lost[max(start - 1, 0) : stop + 1] |= (grey[beside] == filler).mean() < _HARDLY_ANY
    return lost


def is_blocky(grey: np.ndarray) -> bool:
    """Whether the squares of a JPEG stand out from what is left of the texture."""
    for lines in (grey[3::_BLOCK], grey[:, 3::_BLOCK].T):
        steps = np.nan_to_num(np.abs(np.diff(lines))).sum(axis=0)
        if len(steps) < 4 * _BLOCK:
            return False
        by_place = steps[: len(steps) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
        by_place = np.median(by_place, axis=0)
        if by_place[-1] <= _BLOCKY * by_place[:-1].mean():
            return False
    return True
