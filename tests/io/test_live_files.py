"""Files that another program writes while they are read."""

import mmap
import subprocess
import sys
from itertools import permutations

import numpy as np
import pytest
import tifffile
import xarray as xr
from PIL import Image

from fieldscan import FieldscanError
from fieldscan.io.images import read_image
from fieldscan.io.windows import BareReader

PIXELS = np.random.default_rng(0).integers(0, 255, (40, 48), np.uint8)
FRAME = xr.DataArray(PIXELS.astype("i2"), dims=("y", "x"), name="height")
WRITERS = {
    "a.tif": lambda path: tifffile.imwrite(path, PIXELS),
    "a.npy": lambda path: np.save(path, PIXELS),
    "a.bmp": lambda path: Image.fromarray(PIXELS).save(path),
    "a.nc": lambda path: FRAME.to_netcdf(path, engine="scipy"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_no_pixel_is_read_through_a_mapping(name, tmp_path, monkeypatch):
    """Touching a mapped page of a file that was cut short kills the process."""

    class Blank(mmap.mmap):
        def __new__(cls, fileno, length, *arguments, **options):
            return super().__new__(cls, -1, (tmp_path / name).stat().st_size)

    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(mmap, "mmap", Blank)
    np.testing.assert_array_equal(read_image(tmp_path / name), PIXELS)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_bare_windows_in_any_order_of_axes(order, tmp_path):
    pixels = np.arange(5 * 7 * 3, dtype=">u2").reshape(5, 7, 3)
    (path := tmp_path / "bare").write_bytes(b"head" + pixels.transpose(order).tobytes())
    reader = BareReader(path, pixels.shape, pixels.dtype, 4, order)
    for window in (np.s_[:, :], np.s_[1:4, :], np.s_[:, 2:3], np.s_[3:, 1:6], np.s_[2:2, :]):
        np.testing.assert_array_equal(reader[window], pixels[window])
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(FieldscanError, match="missing"):
        reader[:, :]


def test_a_netcdf_file_can_be_appended_to_while_it_is_read(tmp_path, monkeypatch):
    FRAME.to_netcdf(path := tmp_path / "a.nc", engine="h5netcdf")
    opened, codes = xr.open_dataset, []

    def open_and_let_another_write(*arguments, **options):
        dataset = opened(*arguments, **options)
        writer = "import h5py, sys; h5py.File(sys.argv[1], 'a').close()"
        codes.append(subprocess.run([sys.executable, "-c", writer, path]).returncode)
        return dataset

    monkeypatch.setattr(xr, "open_dataset", open_and_let_another_write)
    np.testing.assert_array_equal(read_image(path, 0), PIXELS)
    assert set(codes) == {0}
