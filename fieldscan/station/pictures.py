"""The pictures of an entry, drawn when they are asked for."""

import math
from pathlib import Path

import imagecodecs
import numpy as np

from fieldscan.batch.job import Job
from fieldscan.io.discovery import ImageEntry
from fieldscan.report.rendering import FLAW_COLOUR, enlarged, outline, to_screen
from fieldscan.report.shrinking import shrink

_SIDE = 1200  # about as many pixels as a screen gives the part


def picture(file: Path, job: Job) -> bytes:
    """Show an image as `job` reads it. It is a PNG, since JPEG would blur a faint flaw."""
    values = job.read(ImageEntry(file, "image")).data
    return png(to_screen(shrink(values, _factor(values.shape))))


def outlines(mask: bytes) -> bytes:
    """Draw a line round the flaws, on a clear ground that is to be laid over the picture."""
    flaws = imagecodecs.png_decode(mask) > 0
    flaws = shrink(flaws, _factor(flaws.shape)) > 0
    zoom = max(_SIDE // max(flaws.shape), 1)  # or the line would be thick on a small image
    line = outline(enlarged(flaws, zoom))
    return png(line[..., None] * np.array([*FLAW_COLOUR, 255], np.uint8))


def png(pixels: np.ndarray) -> bytes:
    return bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels), level=1))


def _factor(shape: tuple[int, ...]) -> int:
    return max(round(math.sqrt(shape[0] * shape[1]) / _SIDE), 1)
