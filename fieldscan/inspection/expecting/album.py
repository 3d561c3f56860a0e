"""The pictures of good images that a model keeps."""

import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from PIL import Image

from fieldscan.inspection.preparation.levelling import fill_holes
from fieldscan.inspection.resampling import bands_of, stretch
from fieldscan.tiling import Window

# An album holds at most so many pictures and bytes. A picture has at most so many pixels.
MOST_PICTURES, _MOST_BYTES, _MOST_PIXELS = 64, 9_000_000, 1.5e6
# A median and a spread take at least so many.
_FEWEST = 3
_QUALITY, _LEVELS = 85, 255
# Pictures are told apart on thumbnails of about so many pixels a side.
_THUMBNAIL = 48


@dataclass(frozen=True)
class Picture:
    """A JPEG whose level n stands for ``low + step * n``."""

    jpeg: bytes
    low: float
    step: float

    @classmethod
    def of(cls, bands: np.ndarray) -> "Picture":
        """From one or three bands, with NaN for holes."""
        known = np.isfinite(bands).all(axis=0)
        filled = np.stack([fill_holes(np.nan_to_num(band), known) for band in bands], axis=2)
        low, step = float(filled.min()), float(np.ptp(filled)) / _LEVELS or 1.0
        levels, file = np.rint((filled - low) / step).astype(np.uint8), io.BytesIO()
        Image.fromarray(levels.squeeze(2) if len(bands) == 1 else levels).save(
            file, "JPEG", quality=_QUALITY
        )
        return cls(file.getvalue(), low, step)

    def opened(self) -> Image.Image:
        return Image.open(io.BytesIO(self.jpeg), formats=["JPEG"])

    def values(self, image: Image.Image) -> np.ndarray:
        """[band, row, column] of what was made from the `opened` picture."""
        levels = bands_of(np.asarray(image)).astype(np.float32, order="C")
        levels *= np.float32(self.step)
        levels += np.float32(self.low)
        return levels


@dataclass(frozen=True, eq=False)
class Album:
    """Pictures of good images of this `shape`, or of the upright part."""

    shape: tuple[int, ...]
    pictures: Sequence[Picture]

    @classmethod
    def of(cls, pictures: Sequence[tuple[tuple[int, ...], Picture]]) -> "Album | None":
        """From the shape and picture of some images. None unless several share their shape."""
        shapes = [shape for shape, _ in pictures]
        shape = max(shapes, key=shapes.count, default=())
        kept = [picture for own, picture in pictures if own == shape]
        if len(kept) < max(_FEWEST, len(pictures) / 2):
            return None
        room = _MOST_BYTES // max(len(picture.jpeg) for picture in kept)
        return cls(shape, tuple(kept[index] for index in evenly(len(kept), room)))

    def view(self, index: int, window: Window, bands: int) -> np.ndarray:
        """A window of a picture, with so many bands, at the resolution of its image."""
        picture, cell, (rows, columns) = self.pictures[index], picture_cell(self.shape), window
        image = picture.opened().convert("L" if bands == 1 else "RGB")
        size = columns.stop - columns.start, rows.stop - rows.start
        box = columns.start / cell, rows.start / cell, columns.stop / cell, rows.stop / cell
        return picture.values(image.resize(size, Image.Resampling.BICUBIC, box))

    def thumbnails(self, window: Window, shape: tuple[int, ...]) -> np.ndarray:
        """[picture, row, column]: a window of each in grey, shrunk to this shape."""
        small = self._thumbnails
        cell = 2 ** round(math.log2(self.shape[0] / len(small[0])))
        return np.array([stretch(each, shape, window, cell) for each in small])

    @cached_property
    def _thumbnails(self) -> list[np.ndarray]:
        found = []
        for picture in self.pictures:
            image = picture.opened()
            image.draft("L", (_THUMBNAIL, _THUMBNAIL))  # which decodes far less
            found.append(picture.values(image.convert("L"))[0])
        return found


def picture_cell(shape: Sequence[int]) -> int:
    """The side of the squares of an image that are one pixel of its picture: a power of two."""
    return 2 ** max(math.ceil(math.log2(shape[0] * shape[1] / _MOST_PIXELS) / 2), 0)


def evenly(count: int, most: int) -> list[int]:
    """At most so many of the numbers below `count`, evenly spread."""
    return sorted({round(place) for place in np.linspace(0, count - 1, most)})
