"""What a neighbourhood looks like, in twenty numbers, before anything is levelled away.

They are its log grey and two opponent colours, how those differ from the surroundings, the log
sizes of four gradients and of dark and bright detail at two scales, and its place in the image.
"""

from dataclasses import dataclass

import numpy as np

from fieldscan.inspection.preparation.levelling import Surface, fill_holes, opponents
from fieldscan.inspection.resampling import blur, cell_means, halve, soften
from fieldscan.jit import kernel
from fieldscan.models import robust
from fieldscan.tiling import Window

FEATURES = 20
TONES, CONTRASTS, GRAIN, PLACE = slice(0, 3), slice(3, 6), slice(6, 18), slice(18, 20)
# A neighbourhood is a cell of so many pixels a side, in the shrunk image.
_CELL = 4
# The surroundings reach about this many cells.
_SURROUNDINGS = 2.0
_QUANTILES = np.linspace(0.1, 0.9, 9)
# Heights are scaled to this spread, which is that of a texture's log grey.
HEIGHT_SPREAD = 0.1
# A cell is judged if this share of it and its neighbours has values.
_KNOWN = 0.85


@dataclass(frozen=True)
class GreyScale:
    """One grey scale for all images of a surface.

    Attributes
    ----------
    shrink
        Images are shrunk by this factor, a power of two.
    unit, pedestal, step
        As in `Surface`, for a typical good image.
    quantiles
        Of that image's grey levels, to compare exposures with.
    exposures
        The least and the greatest change of exposure that is undone. More is left to be judged.
    floor
        Detail smaller than this, in units, counts as none.
    """

    shrink: int
    unit: float
    pedestal: float | None
    step: float
    quantiles: tuple[float, ...]
    exposures: tuple[float, float]
    floor: float
    colour: bool

    @property
    def cell(self) -> int:
        """The side of a neighbourhood, in pixels."""
        return _CELL * self.shrink


@dataclass(frozen=True)
class Neighbourhoods:
    """The features [feature, row, column] of cells of `cell` pixels, and which have values."""

    values: np.ndarray
    cell: int
    valid: np.ndarray | None


def grey_quantiles(grey: np.ndarray, valid: np.ndarray | None) -> np.ndarray:
    values = np.sort(robust.sample(grey, valid))
    return values[(_QUANTILES * len(values)).astype(int)].astype(float)


def describe(
    surface: Surface, scale: GreyScale, window: Window, shape: tuple[int, int]
) -> Neighbourhoods:
    """The neighbourhoods in a window of an image of this shape."""
    grey = fill_holes(surface.grey, surface.valid)
    for _ in range(scale.shrink.bit_length() - 1):
        grey = halve(grey)
    colours: tuple[np.ndarray, ...] = ()
    floor = scale.floor
    if scale.pedestal is None:
        pyramid = [grey * np.float32(HEIGHT_SPREAD / scale.unit)]
        floor *= HEIGHT_SPREAD
    else:
        gain = exposure_gain(surface, scale)
        pedestal = np.float32(gain * scale.pedestal)
        pyramid = [np.log((np.maximum(grey, 0) + pedestal) / np.float32(gain * scale.unit))]
        if scale.colour and surface.channels:
            colours = opponents(surface.channels, float(pedestal))
    pyramid.append(halve(pyramid[0]))
    tones = halve(pyramid[1])
    for _ in range(scale.shrink.bit_length() - 1):
        colours = tuple(halve(plane) for plane in colours)

    values = np.zeros((FEATURES, *tones.shape), np.float32)
    for index, plane in enumerate((tones, *colours)):
        values[TONES][index] = plane
        values[CONTRASTS][index] = plane - blur(plane, _SURROUNDINGS, "symmetric")
    sizes = [
        detail_sizes(p, soften(soften(p)), _CELL >> octave) for octave, p in enumerate(pyramid)
    ]
    values[GRAIN] = np.log(np.concatenate(sizes) + np.float32(floor))
    cell = scale.cell
    # A sliver of a cell at the end of the image would look noisier than any whole one.
    for axis, lines in enumerate((values, values.swapaxes(1, 2))):
        if 0 < surface.grey.shape[axis] % cell <= 3 * cell // 4 and lines.shape[1] > 1:
            lines[:, -1] = lines[:, -2]
    for axis, places in enumerate(np.ogrid[: len(tones), : tones.shape[1]]):
        values[PLACE][axis] = (window[axis].start + (places + 0.5) * cell) / shape[axis] - 0.5
    valid = None
    if surface.valid is not None:
        valid = soften(cell_means(surface.valid.astype(np.float32), cell)) > _KNOWN
    return Neighbourhoods(values, cell, valid)


def exposure(quantiles: np.ndarray, usual: np.ndarray, pedestal: float) -> float:
    """The factor between two images' grey levels, which a flaw or a moving part hardly changes."""
    least = 1e-3 * pedestal
    return robust.median((np.maximum(quantiles, 0) + least) / (np.maximum(usual, 0) + least))


def exposure_gain(surface: Surface, scale: GreyScale) -> float:
    """How many times the good images' grey levels these are, by encoding and exposure."""
    own, usual = grey_quantiles(surface.grey, surface.valid), np.array(scale.quantiles)
    gain, recoded = exposure(own, usual, scale.pedestal or 0), surface.step / scale.step
    # The same picture in another bit depth differs by the ratio of the steps.
    encoding = recoded if not 1 / 3 < recoded < 3 and 1 / 3 < gain / recoded < 3 else 1.0
    return encoding * min(max(gain / encoding, scale.exposures[0]), scale.exposures[1])


@kernel
def detail_sizes(plane: np.ndarray, smooth: np.ndarray, cell: int) -> np.ndarray:
    """[kind, row, column]: root mean squares of four gradients, and of bright and dark detail."""
    rows, columns = plane.shape
    sizes = np.empty((6, -(-rows // cell), -(-columns // cell)), np.float32)
    sums = np.empty((6, columns), np.float32)
    near = np.empty((3, columns + 2), np.float32)
    diagonal, detail, zero = np.float32(0.5), np.float32(4), np.float32(0)
    for i in range(sizes.shape[1]):
        top, bottom = i * cell, min((i + 1) * cell, rows)
        sums[:] = 0
        for row in range(top, bottom):
            for line in range(3):
                source = plane[min(max(row + line - 1, 0), rows - 1)]
                for x in range(columns):
                    near[line, x + 1] = source[x]
                near[line, 0], near[line, columns + 1] = source[0], source[columns - 1]
            for x in range(columns):
                sums[0, x] += (near[1, x + 2] - near[1, x]) ** 2
                sums[1, x] += (near[2, x + 1] - near[0, x + 1]) ** 2
            for x in range(columns):
                sums[2, x] += diagonal * (near[2, x + 2] - near[0, x]) ** 2
                sums[3, x] += diagonal * (near[2, x] - near[0, x + 2]) ** 2
            for x in range(columns):
                fine = detail * (plane[row, x] - smooth[row, x])
                sums[4, x] += fine * fine if fine > zero else zero
                sums[5, x] += fine * fine if fine < zero else zero
        for kind in range(6):
            for j in range(sizes.shape[2]):
                left, right, total = j * cell, min((j + 1) * cell, columns), zero
                for x in range(np.uint64(left), np.uint64(right)):
                    total += sums[kind, x]
                sizes[kind, i, j] = np.sqrt(total / np.float32((bottom - top) * (right - left)))
    return sizes
