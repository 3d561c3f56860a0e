"""The maps of a result: what was inspected, and how surprising each place is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldscan.inspection.resampling import enlarge, soften, stretch
from fieldscan.tiling import Window, is_large

# Surprise is kept for squares of this many pixels.
MAP_CELL = 4
# No place is less surprising than this; those that were not inspected have this value.
LEAST_SURPRISE = -10.0

Mark = tuple[np.ndarray, np.ndarray, np.ndarray | float]


class HeatMap:
    """The highest surprise of any channel in each square of a tile."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        grid = tuple(-(-side // MAP_CELL) for side in shape)
        self._values = np.full(grid, LEAST_SURPRISE, np.float32)

    def takes(self, values: np.ndarray) -> bool:
        """Finer planes would cost much and show little."""
        return values.size <= self._values.size

    def add(self, surprises: np.ndarray) -> None:
        """Of a plane that spans the tile."""
        if surprises.shape != self._values.shape:
            cell = round(len(self._values) / len(surprises))
            whole = tuple(-(-side // cell) for side in self._values.shape) == surprises.shape
            shape = self._values.shape
            surprises = enlarge(surprises, cell, shape) if whole else stretch(surprises, shape)
        np.maximum(self._values, surprises, out=self._values)

    def below(self, score: float) -> np.ndarray:
        """The map, softened, and nowhere above the tile's score."""
        return np.minimum(soften(self._values), np.float32(score - 1e-3))


@dataclass(frozen=True)
class TileMaps:
    """The maps of one tile, in a small form.

    Attributes
    ----------
    core, window
        The part of the image that the tile answers for, and the part that it covers.
    searched
        Whether anything was inspected.
    coarse
        The surprise of each square of the window, if that was asked for.
    marks
        Shapes to draw over that: their pixels in the window, and their surprise.
    seen
        The packed bits of the window's inspected pixels; None for all.
    """

    core: Window
    window: Window
    searched: bool = False
    coarse: np.ndarray | None = None
    marks: Sequence[Mark] = ()
    seen: np.ndarray | None = None

    def inspected(self) -> np.ndarray:
        if self.seen is None:
            return np.full(_shape(self.core), self.searched)
        rows, columns = _shape(self.window)
        bits = np.unpackbits(self.seen, count=rows * columns).reshape(rows, columns)
        return self._cropped(bits.view(bool))

    def surprise(self) -> np.ndarray:
        if self.coarse is None:
            return np.full(_shape(self.core), LEAST_SURPRISE, np.float32)
        values = enlarge(self.coarse, MAP_CELL, _shape(self.window))
        for rows, columns, surprise in self.marks:
            values[rows, columns] = np.maximum(values[rows, columns], surprise)
        values = self._cropped(values)
        if self.seen is not None:
            values[~self.inspected()] = LEAST_SURPRISE
        return values

    def _cropped(self, values: np.ndarray) -> np.ndarray:
        top, left = (a.start - b.start for a, b in zip(self.core, self.window, strict=True))
        rows, columns = _shape(self.core)
        return values[top : top + rows, left : left + columns]


def assemble(tiles: Sequence[TileMaps]) -> dict[str, Any]:
    """The maps of the whole image, from its tiles in reading order. A large image's are lazy."""
    across = sum(tile.core[0].start == 0 for tile in tiles)
    grid = [tiles[start : start + across] for start in range(0, len(tiles), across)]
    maps = {}
    for name, dtype in (("inspected", bool), ("surprise", np.float32)):
        if len(tiles) == 1:
            maps[name] = getattr(tiles[0], name)()
        elif not is_large([side.stop for side in tiles[-1].core]):
            maps[name] = np.block([[getattr(tile, name)() for tile in row] for row in grid])
        else:
            maps[name] = _lazy(grid, name, dtype)
    return maps


def _lazy(grid: Sequence[Sequence[TileMaps]], name: str, dtype: type) -> Any:
    import dask
    import dask.array

    def block(tile: TileMaps) -> Any:
        task = dask.delayed(getattr(tile, name), pure=False, traverse=False)()
        return dask.array.from_delayed(task, _shape(tile.core), dtype)

    return dask.array.block([[block(tile) for tile in row] for row in grid])


def _shape(window: Window) -> tuple[int, int]:
    return window[0].stop - window[0].start, window[1].stop - window[1].start
