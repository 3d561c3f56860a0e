"""Find the images in a TIFF: not its thumbnails and masks, but also those without a page."""

import math
import struct
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from tifffile import TiffFile, TiffFileError, TiffPage

from fieldscan.io.decoding import file_state

_DAMAGE = (TiffFileError, ValueError, LookupError, struct.error)


@dataclass(frozen=True)
class Frame:
    """Where an image's page and that of its mask are. Its pixels lie `shift` after the page's."""

    offset: int
    shift: int = 0
    mask: int | None = None


def count_frames(path: Path) -> int:
    return len(find_frames(path))


def find_frames(path: Path) -> tuple[Frame | None, ...]:
    """List the images in the file's order. A final None stands for those that cannot be found."""
    return _find_frames(path, file_state(path))


@lru_cache(maxsize=64)  # or else reading every page of a stack would take quadratic time
def _find_frames(path: Path, state: tuple[int, ...]) -> tuple[Frame | None, ...]:
    pages: list[TiffPage] = []
    with TiffFile(path) as tiff:
        try:
            for page in tiff.pages:
                pages.append(_fullest(page.aspage()))
            complete = _chain_ends(tiff)
        except _DAMAGE:
            complete = False
        lengths = _bare_stacks(tiff)
        announced = (tiff.imagej_metadata or {}).get("images", 1)
        # A thumbnail is no image of its own, unless it is all there is.
        images = [page for page in pages if not (page.is_reduced or page.is_mask)]
        images = images or pages[: int(complete)]
        masks = {
            page.offset: after.offset
            for page, after in pairwise(pages)
            if after.is_mask and after.shape == page.shaped[2:4]
        }
    frames = [
        Frame(page.offset, index * page.nbytes, masks.get(page.offset))
        for page in images
        for index in range(lengths.get(page.offset, 1))
    ]
    return tuple(frames) if complete and len(frames) >= announced else (*frames, None)


def _fullest(page: TiffPage) -> Any:
    """Of a page and its SubIFDs, either may be the thumbnail of the other."""
    try:
        versions = [page, *(sub.aspage() for sub in page.pages or ())]
    except _DAMAGE:
        if page.is_reduced:
            raise
        return page
    if page.is_reduced and len(versions) <= len(page.subifds or ()):
        raise ValueError("a SubIFD is missing")
    return max(versions, key=lambda each: (not each.is_mask, each.imagelength * each.imagewidth))


def _chain_ends(tiff: TiffFile) -> bool:
    """Tell whether the chain of pages ends properly; tifffile only logs it when it does not."""
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    return tiff.filehandle.read(tiff.tiff.offsetsize) == bytes(tiff.tiff.offsetsize)


def _bare_stacks(tiff: TiffFile) -> dict[int, int]:
    """Count the frames of each series that is stored as one page followed by bare pixels."""
    try:
        return {
            series.keyframe.offset: math.prod(series.shape) // series.keyframe.size
            for series in (tiff.series if tiff.is_imagej or tiff.is_shaped or tiff.is_stk else ())
            if series.is_truncated and series.keyframe.is_final
        }
    except (*_DAMAGE, RuntimeError):  # the description is wrong, but the pages may be whole
        return {}
