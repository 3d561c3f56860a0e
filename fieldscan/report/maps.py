"""The `inspected` and `surprise` maps of a result, at the size of a picture.

A result of format 1 has neither, and then each function gives None.
"""

import io
from dataclasses import dataclass

import numpy as np
import xarray as xr
from PIL import Image

from fieldscan.report.shrinking import in_memory, peaks

# Colour and opacity by the surprise less the threshold. All images of a run share this scale, so a
# clean one stays cool; it turns from yellow to red where a place makes its image defective, and
# goes on to violet, as gross flaws lie tens above. The part must show through at every level.
HEAT_STOPS = {
    -6.0: (40, 110, 255, 0),
    -3.5: (0, 200, 220, 70),
    -0.1: (255, 235, 0, 90),
    0.0: (255, 90, 0, 95),
    3.0: (255, 0, 40, 95),
    12.0: (255, 0, 200, 100),
    40.0: (160, 70, 255, 100),
}
_REACH = 64  # pixels around the first worst one, in which others as bad are sought
_STEPS_PER_UNIT = 4
HEAT_LEVELS = np.arange(min(HEAT_STOPS), max(HEAT_STOPS) + 1e-6, 1 / _STEPS_PER_UNIT)


def heat_palette(raised: float = 0.0) -> np.ndarray:
    """Colour `HEAT_LEVELS`, if the threshold has been `raised` by so much since they were taken.

    The lowest level stands for all below it, so it stays clear.
    """
    levels = np.append(-np.inf, HEAT_LEVELS[1:] - raised)
    bands = np.transpose([*HEAT_STOPS.values()])
    return np.column_stack([np.interp(levels, list(HEAT_STOPS), b) for b in bands]).astype(np.uint8)


HEAT_PALETTE = heat_palette()


def heat_png(levels: np.ndarray, palette: np.ndarray = HEAT_PALETTE) -> bytes:
    picture = Image.fromarray(levels)
    picture.putpalette(palette.tobytes(), "RGBA")
    picture.save(content := io.BytesIO(), "PNG", compress_level=1)
    return content.getvalue()


def recoloured(png: bytes, raised: float = 0.0) -> bytes:
    """Give a stored heat map the colours of `heat_palette`, whichever release drew it."""
    with Image.open(io.BytesIO(png)) as picture:
        return heat_png(np.asarray(picture), heat_palette(raised))


@dataclass(frozen=True)
class Heat:
    """For each square of the image an index of `HEAT_PALETTE`, and the most surprising pixel."""

    levels: np.ndarray
    worst: tuple[int, int]


def left_out(result: xr.Dataset, factor: int) -> np.ndarray | None:
    """Tell, by its first pixel, whether each square of `factor` pixels was not inspected."""
    if "inspected" not in result:
        return None
    return ~in_memory(result.variables["inspected"].data[::factor, ::factor])


def heat_of(result: xr.Dataset, factor: int) -> Heat | None:
    """Give the surprise in squares of `factor` pixels."""
    if "surprise" not in result or "threshold" not in result.attrs:
        return None
    surprise = result.variables["surprise"].data
    highest = peaks(surprise, factor)
    top, left = (factor * int(index) for index in divmod(highest.argmax(), highest.shape[1]))
    # The surprise of a shape lies on all of its pixels, and the place to point at is amid them.
    top, left = max(top - _REACH, 0), max(left - _REACH, 0)
    around = in_memory(surprise[top : top + factor + 2 * _REACH, left : left + factor + 2 * _REACH])
    tied = np.argwhere(around == around.max())
    row, column = tied[np.square(tied - tied.mean(axis=0)).sum(axis=1).argmin()].tolist()
    steps = (highest - np.float32(result.attrs["threshold"] + HEAT_LEVELS[0])) * _STEPS_PER_UNIT
    return Heat(steps.clip(0, len(HEAT_LEVELS) - 1).astype(np.uint8), (top + row, left + column))
