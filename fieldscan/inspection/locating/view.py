"""A turned window of a frame: cut it out, and carry what was found in it back.

Pixels are turned by three shears (Paeth, 1986), each with a long Lanczos filter. That keeps fine
noise and hairlines nearly whole, where a cubic takes a third of their energy.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from fieldscan.inspection.flaws import Flaw, paint
from fieldscan.inspection.resampling import turned
from fieldscan.jit import kernel
from fieldscan.tiling import Window, grow

# The filter reaches so many pixels either way.
_LOBES = 6
_NEXT_TAP = -np.exp(1j * np.pi / _LOBES)


@dataclass(frozen=True)
class View:
    """The pixel u of a window of this `shape` lies at ``origin + step * u`` in the frame.

    Both places are ``column + 1j * row``.
    """

    origin: complex
    step: complex
    shape: tuple[int, int]

    @classmethod
    def of(cls, window: Window) -> "View":
        rows, columns = window
        shape = rows.stop - rows.start, columns.stop - columns.start
        return cls(complex(columns.start, rows.start), 1, shape)

    def scaled(self, factor: float) -> "View":
        """The same window in a frame with so many times the pixels each way."""
        half = 0.5 + 0.5j
        return View((self.origin + half) * factor - half, self.step * factor, self.shape)

    def cut(self, plane: np.ndarray) -> np.ndarray:
        """The window of a plane without holes, continued at its border. `step` has length 1."""
        quarters = round(float(np.angle(self.step)) / (np.pi / 2))
        box = grow(self._box(self._whole), 2 * _LOBES, plane.shape)
        plane, origin = plane[box], self.origin - complex(box[1].start, box[0].start)
        for _ in range(quarters % 4):
            plane, origin = np.rot90(plane), -1j * origin + 1j * (plane.shape[1] - 1)
        rest, (height, width) = self.step * (-1j) ** quarters, self.shape
        if abs(rest - 1) + abs(origin - np.round(origin)) < 1e-9:
            rows, columns = (
                round(origin.imag) + np.arange(height),
                round(origin.real) + np.arange(width),
            )
            return plane.take(rows, 0, mode="clip").take(columns, 1, mode="clip").astype(np.float32)
        along, down = -rest.imag / (1 + rest.real), rest.imag
        # The last shear reads these columns of the second, which reads these rows of the first.
        left = math.floor(min(along * height, 0)) - _LOBES
        columns = left + np.arange(width + math.ceil(abs(along) * height) + 2 * _LOBES + 1)
        starts = origin.imag + down * columns
        rows = np.arange(
            math.floor(starts.min()) - _LOBES, starts.max() + height + _LOBES, dtype=int
        )
        # Bytes are read where they lie. Any other kind of array would have to be compiled for.
        if plane.dtype != np.uint8 or plane.flags.forc:
            plane = np.ascontiguousarray(plane, np.float32)
        lefts = origin.real + along * (rows - origin.imag) + left
        first = slid(plane, lefts, len(columns), rows[0])
        second = turned(slid(turned(first), starts - rows[0], height, 0))
        return slid(second, along * np.arange(height) - left, width, 0)

    def cut_mask(self, mask: np.ndarray, cell: int = 1) -> np.ndarray:
        """The window of a mask of the frame's cells. It is false outside the frame."""
        coarse = self.scaled(1 / cell)
        return _nearest(mask, coarse.origin, coarse.step, self.shape)

    def hide_outside(self, shown: np.ndarray, frame: tuple[int, ...]) -> None:
        """Clear a mask of the window where the frame has no pixels."""
        rows = np.flatnonzero(shown.any(axis=1))
        ends = shown.argmax(axis=1), shown.shape[1] - 1 - shown[:, ::-1].argmax(axis=1)
        places = self.origin + self.step * (np.array(ends)[:, rows] + 1j * rows)
        points = np.array([places.imag.ravel(), places.real.ravel()]).T
        if ((points < 0) | (points > np.subtract(frame, 1))).any():
            shown &= self.cut_mask(np.ones(frame, bool))

    def back(self, values: np.ndarray, frame: tuple[int, ...]) -> tuple[Window, np.ndarray]:
        """A mask or floats of the window, in the box of the frame that holds it; 0 beyond it."""
        return self._back(values, self._whole, frame)

    def meets(self, frame: tuple[int, ...]) -> bool:
        return all(side.start < side.stop for side in grow(self._box(self._whole), 0, frame))

    def flaw_back(self, flaw: Flaw, frame: tuple[int, ...]) -> Flaw:
        box, mask = self._back(paint(flaw.rows, flaw.columns, flaw.box), flaw.box, frame)
        if not mask.any():  # it fell between the frame's pixels
            mask[len(mask) // 2, mask.shape[1] // 2] = True
        rows, columns = np.nonzero(mask)
        return replace(flaw, rows=rows, columns=columns).shifted(box)

    @property
    def _whole(self) -> Window:
        return slice(0, self.shape[0]), slice(0, self.shape[1])

    def _box(self, window: Window) -> Window:
        rows, columns = (np.array([side.start - 0.5, side.stop - 0.5]) for side in window)
        corners = self.origin + self.step * (columns + 1j * rows[:, None])
        down, across = (
            slice(math.floor(ends.min()), math.ceil(ends.max()) + 1)
            for ends in (corners.imag, corners.real)
        )
        return down, across

    def _back(
        self, values: np.ndarray, window: Window, frame: tuple[int, ...]
    ) -> tuple[Window, np.ndarray]:
        rows, columns = box = grow(self._box(window), 0, frame)
        origin = (complex(columns.start, rows.start) - self.origin) / self.step
        origin -= complex(window[1].start, window[0].start)
        shape = rows.stop - rows.start, columns.stop - columns.start
        return box, _nearest(values, origin, 1 / self.step, shape)


def _nearest(
    values: np.ndarray, origin: complex, step: complex, shape: tuple[int, int]
) -> np.ndarray:
    corner = origin + (0.5 + 0.5j) * (1 - step)  # Pillow counts from the corners of pixels
    matrix = step.real, -step.imag, corner.real, step.imag, step.real, corner.imag
    stored = np.ascontiguousarray(values, np.uint8 if values.dtype == bool else np.float32)
    moved = Image.fromarray(stored).transform(shape[::-1], Image.Transform.AFFINE, matrix)
    return np.array(moved, values.dtype)


@kernel
def slid(lines: np.ndarray, starts: np.ndarray, width: int, top: int) -> np.ndarray:
    """So many samples of each line from the `top` one on, each from its own start.

    The plane is continued at its border.
    """
    rows, size = len(starts), lines.shape[1]
    result = np.empty((rows, width), np.float32)
    line, taps = np.empty(width + 2 * _LOBES, np.float32), np.empty(2 * _LOBES, np.float32)
    for row in range(rows):
        first = math.floor(starts[row]) - _LOBES + 1
        # From tap to tap the wide sine turns on, and the narrow one only changes its sign.
        gap = min(max(first - starts[row], 1e-6 - _LOBES), 1 - 1e-6 - _LOBES)
        phase = np.exp(1j * np.pi * gap / _LOBES)
        for tap in range(2 * _LOBES):
            taps[tap] = phase.imag / (gap + tap) ** 2
            phase *= _NEXT_TAP
        taps /= taps.sum()
        left, right = min(max(-first, 0), len(line)), max(min(size - first, len(line)), 0)
        whole = lines[min(max(top + row, 0), len(lines) - 1)]
        line[:left], line[right:] = whole[0], whole[-1]
        source, target = whole[first + left :], line[left:]
        for place in range(right - left):
            target[place] = source[place]
        for place in range(width):
            total = np.float32(0)
            for tap in range(2 * _LOBES):
                total += taps[tap] * line[place + tap]
            result[row, place] = total
    return result
