"""How the tiles of a lazy image are computed."""

import tracemalloc
from collections import Counter

import dask.array
import numpy as np
import pytest

import fieldscan
from fieldscan.tiling import cores, map_tiles, using_scheduler, with_margin
from tests.batch.folders import fitted_model, surface


@pytest.mark.parametrize("seed", range(12))
def test_a_tile_is_its_window_however_the_array_is_chunked(seed):
    rng = np.random.default_rng(seed)
    shape = (*rng.integers(100, 500, 2).tolist(), *[3] * (seed % 2))
    pixels, roi = rng.random(shape), rng.random(shape[:2]) < 0.5
    lazy = dask.array.from_array(pixels, (*rng.integers(40, 500, 2).tolist(), 2)[: len(shape)])
    windows = [with_margin(core, shape) for core in cores(shape, 128)][: 1 if seed < 2 else None]
    tiles = map_tiles(lambda *given: given, lazy, roi, windows)
    for (tile, part, window), expected in zip(tiles, windows, strict=True):
        assert window == expected
        np.testing.assert_array_equal(tile, pixels[window])
        np.testing.assert_array_equal(part, roi[window])


def test_a_scan_computes_each_chunk_at_most_twice():
    reads = Counter()

    def read(block, block_id=None):
        reads[block_id] += 1
        return block

    image = dask.array.from_array(surface(0, scratched=True, shape=(1500, 1500)), chunks=400)
    image = image.map_blocks(read, meta=np.empty((0, 0), np.uint8))
    result = fieldscan.scan(image - image.mean() + 140, fitted_model())
    assert result.attrs["status"] == "defective"
    assert len(reads) == 16 and max(reads.values()) <= 2


@pytest.mark.parametrize(
    ("shape", "chunks"),
    [
        ((3000, 30000), 1024),
        ((30000, 3000), 1024),
        ((6000, 15000), (-1, 512)),
        ((15000, 6000), (256, -1)),
    ],
)
@pytest.mark.slow
def test_only_a_band_of_a_huge_image_is_in_memory(shape, chunks):
    lazy = dask.array.zeros(shape, chunks=chunks, dtype=np.uint8) + 1
    windows = [with_margin(core, shape) for core in cores(shape)]
    tracemalloc.start()
    with using_scheduler("synchronous"):
        map_tiles(lambda tile, roi, window: tile.shape, lazy, None, windows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < lazy.nbytes / 4
