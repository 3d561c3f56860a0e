"""Wide, faint patches: rectangles of many sizes, each tested at every place."""

from dataclasses import dataclass

import numpy as np

from fieldscan.jit import strict_kernel
from fieldscan.models.lanes import (
    LANES,
    higher,
    highest,
    load,
    lower,
    lowest,
    numbered,
    repeated,
    where_above,
)


@dataclass(frozen=True)
class Boxes:
    """The rectangles whose height and width are among `sides`, or those of the field if less."""

    sides: tuple[int, ...]

    def fitted(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The heights and widths for a field of this shape."""
        return np.minimum(self.sides, shape[0]), np.minimum(self.sides, shape[1])

    def extremes(self, evidence: np.ndarray, stencil: np.ndarray, slack: float) -> np.ndarray:
        """[sign, height, width]: the most extreme t'z of each size, in its standard deviations.

        The variance t'Qt comes from the `stencil` of Q, scaled so that a site's variance is 1.
        What an intensity of `slack` would give, in standard errors of one site, is taken off.
        """
        heights, widths = self.fitted(evidence.shape)
        radius = len(stencil) // 2
        lags = np.abs(np.arange(-radius, radius + 1))
        down, across = (np.maximum(sides[:, None] - lags, 0) for sides in (heights, widths))
        variances = np.maximum(down @ stencil @ across.T / stencil[radius, radius], 1)
        sums = np.empty((2, len(heights), len(widths)))
        _extreme_sums(_integral(evidence, LANES), evidence.shape[1], heights, widths, sums)
        return (sums - slack * variances) / np.sqrt(variances)

    def costs(self, shape: tuple[int, ...]) -> np.ndarray:
        """[height, width]: the log of the number of distinct places, as each size's prior cost."""
        heights, widths = self.fitted(shape)
        return np.log(np.outer(2 * shape[0] / heights - 1, 2 * shape[1] / widths - 1))

    def locate(self, evidence: np.ndarray, down: int, across: int) -> tuple[slice, slice]:
        """The box with the highest sum, among those whose sides have these indices."""
        heights, widths = self.fitted(evidence.shape)
        height, width = heights[down], widths[across]
        strips = _integral(evidence, 0)
        strips = strips[height:] - strips[:-height]
        sums = strips[:, width:] - strips[:, :-width]
        top, left = np.unravel_index(sums.argmax(), sums.shape)
        return slice(top, top + height), slice(left, left + width)


def _integral(values: np.ndarray, spare_columns: int) -> np.ndarray:
    rows, columns = values.shape
    sums = np.zeros((rows + 1, columns + 1 + spare_columns), np.float32)
    sums[1:, 1 : columns + 1] = values.cumsum(axis=0).cumsum(axis=1)
    return sums


@strict_kernel
def _extreme_sums(
    integral: np.ndarray, columns: int, heights: np.ndarray, widths: np.ndarray, sums: np.ndarray
) -> None:
    """Fill `sums` [sign, height, width] with the most extreme sum of each size, or zero."""
    rows, stride = integral.shape
    for i in range(len(heights)):
        for j in range(len(widths)):
            low = high = repeated(0)
            down, across = heights[i] * stride, widths[j]
            for left in range(0, columns + 1 - across, LANES):
                for at in range(left, (rows - heights[i]) * stride, stride):
                    wide = load(integral, at + across + down) - load(integral, at + across)
                    box = wide - (load(integral, at + down) - load(integral, at))
                    box = where_above(numbered(), columns - across - left, 0, box)
                    low, high = lower(box, low), higher(box, high)
            sums[0, i, j], sums[1, i, j] = -lowest(low), highest(high)
