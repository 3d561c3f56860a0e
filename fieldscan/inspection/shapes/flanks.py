"""A line against its flanks, and a spot against a ring. Lines run down the first axis."""

import numpy as np

from fieldscan.jit import strict_kernel

# A line is judged over stretches, one of which starts every so many sites.
PIECE = 8
# Each flank is the three sites up to this far from the line, which leaves it room to be thick.
REACH = 5
# One site counts for no more deviations than this, so that specks do not steer the beam.
_MOST = 12.0
# A line's contrast varies along it also by where the path meets it, so that counts for this share.
_ALONG = 0.25
# Twelve sites on a circle of radius about four.
_RING = np.array(
    [(y, x) for y, x in np.ndindex(9, 9) if {abs(y - 4), abs(x - 4)} in ({0, 4}, {2, 3})]
)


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
    values: np.ndarray,
    along: np.ndarray,
    side: np.ndarray,
    across: int,
    sign: int,
    floor: float,
    window: int,
) -> np.ndarray:
    """[stretch, :] of a path: its intensity over its noise, then its place and direction.

    The noise is that of the flanks, and part of that of the contrast along the stretch. The place
    is the row and column as shares of the image; the direction, cosine and sine of twice the angle.
    """
    sums = np.zeros((len(along) + 1, 2))
    for site in range(len(along)):
        difference, variance = np.float32(np.nan), np.float32(0)
        if REACH <= side[site] < values.shape[1] - REACH:
            line = values[along[site]]
            difference, variance = _against_flanks(line, side[site] - REACH, np.float32(floor))
        known = np.isfinite(difference)
        sums[site + 1, 0] = sums[site, 0] + (sign * difference if known else 0.0)
        sums[site + 1, 1] = sums[site, 1] + (
            variance + _ALONG * float(difference) ** 2 if known else 0.0
        )
    found = np.empty((max((len(along) - window) // PIECE + 1, 0), 5), np.float32)
    for stretch in range(len(found)):
        first, middle = stretch * PIECE, stretch * PIECE + window // 2
        intensity = (sums[first + window, 0] - sums[first, 0]) / window
        noise = (sums[first + window, 1] - sums[first, 1]) / window - _ALONG * intensity**2
        angle = np.arctan2(side[first + window - 1] - side[first], window - 1)
        angle = np.pi / 2 - angle if across else angle
        found[stretch, 0] = max(intensity, 0.0) / np.sqrt(max(noise, floor**2))
        found[stretch, 2 - across] = along[middle] / values.shape[0]
        found[stretch, 1 + across] = side[middle] / values.shape[1]
        found[stretch, 3], found[stretch, 4] = np.cos(2 * angle), np.sin(2 * angle)
    return found


def ring_contrast(values: np.ndarray, floor: float) -> np.ndarray:
    """Like `flank_contrast`, in deviations of the ring about each site."""
    contrast, (rows, columns) = np.zeros(values.shape, np.float32), np.subtract(values.shape, 8)
    if min(rows, columns) > 0:
        centres = values[4:-4, 4:-4]
        mean, square = np.zeros((2, rows, columns), np.float32)
        for y, x in _RING:
            difference = centres - values[y : y + rows, x : x + columns]
            mean += difference
            square += difference * difference
        mean /= len(_RING)
        variance = np.maximum(square - len(_RING) * mean * mean, 0) / (len(_RING) - 1)
        contrast[4:-4, 4:-4] = np.nan_to_num(mean / np.sqrt(variance + np.float32(floor) ** 2))
    return contrast
