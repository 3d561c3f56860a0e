"""Turn measured values and masks into pixels fit for a screen, and write pictures."""

import io
import math
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from fieldscan.io.atomic import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FLAW_COLOUR = (255, 40, 60)
TRUE_COLOUR = (0, 235, 255)  # told from red also by those who confuse red and green
HOLE_COLOUR = (40, 70, 120)

_CLIPPED_PERCENT = 0.2  # a few hot pixels or a glint must not set the contrast
_SAMPLES_PER_SIDE = 96  # enough to place the percentiles
# A light line beside a dark one shows on any surface.
_HATCH_COLOURS, _HATCH_SPACING = ((130, 170, 230), HOLE_COLOUR), 10


def to_screen(values: np.ndarray, limits: tuple[float, float] | None = None) -> np.ndarray:
    """Stretch grey or colour values to 8-bit RGB, and paint the holes.

    `limits` are the values that become black and white. By default they suit the values.
    """
    values = np.atleast_3d(values)
    finite = np.isfinite(values)
    low, high = limits or _display_range(values, finite)
    levels = np.subtract(values, low, dtype=float)
    levels *= 255 / (high - low)
    levels[~finite] = 0
    pixels = levels.clip(0, 255, out=levels).astype(np.uint8)
    pixels = np.dstack([pixels] * 3) if pixels.shape[2] == 1 else pixels
    if not finite.all():
        pixels[~finite.all(axis=2)] = HOLE_COLOUR
    return pixels


def _display_range(values: np.ndarray, finite: np.ndarray) -> tuple[float, float]:
    grid = tuple(slice(None, None, 1 + size // _SAMPLES_PER_SIDE) for size in values.shape[:2])
    # The sample is flat where a small feature lies on an even background: then all pixels count.
    for part, clipped in ((grid, _CLIPPED_PERCENT), (..., 0.0)):
        sample = values[part][finite[part]].astype(float)
        if sample.size == 0:
            continue
        low, high = np.percentile(sample, [clipped, 100 - clipped])
        if high > low:
            return low, high
    level = float(sample[0]) if sample.size else 0.0
    return level - max(abs(level), 1), level + max(abs(level), 1)


def outline(mask: np.ndarray) -> np.ndarray:
    """Give a line that runs round `mask` at a short distance, and so hides no part of a thin flaw.

    A flaw that reaches the frame is closed along it.
    """
    inner = grown(grown(mask))
    line = grown(grown(inner)) & ~inner
    line[[0, -1]] |= inner[[0, -1]]
    line[:, [0, -1]] |= inner[:, [0, -1]]
    return line


def grown(mask: np.ndarray) -> np.ndarray:
    """Dilate by one pixel. Shifts are many times faster here than a general morphology routine."""
    padded = np.pad(mask, 1)
    tall = padded[:-2] | padded[1:-1] | padded[2:]
    return tall[:, :-2] | tall[:, 1:-1] | tall[:, 2:]


def shade(pixels: np.ndarray, where: np.ndarray) -> np.ndarray:
    """Tint and hatch part of an RGB picture, in place. What lies beneath can still be made out."""
    if where.any():
        tinted = pixels // 2 + np.array(HOLE_COLOUR, np.uint8) // 2
        for row, (line, colour) in product(range(_HATCH_SPACING), enumerate(_HATCH_COLOURS)):
            tinted[row::_HATCH_SPACING, (line - row) % _HATCH_SPACING :: _HATCH_SPACING] = colour
        np.copyto(pixels, tinted, where=where[..., None])
    return pixels


def enlarged(pixels: np.ndarray, zoom: int) -> np.ndarray:
    return pixels if zoom == 1 else pixels.repeat(zoom, axis=1).repeat(zoom, axis=0)


def photograph(picture: Image.Image, name: str, quality: int = 80) -> tuple[dict[str, Any], bytes]:
    """Give what a page must know of a picture, and its content as the JPEG file `name`."""
    # Subsampled colour would wash out a line one pixel wide.
    picture.save(content := io.BytesIO(), "JPEG", quality=quality, subsampling=0)
    return {"file": name, "width": picture.width, "height": picture.height}, content.getvalue()


def percent(share: float) -> str:
    """Round down, so that 100% means all."""
    return f"{math.floor(100 * share + 1e-9)}%"


def save_figure(figure: "Figure", path: Path, dpi: int) -> None:
    """Write a figure as a PNG, whole or not at all."""
    figure.savefig(content := io.BytesIO(), format="png", dpi=dpi)
    write_picture(path, content.getvalue())


def write_picture(path: Path, content: bytes) -> None:
    """Write a picture that was encoded in memory.

    Given a file, Pillow does not check its last write, so a full disk would cut it short unnoticed.
    """
    with write_atomically(path) as temporary:
        temporary.write_bytes(content)
