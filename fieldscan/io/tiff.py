"""The TIFF decoder: pages, colour interpretations, and large files piece by piece."""

import itertools
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import Request, WindowReader, file_state, upright

_GREY_OR_RGB = {PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB}


def page_offsets(path: Path) -> tuple[int | None, ...]:
    """Locate the pages, without thumbnails. A final None stands for pages that cannot be found."""
    return _page_offsets(path, file_state(path))


@lru_cache(maxsize=64)  # or else reading every page of a stack would take quadratic time
def _page_offsets(path: Path, state: tuple[int, ...]) -> tuple[int | None, ...]:
    offsets: list[int | None] = []
    with TiffFile(path) as tiff:
        try:
            for page in tiff.pages:
                if not offsets or not (page.aspage().is_reduced or page.aspage().is_mask):
                    offsets.append(page.offset)
            complete = _holds_all_pages(tiff)
        except (ValueError, IndexError, struct.error):
            complete = False
    return tuple(offsets) if complete and offsets else (*offsets, None)


def _holds_all_pages(tiff: TiffFile) -> bool:
    """Tell whether the chain of pages ends properly; tifffile only logs it when it does not."""
    # Two writers can store a stack as one page followed by bare pixels.
    announced = (tiff.imagej_metadata or {}).get("images", 1)
    if announced > len(tiff.pages) or '"truncated": true' in tiff.pages.first.description:
        return False
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    return tiff.filehandle.read(tiff.tiff.offsetsize) == bytes(tiff.tiff.offsetsize)


@contextmanager
def _opened(path: Path, offset: int) -> Iterator[TiffPage]:
    with TiffFile(path) as tiff:
        tiff.filehandle.seek(offset)
        yield TiffPage(tiff, index=0)


def decode_tiff(request: Request) -> Any:
    """Return one page, upright, as (row, column, sample), with larger values brighter."""
    offset = page_offsets(request.path)[request.page]
    if offset is None:
        raise ValueError("this page and any later ones cannot be found")
    with _opened(request.path, offset) as page:
        request.check_size(page.imagelength, page.imagewidth)
        _check_supported(page, request.path)
        shape = (page.imagelength, page.imagewidth, page.samplesperpixel)
        reader = _PageReader(request.path.absolute(), shape, np.dtype(page.dtype), offset)
        pixels = _interpret(reader.to_array(_segment_shape(page)), page, request.band)
        return upright(pixels, page.tags.valueof("Orientation", 1))


def _check_supported(page: TiffPage, path: Path) -> None:
    ends = np.add(page.dataoffsets, page.databytecounts)
    if not all(page.databytecounts) or ends.max() > page.parent.filehandle.size:
        raise ValueError("some of its pixels are missing")
    if page.imagedepth > 1:
        raise FieldscanError(f"{path}: it holds a volume; save its slices as pages")
    decoded_to_rgb = page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG
    if page.photometric not in {*_GREY_OR_RGB, PHOTOMETRIC.PALETTE} and not decoded_to_rgb:
        name = getattr(page.photometric, "name", page.photometric)
        raise FieldscanError(f"{path}: its colour space is {name}; save it as grey or RGB")


def _segment_shape(page: TiffPage) -> tuple[int, int]:
    if page.is_tiled:
        return page.tilelength, page.tilewidth
    return page.rowsperstrip, page.imagewidth


def _interpret(pixels: Any, page: TiffPage, band: int | None) -> Any:
    """Apply the tags that tifffile leaves to its caller."""
    if page.photometric == PHOTOMETRIC.PALETTE:
        return _look_up(pixels[..., 0], _palette(page))
    if not band and page.samplesperpixel == 4 and page.extrasamples == (EXTRASAMPLE.UNSPECIFIED,):
        pixels = pixels[..., :3]  # padding, not transparency
    if (hole := page.tags.valueof("GDAL_NODATA")) is not None:
        pixels = np.where(pixels == float(hole), np.float32(np.nan), pixels)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        white = 2**page.bitspersample - 1 if np.dtype(page.dtype).kind == "u" else 0
        grey = ~pixels[..., :1] if pixels.dtype == bool else white - pixels[..., :1]
        pixels = np.concatenate([grey, pixels[..., 1:]], axis=-1)
    return pixels


def _palette(page: TiffPage) -> np.ndarray:
    """Palettes are stored in 16 bits, but nearly always hold 8-bit colours times 256 or 257."""
    palette = np.asarray(page.colormap).T
    high, low = np.divmod(palette, 256)
    return high.astype(np.uint8) if not low.any() or (low == high).all() else palette


def _look_up(indices: Any, palette: np.ndarray) -> Any:
    if isinstance(indices, np.ndarray):
        return palette.take(indices, axis=0)
    return indices.map_blocks(
        _look_up, palette, new_axis=2, chunks=(*indices.chunks, (3,)), dtype=palette.dtype
    )


@dataclass(frozen=True)
class _PageReader(WindowReader):
    offset: int

    def read(self, rows: slice, columns: slice) -> np.ndarray:
        with _opened(self.path, self.offset) as page:
            if (rows.stop - rows.start, columns.stop - columns.start) == self.shape[:2]:
                planes = page.asarray(squeeze=False, maxworkers=1)[:, 0]
            else:
                planes = _read_window(page, rows, columns)
        return np.moveaxis(planes, 0, 2).reshape(*planes.shape[1:3], self.shape[2])


def _read_window(page: TiffPage, rows: slice, columns: slice) -> np.ndarray:
    """Decode only the tiles or strips that a window touches, as (plane, row, column, sample)."""
    height, width = _segment_shape(page)
    planes, _, length, breadth, samples = page.shaped
    grid = (planes, -(-length // height), -(-breadth // width))
    down = range(rows.start // height, -(-rows.stop // height))
    across = range(columns.start // width, -(-columns.stop // width))
    block = np.empty((planes, len(down) * height, len(across) * width, samples), page.dtype)
    file = page.parent.filehandle
    for plane, i, j in itertools.product(range(planes), range(len(down)), range(len(across))):
        index = int(np.ravel_multi_index((plane, down[i], across[j]), grid))
        file.seek(page.dataoffsets[index])
        data = file.read(page.databytecounts[index])
        segment = np.asarray(page.decode(data, index, jpegtables=page.jpegtables)[0])[0]
        block[plane, i * height :, j * width :][: segment.shape[0], : segment.shape[1]] = segment
    block = block[:, rows.start % height :, columns.start % width :]
    return block[:, : rows.stop - rows.start, : columns.stop - columns.start]
