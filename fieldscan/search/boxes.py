"""Wide, faint patches: rectangles of many sizes, each tested at every place."""

from dataclasses import dataclass

import numpy as np

from fieldscan.jit import kernel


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
        sums = _extreme_sums(_integral(evidence), heights, widths)
        return (sums - slack * variances) / np.sqrt(variances)

    def costs(self, shape: tuple[int, ...]) -> np.ndarray:
        """[height, width]: the log of the number of distinct places, as each size's prior cost."""
        heights, widths = self.fitted(shape)
        return np.log(np.outer(2 * shape[0] / heights - 1, 2 * shape[1] / widths - 1))

    def locate(self, evidence: np.ndarray, down: int, across: int) -> tuple[slice, slice]:
        """The box with the highest sum, among those whose sides have these indices."""
        heights, widths = self.fitted(evidence.shape)
        height, width = heights[down], widths[across]
        strips = _integral(evidence)
        strips = strips[height:] - strips[:-height]
        sums = strips[:, width:] - strips[:, :-width]
        top, left = np.unravel_index(sums.argmax(), sums.shape)
        return slice(top, top + height), slice(left, left + width)


def _integral(values: np.ndarray) -> np.ndarray:
    sums = np.zeros((values.shape[0] + 1, values.shape[1] + 1), np.float32)
    sums[1:, 1:] = values.cumsum(axis=0).cumsum(axis=1)
    return sums


@kernel
def _extreme_sums(integral: np.ndarray, heights: np.ndarray, widths: np.ndarray) -> np.ndarray:
    rows, columns = integral.shape
    extremes = np.zeros((2, len(heights), len(widths)))
    strip = np.empty(columns, np.float32)
    # Kept per column and reduced at the end, because elementwise maxima vectorise.
    low = np.empty((len(widths), columns), np.float32)
    high = np.empty_like(low)
    for i, height in enumerate(heights):
        low[:], high[:] = 0, 0
        for top in range(rows - height):
            for column in range(columns):
                strip[column] = integral[top + height, column] - integral[top, column]
            for j, width in enumerate(widths):
                for left in range(np.uint64(columns - width)):
                    total = strip[left + np.uint64(width)] - strip[left]
                    low[j, left] = total if total < low[j, left] else low[j, left]
                    high[j, left] = total if total > high[j, left] else high[j, left]
        for j in range(len(widths)):
            extremes[0, i, j], extremes[1, i, j] = -low[j].min(), high[j].max()
    return extremes
