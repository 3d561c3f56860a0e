"""The dask graph of a pass over tiles: each chunk is computed once, and few are kept at a time."""

import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, chain, pairwise
from typing import Any

import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph

from fieldscan.tiling.windows import Window

Work = Callable[[np.ndarray], Any]


def tile_graph(works: Sequence[Work], pixels: Any, windows: Sequence[Window]) -> Delayed:
    """The list of what each work gives for its window of a numpy or dask array."""
    name = f"tile-{uuid.uuid4().hex}"
    keys = [(name, index) for index in range(len(windows))]
    if not hasattr(pixels, "dask"):
        graph: dict[Any, Any] = {name: (list, keys)}
        for key, work, window in zip(keys, works, windows, strict=True):
            graph[key] = (partial(work, pixels[window]),)
        return Delayed(name, graph)
    # The extra step gives a task to refer to even where a chunk is persisted on a cluster.
    chunks = pixels.rechunk(dict.fromkeys(range(2, pixels.ndim), -1)).map_blocks(np.asarray)
    chunks = chunks.to_delayed().reshape(pixels.numblocks[:2])
    graph = _sweep(f"sweep-{name}", keys, windows, pixels)
    graph[name] = (_first, keys, list(graph)[-1])
    for key, work, window in zip(keys, works, windows, strict=True):
        rows, columns = map(_overlaps, pixels.chunks, window)
        pieces = [[(f"cut-{name}", key[1], i, j) for j in columns] for i in rows]
        graph[key] = (partial(_assembled, work), pieces)
        for piece in chain(*pieces):
            i, j = piece[2:]
            graph[piece] = (partial(_cut, (rows[i], columns[j])), chunks[i, j].key)
    # Any one chunk carries the graph of all.
    return Delayed(name, HighLevelGraph.from_collections(name, graph, [chunks[0, 0]]))


def _sweep(
    name: str, keys: Sequence[Any], windows: Sequence[Window], pixels: Any
) -> dict[Any, Any]:
    """A chain of empty tasks, a link per band of tiles, which dask then takes in that order.

    Only the chunks of about one band are in memory, so the bands run the way that makes them small.
    """
    depths = [
        max(*sizes, side.stop - side.start)
        for sizes, side in zip(pixels.chunks, windows[0], strict=False)
    ]
    axis = int(depths[0] * pixels.shape[1] > depths[1] * pixels.shape[0])
    bands = defaultdict(list)
    for key, window in zip(keys, windows, strict=True):
        bands[window[axis].start].append(key)
    return {
        (name, link): (_first, None, bands[start], (name, link - 1) if link else None)
        for link, start in enumerate(sorted(bands))
    }


def _first(value: Any, *awaited: Any) -> Any:
    return value


def _overlaps(sizes: Sequence[int], side: slice) -> dict[int, slice]:
    """The chunks along an axis that `side` touches, each with the part of it that does."""
    return {
        index: slice(max(side.start - start, 0), side.stop - start)
        for index, (start, stop) in enumerate(pairwise(accumulate(sizes, initial=0)))
        if max(start, side.start) < min(stop, side.stop)
    }


def _cut(window: Window, chunk: Any) -> np.ndarray:
    """A copy, as a view would keep the whole chunk in memory for the sake of a tile's margin."""
    return np.array(chunk[window])


def _assembled(work: Work, pieces: list[list[np.ndarray]]) -> Any:
    return work(np.concatenate([np.concatenate(row, axis=1) for row in pieces]))
