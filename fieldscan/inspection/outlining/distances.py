"""How far pixels are from the flaws that have been drawn so far."""

import numpy as np

from fieldscan.jit import kernel

# Distances are kept in fifths of a pixel, so that a diagonal step is a whole number too.
_STRAIGHT, _DIAGONAL = 5, 7
# A byte holds distances of up to this many pixels.
REACH = 48
_FAR = _STRAIGHT * REACH


class FlawDistances:
    """A map of chamfer distances for each sign of flaw, which are within 8% of the true ones.

    `reach` is the greatest distance that the caller will compare with.
    """

    def __init__(self, shape: tuple[int, ...], reach: int) -> None:
        if reach >= REACH:
            raise ValueError(f"distances are known below {REACH} pixels only, not at {reach}")
        self._maps = np.full((3, *shape), _FAR, np.uint8)

    def add(self, sign: int, rows: np.ndarray, columns: np.ndarray) -> None:
        _draw(self._maps[sign + 1], rows, columns)

    def distances(
        self, sign: int, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From each pixel to the nearest flaw of this sign, and to the nearest of another."""
        return _look_up(self._maps, sign + 1, rows, columns)


@kernel
def _draw(distances: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
    for index in range(len(rows)):
        distances[rows[index], columns[index]] = 0
    top, bottom = max(rows.min() - REACH, 0), min(rows.max() + REACH + 1, len(distances))
    left, right = max(columns.min() - REACH, 0), columns.max() + REACH + 1
    # A shortest walk can take its steps within a row first, and then those between rows.
    for row in range(rows.min(), rows.max() + 1):
        _spread_along(distances[row, left:right])
    for row in range(rows.min() + 1, bottom):
        _spread_across(distances[row - 1, left:right], distances[row, left:right])
    for row in range(rows.max() - 1, top - 1, -1):
        _spread_across(distances[row + 1, left:right], distances[row, left:right])


@kernel
def _spread_along(line: np.ndarray) -> None:
    ahead = behind = _FAR
    for place in range(len(line)):
        line[place] = ahead = min(line[place], ahead + _STRAIGHT)
    for place in range(len(line) - 1, -1, -1):
        line[place] = behind = min(line[place], behind + _STRAIGHT)


@kernel
def _spread_across(source: np.ndarray, line: np.ndarray) -> None:
    for place in range(len(line)):
        line[place] = min(line[place], np.uint8(source[place] + _STRAIGHT))
    for place in range(len(line) - 1):
        line[place] = min(line[place], np.uint8(source[place + 1] + _DIAGONAL))
    for place in range(len(line) - 1):
        line[place + 1] = min(line[place + 1], np.uint8(source[place] + _DIAGONAL))


@kernel
def _look_up(
    maps: np.ndarray, own: int, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    same, other = np.empty(len(rows)), np.empty(len(rows))
    for index in range(len(rows)):
        here = maps[:, rows[index], columns[index]]
        same[index] = here[own] / _STRAIGHT
        other[index] = min(here[(own + 1) % 3], here[(own + 2) % 3]) / _STRAIGHT
    return same, other
