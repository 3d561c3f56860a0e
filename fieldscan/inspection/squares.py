"""Dilation, erosion and the median by a square. scipy's filters give the same, far more slowly."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def dilate(values: np.ndarray, side: int) -> np.ndarray:
    """The greatest value in the square of this odd side about each site, within the plane."""
    return _extreme(values, side, np.maximum)


def erode(values: np.ndarray, side: int) -> np.ndarray:
    """Like `dilate`, for the least value."""
    return _extreme(values, side, np.minimum)


def medians(values: np.ndarray, side: int) -> np.ndarray:
    """Like `dilate`, for the median, and with the plane mirrored. It copies every square."""
    squares = sliding_window_view(np.pad(values, side // 2, "symmetric"), (side, side))
    return np.sort(squares.reshape(*values.shape, -1))[..., side**2 // 2].copy()


def _extreme(values: np.ndarray, side: int, pick: np.ufunc) -> np.ndarray:
    """Each pass about doubles the reach."""
    for _ in range(2):
        reach = 0
        while step := min(reach + 1, side // 2 - reach):
            wider = values.copy("K")
            pick(values[step:], values[:-step], out=wider[step:])
            pick(wider[:-step], values[step:], out=wider[:-step])
            values, reach = wider, reach + step
        values = values.T
    return values
