"""An entry's image as it would look without its flaws, in the values of its file."""

from pathlib import Path

import numpy as np

from fieldscan.api.scanning import scan_with
from fieldscan.batch.job import Job
from fieldscan.errors import FieldscanError
from fieldscan.io.decoding import Request
from fieldscan.io.discovery import ImageEntry
from fieldscan.io.images import decode
from fieldscan.report.shrinking import in_memory
from fieldscan.station.pictures import png

_STEPS = 2**16 - 2  # between the levels 1 and 65,535; 0 stands for a hole


def expected_png(file: Path, job: Job, status: str) -> tuple[bytes, dict[str, str]]:
    """Scan a kept image again. Give a PNG, and headers with its scale if that is not the file's."""
    image = job.read(ImageEntry(file, "image"))
    scanned = scan_with(image, job.model, job.roi, job.options, maps=False, expects_all=True)
    if scanned.result.attrs["status"] != status:
        raise FieldscanError(
            f"the image is no longer found {status}, as the station's options or its release "
            "have changed since"
        )
    values = scanned.all_expected()
    values = np.where(np.isfinite(in_memory(image.data)), values, np.nan)
    band = job.reading("band")
    stored = np.atleast_3d(in_memory(decode(Request(file, 0, job.max_pixels, band)).pixels))
    if stored.dtype.kind != "u" or stored.dtype.itemsize > 2:
        return _scaled(values)
    if band and stored.shape[2] > 1:
        stored = stored[..., band - 1 : band]
    # The file keeps its holes and its alpha band, and three equal bands stay three.
    pixels = stored.astype(stored.dtype.newbyteorder("="))
    levels = np.atleast_3d(np.rint(values).clip(0, np.iinfo(pixels.dtype).max))
    colours = pixels[..., : 3 if pixels.shape[2] > 2 else 1]
    np.copyto(colours, levels, "unsafe", where=np.isfinite(levels))
    return png(pixels), {}


def _scaled(values: np.ndarray) -> tuple[bytes, dict[str, str]]:
    """Spread values that no PNG can hold over 16 bits."""
    known = np.isfinite(values)
    low, high = float(values[known].min()), float(values[known].max())
    step = (high - low) / _STEPS or 1.0
    levels = np.where(known, np.rint((values - low) / step) + 1, 0).astype(np.uint16)
    return png(levels), {"Fieldscan-Offset": repr(low - step), "Fieldscan-Step": repr(step)}
