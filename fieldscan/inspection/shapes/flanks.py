"""A line against its two flanks. Arrays here are indexed (along the scan, across it)."""

import numpy as np

from fieldscan.jit import strict_kernel

# A line is judged over stretches of `WINDOW` sites, one for each `PIECE`.
PIECE, WINDOW = 8, 32
# Each flank is the three sites up to this far from the line, which leaves it room to be thick.
REACH = 5
# One site counts for no more deviations than this, so that specks do not steer the beam.
_MOST = 12.0


@strict_kernel
def _against_flanks(line: np.ndarray, at: int, floor: np.float32) -> tuple[np.float32, np.float32]:
    """A site less the mean of its six neighbours in the flanks, and their variance."""
    centre = line[at + REACH]
    a, b, c = line[at] - centre, line[at + 1] - centre, line[at + 2] - centre
    d, e, f = line[at + 8] - centre, line[at + 9] - centre, line[at + 10] - centre
    mean = (a + b + c + d + e + f) * np.float32(1 / 6)
    a, b, c, d, e, f = a - mean, b - mean, c - mean, d - mean, e - mean, f - mean
    variance = (a * a + b * b + c * c + d * d + e * e + f * f) * np.float32(1 / 5)
    return -mean, variance + floor * floor


@strict_kernel
def flank_contrast(values: np.ndarray, floor: float) -> np.ndarray:
    """Each site's contrast in deviations of its flanks; zero at the frame and beside holes."""
    contrast = np.zeros(values.shape, np.float32)
    most, least = np.float32(_MOST), np.float32(floor)
    for along in range(len(values)):
        line, target = values[along], contrast[along, REACH:]
        for at in range(values.shape[1] - 2 * REACH):
            difference, variance = _against_flanks(line, at, least)
            ratio = difference / np.sqrt(variance)
            ratio = ratio if ratio == ratio else np.float32(0)
            ratio = most if ratio > most else ratio
            target[at] = -most if ratio < -most else ratio
    return contrast


@strict_kernel
def window_ratios(
    values: np.ndarray, along: np.ndarray, side: np.ndarray, across: int, sign: int, floor: float
) -> np.ndarray:
    """[stretch, :] of a path: its intensity over its noise, then its place and direction.

    The noise is that of the flanks and that of the contrast along the stretch. The place is the row
    and column as shares of the image, and the direction the cosine and sine of twice the angle.
    """
    sums = np.zeros((len(along) + 1, 2))
    for site in range(len(along)):
        difference, variance = np.float32(np.nan), np.float32(0)
        if REACH <= side[site] < values.shape[1] - REACH:
            line = values[along[site]]
            difference, variance = _against_flanks(line, side[site] - REACH, np.float32(floor))
        known = np.isfinite(difference)
        sums[site + 1, 0] = sums[site, 0] + (sign * difference if known else 0.0)
        sums[site + 1, 1] = sums[site, 1] + (variance + float(difference) ** 2 if known else 0.0)
    found = np.empty((max((len(along) - WINDOW) // PIECE + 1, 0), 5), np.float32)
    for stretch in range(len(found)):
        first, middle = stretch * PIECE, stretch * PIECE + WINDOW // 2
        intensity = (sums[first + WINDOW, 0] - sums[first, 0]) / WINDOW
        noise = (sums[first + WINDOW, 1] - sums[first, 1]) / WINDOW - intensity**2
        angle = np.arctan2(side[first + WINDOW - 1] - side[first], WINDOW - 1)
        angle = np.pi / 2 - angle if across else angle
        found[stretch, 0] = max(intensity, 0.0) / np.sqrt(max(noise, floor**2))
        found[stretch, 2 - across] = along[middle] / values.shape[0]
        found[stretch, 1 + across] = side[middle] / values.shape[1]
        found[stretch, 3], found[stretch, 4] = np.cos(2 * angle), np.sin(2 * angle)
    return found
