"""The decoder of DICOM and DICONDE, which radiography uses, through pydicom."""

import warnings
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import Decoded, Request, missing_extra
from fieldscan.io.units import even_axes
from fieldscan.io.values import with_holes


def count_frames(path: Path) -> int:
    return int(_header(path).get("NumberOfFrames") or 1)


def decode_dicom(request: Request) -> Decoded:
    """Return one frame in the modality's values, with larger values brighter."""
    header = _header(request.path)
    if not header.get("Rows") or not header.get("Columns"):
        raise FieldscanError(f"{request.path}: this DICOM file holds no image, or is truncated")
    request.check_size(header.Rows, header.Columns)
    pixels = stored = _stored(header, request)
    if header.PhotometricInterpretation == "PALETTE COLOR":
        from pydicom.pixels import apply_color_lut

        return Decoded(apply_color_lut(stored, header), _coordinates(header))
    if header.PhotometricInterpretation == "MONOCHROME1":  # the least value is white
        pixels = 2**header.BitsStored - 1 - stored if stored.dtype.kind == "u" else -1 - stored
    slope, intercept = float(header.get("RescaleSlope") or 1), header.get("RescaleIntercept") or 0
    if slope != 1 or intercept:
        pixels = slope * pixels + float(intercept)
    if isinstance(padding := header.get("PixelPaddingValue"), int):
        low, high = sorted((padding, header.get("PixelPaddingRangeLimit", padding)))
        pixels = with_holes(pixels, (low <= stored) & (stored <= high))
    return Decoded(pixels, _coordinates(header))


def _header(path: Path) -> Any:
    try:
        from pydicom import dcmread
    except ImportError:
        raise missing_extra(path, "DICOM", "dicom") from None
    with warnings.catch_warnings(action="ignore"):  # about the spelling of what is not used here
        return dcmread(path, stop_before_pixels=True)


def _stored(header: Any, request: Request) -> np.ndarray:
    """pydicom needs further libraries for the lossless JPEGs, which imagecodecs decodes."""
    from pydicom import dcmread, encaps, pixels, uid

    syntax = header.file_meta.TransferSyntaxUID
    if syntax in (uid.JPEGLossless, uid.JPEGLosslessSV1, *uid.JPEGLSTransferSyntaxes):
        count = int(header.get("NumberOfFrames") or 1)
        data = dcmread(request.path).PixelData
        frame = encaps.get_frame(data, request.page, number_of_frames=count)
        is_ls = syntax in uid.JPEGLSTransferSyntaxes
        values = (imagecodecs.jpegls_decode if is_ls else imagecodecs.jpeg_decode)(frame)
        if not header.PixelRepresentation:
            return values
        spare = 8 * values.itemsize - header.BitsStored  # the sign is the highest stored bit
        return (values << spare).view(f"i{values.itemsize}") >> spare
    try:
        is_readable = pixels.get_decoder(syntax).is_available
    except NotImplementedError:
        is_readable = False
    if not is_readable:
        raise FieldscanError(
            f"{request.path}: DICOM compressed as {syntax.name} is not read; export it uncompressed"
        )
    # Given a path, pydicom reads the one frame alone; but it cannot do so in a deflated file.
    source = dcmread(request.path) if syntax.is_deflated else request.path
    return np.require(pixels.pixel_array(source, index=request.page), requirements="W")


def _coordinates(header: Any) -> dict[str, Any]:
    """`ImagerPixelSpacing` is not used: it is the detector's, on which the part is magnified."""
    spacing = np.ravel(header.get("PixelSpacing") or ())
    if len(spacing) != 2:
        return {}
    return even_axes((header.Rows, header.Columns), [(float(step), "mm") for step in spacing])
