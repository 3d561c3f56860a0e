"""What a camera or its file may lose or add: lost rows, status lines, and a JPEG's squares."""

import numpy as np

from fieldscan.models import robust
from fieldscan.tiling import Window

# So many lines at the top, bottom, left and right of an image.
Margins = tuple[int, ...]
NO_MARGINS: Margins = (0, 0, 0, 0)

# So many rows of one value, right up against a row that has hardly any of it, never arrived.
_FEWEST_ROWS, _HARDLY_ANY = 4, 0.2
# A camera writes its status into up to so many lines at a side. The next ones show the surface.
_MOST_STATUS_LINES, _REFERENCE_LINES = 8, 16
# Values this many deviations from the surface's median are odd.
_ODD = 5.0
# This share of a status line is odd or holds its filler, which fills that share and is this rare.
_NEARLY_ALL, _FILLED, _RARE = 0.8, 0.3, 0.05
# Or a run of so many words, this share of them odd, is this many times as rough as the surface.
_FEWEST_WORDS, _ODD_WORDS, _ERRATIC = 8, 0.4, 5.0
# An edge line lies within so many lines of the frame. In each of so many pieces it departs from
# the surface by this many times what neighbouring pixels differ by.
_EDGE_LINES, _EDGE_PIECES, _EDGE_CONTRAST = 3, 8, 1.2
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


def status_margins(grey: np.ndarray, window: Window, shape: tuple[int, int]) -> Margins:
    """Count the status and edge lines at those sides of a tile that are sides of its image."""
    rows, columns = window
    outer = not rows.start, rows.stop == shape[0], not columns.start, columns.stop == shape[1]
    sides = zip((grey, grey[::-1], grey.T, grey.T[::-1]), outer, strict=True)
    return tuple(
        _status_rows(side) or _edge_rows(side) if is_outer else 0 for side, is_outer in sides
    )


def without_margins(
    grey: np.ndarray, margins: Margins, window: Window, shape: tuple[int, int]
) -> np.ndarray:
    """A tile with NaN on the margins of its image."""
    if not any(margins):
        return grey
    (top, bottom, left, right), (rows, columns) = margins, np.ogrid[window]
    outside = (rows < top) | (rows >= shape[0] - bottom) | (columns < left)
    return np.where(outside | (columns >= shape[1] - right), np.float32(np.nan), grey)


def _status_rows(grey: np.ndarray) -> int:
    """Count the first rows that hold a filler or a camera's status words, and no picture."""
    most = min(_MOST_STATUS_LINES, len(grey) // 8)
    reference = grey[most : most + _REFERENCE_LINES]
    values = robust.sample(reference, np.isfinite(reference))
    middle = robust.median(values)
    if not (deviation := robust.spread(values - np.float32(middle))):
        return 0
    for count, row in enumerate(grey[:most]):
        row = row[np.isfinite(row)]
        odd = abs(row - middle) > _ODD * deviation
        if not row.size or not (_is_filled(row, odd, values) or _has_words(row, odd, reference)):
            return count
    return 0  # a band so wide is a part's edge, or rows that never arrived


def _edge_rows(grey: np.ndarray) -> int:
    """Count the first rows that are darker or brighter than the next from end to end.

    A sensor or a crop leaves such a line, and no scratch could be told from it.
    """
    lines = grey[: _REFERENCE_LINES + 4 * _EDGE_LINES]
    if not np.isfinite(lines).all():
        return 0
    limit = _EDGE_CONTRAST * robust.spread(np.diff(lines[_EDGE_LINES : 2 * _EDGE_LINES], axis=0))
    pieces = np.array([part.mean(axis=1) for part in np.array_split(lines, _EDGE_PIECES, axis=1)])
    steps = pieces[:, :-_EDGE_LINES] - pieces[:, _EDGE_LINES:]
    contrasts = np.maximum(steps.min(axis=0), -steps.max(axis=0))
    # A slope or a pattern of lines goes on further in.
    is_line = contrasts[:_EDGE_LINES] > max(limit, 2 * contrasts[_EDGE_LINES:].max())
    return int(np.flatnonzero(is_line).max(initial=-1)) + 1 if limit else 0


def _is_filled(row: np.ndarray, odd: np.ndarray, surface: np.ndarray) -> bool:
    values, counts = np.unique(row, return_counts=True)
    filler = values[counts.argmax()]
    return bool(
        counts.max() >= _FILLED * row.size
        and (odd | (row == filler)).mean() >= _NEARLY_ALL
        and (surface == filler).mean() < _RARE
    )


def _has_words(row: np.ndarray, odd: np.ndarray, reference: np.ndarray) -> bool:
    """Words leap about, whereas the pixels of even a deep flaw follow one another."""
    places = np.flatnonzero(odd)
    if len(places) < _FEWEST_WORDS:
        return False
    run = slice(places[0], places[-1] + 1)
    roughness, usual = (np.nanmedian(abs(np.diff(each, 2))) for each in (row[run], reference))
    return bool(odd[run].mean() >= _ODD_WORDS and roughness > _ERRATIC * usual)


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
