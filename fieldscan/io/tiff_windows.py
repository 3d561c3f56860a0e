"""Read the stored samples of a TIFF page, whole or piece by piece."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from tifffile import TiffFile, TiffPage

from fieldscan.io.windows import BareReader, GapReader, WindowReader


@contextmanager
def opened_page(path: Path, offset: int) -> Iterator[TiffPage]:
    with TiffFile(path) as tiff:
        tiff.filehandle.seek(offset)
        yield TiffPage(tiff, index=0)


def read_samples(path: Path, page: TiffPage, shift: int = 0) -> Any:
    """Return (row, column, sample). Uncompressed pixels are read bare, however divided."""
    shape = (page.imagelength, page.imagewidth, page.samplesperpixel)
    counts, dtype = page.databytecounts, np.dtype(page.dtype)
    if np.add(page.dataoffsets, counts).max() + shift > page.parent.filehandle.size:
        raise ValueError("some of its pixels are missing")
    if page.is_final and all(counts) and sum(counts) >= page.nbytes:
        order = (2, 0, 1) if page.shaped[0] > 1 else (0, 1, 2)
        stored = dtype.newbyteorder(page.parent.byteorder)
        return BareReader(path, shape, stored, page.dataoffsets[0] + shift, order).to_array()
    return _SegmentReader(path, shape, dtype, page.offset).to_array(_segment_shape(page))


def unwritten(path: Path, page: TiffPage) -> Any:
    """Mark the pixels of the tiles or strips that a sparse file leaves out, on (row, column, 1)."""
    missing = np.reshape(page.databytecounts, _grid(page)).min(axis=0) == 0
    shape, segment = (page.imagelength, page.imagewidth, 1), _segment_shape(page)
    return GapReader(path, shape, np.dtype(bool), missing, segment).to_array(segment)


def masked_by_lerc(path: Path, page: TiffPage) -> Any:
    """Mark what LERC's own mask hides, and tifffile gives as 0, on (row, column, 1)."""
    shape = (page.imagelength, page.imagewidth, 1)
    return _LercMaskReader(path, shape, np.dtype(bool), page.offset).to_array(_segment_shape(page))


def _segment_shape(page: TiffPage) -> tuple[int, int]:
    if page.is_tiled:
        return page.tilelength, page.tilewidth
    return page.rowsperstrip, page.imagewidth


def _grid(page: TiffPage) -> tuple[int, int, int]:
    height, width = _segment_shape(page)
    return page.shaped[0], -(-page.imagelength // height), -(-page.imagewidth // width)


@dataclass(frozen=True)
class _SegmentReader(WindowReader):
    offset: int

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        with opened_page(self.path, self.offset) as page:
            is_whole = (rows.stop - rows.start, columns.stop - columns.start) == self.shape[:2]
            if is_whole and all(page.databytecounts):
                planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
            else:
                planes = _read_window(page, rows, columns, partial(_samples, page), self.dtype)
        return np.moveaxis(planes, 0, 2).reshape(*planes.shape[1:3], self.shape[2])


@dataclass(frozen=True)
class _LercMaskReader(WindowReader):
    offset: int

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        with opened_page(self.path, self.offset) as page:
            planes = _read_window(page, rows, columns, _lerc_holes, self.dtype)
        return planes.max(axis=(0, 3))[..., None]


def _samples(page: TiffPage, data: bytes, index: int) -> np.ndarray:
    return np.asarray(page.decode(data, index, jpegtables=page.jpegtables)[0])[0]


def _lerc_holes(data: bytes, index: int) -> np.ndarray:
    valid = imagecodecs.lerc_decode(data, masks=True)[1]
    return np.zeros((0, 0, 1), bool) if valid is None else ~valid.reshape(*valid.shape[-2:], 1)


def _read_window(
    page: TiffPage,
    rows: slice,
    columns: slice,
    decode: Callable[[bytes, int], Any],
    dtype: np.dtype,
) -> np.ndarray:
    """Decode only the tiles or strips that a window touches, as (plane, row, column, sample)."""
    (height, width), grid = _segment_shape(page), _grid(page)
    down = range(rows.start // height, -(-rows.stop // height))
    across = range(columns.start // width, -(-columns.stop // width))
    block = np.zeros((grid[0], len(down) * height, len(across) * width, page.shaped[4]), dtype)
    file = page.parent.filehandle
    for plane, i, j in itertools.product(range(grid[0]), range(len(down)), range(len(across))):
        index = int(np.ravel_multi_index((plane, down[i], across[j]), grid))
        file.seek(page.dataoffsets[index])
        if data := file.read(page.databytecounts[index]):
            part = decode(data, index)
            block[plane, i * height :, j * width :][: part.shape[0], : part.shape[1]] = part
    block = block[:, rows.start % height :, columns.start % width :]
    return block[:, : rows.stop - rows.start, : columns.stop - columns.start]
