"""A tiled scan finds what an untiled one finds."""

import weakref

import dask.array
import numpy as np
import pytest
import xarray as xr

import fieldscan
from fieldscan.tiling import MARGIN, SMALLEST_TILE, cores, with_margin
from tests.inspection.scenes import as_bytes, disc, kinds, line, overlap, plain_model, surface


@pytest.mark.parametrize("seed", range(50))
def test_cores_cover_each_pixel_once(seed):
    rng = np.random.default_rng(seed)
    shape, size = rng.integers(16, 1500, 2), int(rng.integers(SMALLEST_TILE, 700))
    visits = np.zeros(shape, np.uint8)
    for core in cores(shape, size):
        visits[core] += 1
        for inner, outer, side in zip(core, with_margin(core, shape), shape, strict=True):
            assert 0 < inner.stop - inner.start <= 1.5 * size + 64
            assert outer == slice(max(inner.start - MARGIN, 0), min(inner.stop + MARGIN, side))
    assert (visits == 1).all()


@pytest.mark.parametrize("seed", range(8))
def test_tiles_give_the_flaws_of_the_whole(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(450, 700, 2).tolist())
    half = shape[0] // 2
    scratch = line(*[(rng.integers(10, half - 30), end) for end in (20, shape[1] - 20)], shape)
    spot = disc((rng.integers(half + 20, shape[0] - 20), 256), rng.integers(4, 14), shape)
    image = as_bytes(surface(seed, shape) - 22 * scratch + rng.choice([-45, 45]) * spot)
    whole = fieldscan.scan(image, plain_model()).sortby("centroid_row")
    tiled = fieldscan.scan(image, plain_model(), tile_size=256).sortby("centroid_row")
    assert kinds(tiled) == kinds(whole) == ["scratch", "spot"]
    assert overlap(tiled, whole["mask"].values) > 0.97
    np.testing.assert_allclose(tiled["intensity"], whole["intensity"], rtol=0.1)


@pytest.mark.parametrize("depth", [12, 40])
def test_a_diagonal_through_the_corner_of_four_tiles_is_one_flaw(depth):
    truth = line((150, 150), (362, 362), (512, 512))
    image = as_bytes(surface(0, (512, 512)) - depth * truth)
    result = fieldscan.scan(image, plain_model(), tile_size=256)
    assert kinds(result) == ["scratch"]
    assert overlap(result, truth) > 0.9


@pytest.mark.parametrize("tile_size", [None, 1024])
def test_a_flaw_at_the_far_end_of_a_strip(tile_size):
    truth = disc((250, 4092), 5, (257, 4099))
    image = as_bytes(surface(1, truth.shape) - 50 * truth)
    result = fieldscan.scan(image, plain_model(), tile_size=tile_size)
    assert result["mask"].shape == truth.shape
    assert kinds(result) == ["spot"]
    assert overlap(result, truth) > 0.9


def test_a_dask_array_is_read_piece_by_piece_with_the_same_result():
    shape = (400, 8000)
    image = as_bytes(surface(2, shape) - 25 * line((100, 600), (300, 1100), shape))
    held, most = weakref.WeakValueDictionary(), []

    def read(block):
        held[len(most)] = block = block.copy()
        most.append(sum(each.size for each in held.values()))
        return block

    chunks = dask.array.from_array(image, chunks=(400, 500))
    lazy = xr.DataArray(chunks.map_blocks(read, meta=image[:0, :0]))
    with dask.config.set(scheduler="synchronous"):
        result = fieldscan.scan(lazy, plain_model())
        assert 0 < max(most) < image.size / 2
        lazy.compute()
        assert max(most) == image.size  # so the count would show a scan that loads it whole
    xr.testing.assert_identical(result, fieldscan.scan(image, plain_model()))
    assert kinds(result) == ["scratch"]


def test_tiles_with_nothing_to_inspect_are_passed_over():
    truth = line((40, 40), (200, 150), (256, 768))
    image = surface(3, truth.shape) - 25 * truth
    image[:, 300:] = np.nan
    assert overlap(fieldscan.scan(image, plain_model(), tile_size=256), truth) > 0.9
