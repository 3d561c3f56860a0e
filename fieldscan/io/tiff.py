"""The TIFF decoder: what the tags say that the stored samples mean."""

from pathlib import Path
from typing import Any

import numpy as np
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffPage

from fieldscan.doubts import Code, Doubt
from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import Decoded, Request, upright
from fieldscan.io.instruments import decode_with
from fieldscan.io.tiff_pages import Frame, find_frames
from fieldscan.io.tiff_windows import masked_by_lerc, opened_page, read_samples, unwritten
from fieldscan.io.values import anywhere, holds, with_holes

_GREY = {PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK}
_PARK_HEIGHTS = 50434  # the tag in which Park Systems' microscopes keep the map
_LARGEST_NOTE = 2**14  # bytes: an instrument's settings may fill these, however small its picture


def decode_tiff(request: Request) -> Decoded:
    """Return one image, upright, as (row, column, sample), with larger values brighter."""
    path, frame = request.path.absolute(), find_frames(request.path)[request.page]
    if frame is None:
        raise ValueError("this page and any later ones cannot be found")
    doubts: list[Doubt] = []
    with opened_page(path, frame.offset) as page:
        if _PARK_HEIGHTS in page.tags:
            return decode_with("ps", "Park Systems TIFF", request)
        request.check_size(page.imagelength, page.imagewidth)
        _check_supported(page, request.path)
        if page.is_reduced:
            text = "its only picture is marked as a reduced copy of another"
            doubts.append(Doubt(Code.REDUCED_COPY, text))
        stored = read_samples(path, page, frame.shift)
        if request.band is None:
            stored = _colour_and_alpha(stored, page, request.path, doubts)
        pixels = _as_shown(stored, page, doubts)
        for holes in _holes(stored, path, page, frame, request.band):
            pixels = with_holes(
                255 * pixels.astype("u1") if pixels.dtype == bool else pixels, holes
            )
        return Decoded(
            upright(pixels, page.tags.valueof("Orientation", 1)),
            doubts=tuple(doubts),
            alpha_is_declared=bool(page.extrasamples),
        )


def _check_supported(page: TiffPage, path: Path) -> None:
    if page.imagedepth > 1:
        raise FieldscanError(f"{path}: it holds a volume; save its slices as pages")
    for tag in page.tags.values():
        is_private = tag.name == str(tag.code)  # tifffile names all that is published
        if is_private and tag.valuebytecount > max(page.nbytes, _LARGEST_NOTE):
            raise FieldscanError(
                f"{path}: its picture seems to be a preview of an instrument's data in TIFF tag "
                f"{tag.code}; export those as a plain TIFF, or a height map as X3P or text"
            )
    decoded_to_rgb = page.photometric == PHOTOMETRIC.YCBCR and page.compression == COMPRESSION.JPEG
    known = {*_GREY, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE}
    if page.photometric not in known and not decoded_to_rgb:
        name = getattr(page.photometric, "name", page.photometric)
        raise FieldscanError(f"{path}: its colour space is {name}; save it as grey or RGB")


def _colour_and_alpha(stored: Any, page: TiffPage, path: Path, doubts: list[Doubt]) -> Any:
    """Drop the extra samples that are not declared to be alpha."""
    count, extras = stored.shape[2], page.extrasamples
    if count == 1 or (count > 2 and not extras):
        return stored
    first_extra = count - len(extras) if extras else 1
    alpha = [first_extra + i for i, kind in enumerate(extras) if kind != EXTRASAMPLE.UNSPECIFIED]
    colours = list(range(first_extra))
    if page.photometric in _GREY:
        colours = [sample for sample in range(count) if sample not in alpha]
        if len(colours) == 2:
            text = "only the first of its two bands is inspected; --band picks the other"
            doubts.append(Doubt(Code.FIRST_BAND, text))
            colours = colours[:1]
        elif len(colours) > 3:  # three are how GDAL stores RGB of more than 8 bits
            raise FieldscanError(f"{path}: it has {len(colours)} bands; pick one with --band")
    kept = colours + alpha[:1]
    return stored if len(kept) == count else stored[..., kept]


def _as_shown(stored: Any, page: TiffPage, doubts: list[Doubt]) -> Any:
    """Apply the tags that tifffile leaves to its caller."""
    if page.photometric == PHOTOMETRIC.PALETTE:
        colours = _look_up(stored[..., 0], _palette(page))
        has_alpha = stored.shape[2] > 1 and anywhere(stored[..., 1] != 0)
        return with_holes(colours, stored[..., 1:2] == 0) if has_alpha else colours
    if page.extrasamples == (EXTRASAMPLE.ASSOCALPHA,) and stored.dtype.kind == "u":
        stored = _without_premultiplication(stored, 2**page.bitspersample - 1)
    # Without the tag tifffile assumes min-is-white. In ImageJ it inverts only the display.
    if page.tags.valueof(262) != PHOTOMETRIC.MINISWHITE or page.parent.is_imagej:
        return stored
    if stored.dtype.kind not in "bu":
        text = "it is marked min-is-white, but its values have no white; they are kept"
        doubts.append(Doubt(Code.NO_WHITE, text))
        return stored
    grey = stored[..., :1]
    grey = ~grey if grey.dtype == bool else 2**page.bitspersample - 1 - grey
    return np.concatenate([grey, stored[..., 1:]], axis=-1)


def _without_premultiplication(stored: Any, opaque: int) -> Any:
    alpha = stored[..., -1:]
    colours = np.minimum(stored[..., :-1] * (opaque / np.where(alpha, alpha, opaque)) + 0.5, opaque)
    return np.concatenate([colours.astype(stored.dtype), alpha], axis=-1)


def _holes(stored: Any, path: Path, page: TiffPage, frame: Frame, band: int | None) -> list[Any]:
    holes = [] if all(page.databytecounts) else [unwritten(path, page)]
    if page.compression == COMPRESSION.LERC and anywhere(masked := masked_by_lerc(path, page)):
        holes.append(masked)
    if frame.mask is not None:
        with opened_page(path, frame.mask) as mask:
            holes.append(read_samples(path, mask) == 0)
    try:
        marked = holds(stored, float(str(page.tags.valueof("GDAL_NODATA")).replace(",", ".")))
    except ValueError:  # there is no tag, or it is empty
        return holes
    if band is None and stored.shape[2] > 1:
        marked = marked[..., : 3 if stored.shape[2] > 2 else 1]
        marked = (marked.all if stored.dtype.kind == "u" else marked.any)(axis=2, keepdims=True)
    return [*holes, marked]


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
