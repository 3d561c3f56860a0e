"""Find the good images that are copies or near copies of each other, by phase correlation.

The phases of a spectrum ignore exposure and contrast, and give a weave no more say than the noise,
which no two pictures share. A copy may be turned or mirrored.
"""

import hashlib
from functools import reduce
from typing import Any

import numpy as np
import scipy
from scipy import fft

# Good images are scored in this many groups, each by what was learnt from the others.
FOLDS = 10
# An image is known again by about so many of its rows and columns.
_DIGEST_SIDE = 1024
# Squares of this side are compared, up to this frequency: compression spoils the rest.
_SIDE, _HIGHEST = 64, 0.3
# Copies differ by at most this share of what different images do, or by this much at all.
_NEAR, _SAME = 0.5, 0.02
# Frames of one burst may be shifted. Each is compared at every shift with so many before it.
_NEIGHBOURS = 64
# Two pictures show the same grain if they overlap this many times as well as most pairs do.
_SAME_GRAIN = 2.0


def pixel_digest(pixels: Any) -> str:
    """Tells an image again under any name, and in any lossless format."""
    stride = max(pixels.shape[:2]) // (2 * _DIGEST_SIDE) + 1
    values = np.ascontiguousarray(pixels[::stride, ::stride], np.float32)
    return hashlib.sha256(repr(pixels.shape).encode() + values.tobytes()).hexdigest()[:16]


def thinned(image: Any, stride: int) -> np.ndarray:
    """Every so many pixels, counted from each corner, so that a turned copy keeps the same ones."""
    for _ in range(2 if stride > 1 else 0):
        half = len(image) // 2
        ends = image[:half:stride], image[: -half - 1 : -stride][::-1]
        image = np.concatenate(ends).swapaxes(0, 1)
    return np.asarray(image)


def signature(grey: np.ndarray) -> np.ndarray:
    """The phases of four squares of an image, as a pattern of unit length that turns with it."""
    rows, columns = map(_two_places, grey.shape)
    pattern = np.block([[_phases(grey[y, x]) for x in columns] for y in rows])
    return (pattern / max(float(np.linalg.norm(pattern)), 1e-9)).astype(np.float32)


def _two_places(size: int) -> tuple[slice, slice]:
    start, side = max(size // 3 - _SIDE // 2, 0), min(size, _SIDE)
    return slice(start, start + side), slice(size - start - side, size - start)


def _phases(square: np.ndarray) -> np.ndarray:
    known = np.isfinite(square)
    if not known.any() or np.ptp(square[known]) == 0:
        return np.zeros(square.shape)
    centred = np.where(known, square - square[known].mean(dtype=float), 0)
    spectrum = fft.rfft2(centred * np.outer(*map(np.hanning, square.shape)))
    band = np.hypot(fft.fftfreq(len(square))[:, None], fft.rfftfreq(square.shape[1])) < _HIGHEST
    return fft.irfft2(band * spectrum / np.maximum(np.abs(spectrum), 1e-300), square.shape)


def _turned(signatures: list[np.ndarray], turn: int) -> np.ndarray:
    """The patterns in one of their eight turns and mirrorings, filled up to one size."""
    patterns = np.zeros((len(signatures), 2 * _SIDE, 2 * _SIDE), np.float32)
    for pattern, given in zip(patterns, signatures, strict=True):
        turned = np.rot90(given.T if turn >= 4 else given, turn)
        pattern[: turned.shape[0], : turned.shape[1]] = turned
    return patterns


def group_images(signatures: list[np.ndarray]) -> tuple[list[int], list[int]]:
    """For each image, the index of the first that it is a copy of, or its own; and its fold."""
    patterns = _turned(signatures, 0)
    flat = patterns.reshape(len(patterns), -1)
    turns = (_turned(signatures, turn).reshape(flat.shape) for turn in range(8))
    unlike = 1 - reduce(np.maximum, (flat @ turned.T for turned in turns))
    spectra, shifted = fft.rfft2(patterns), np.full_like(unlike, np.inf)
    for index in range(1, len(patterns)):
        before = slice(max(index - _NEIGHBOURS, 0), index)
        overlaps = fft.irfft2(spectra[before] * spectra[index].conj())
        shifted[index, before] = 1 - overlaps.max(axis=(1, 2))
    # Print makes different parts alike too, so the limit follows what is usual here.
    compared = shifted[np.isfinite(shifted)]
    limit = max(_NEAR * float(np.quantile(compared, 0.75)), _SAME) if compared.size else _SAME
    groups = scipy.sparse.csgraph.connected_components(
        np.minimum(unlike, shifted) < limit, directed=False
    )[1]
    firsts = np.unique(groups, return_index=True)[1][groups]
    return firsts.tolist(), _folds(firsts, 1 - shifted)


def _folds(firsts: np.ndarray, overlaps: np.ndarray) -> list[int]:
    """Pictures of one specimen share a fold, or they would vouch for each other."""
    groups, compared = firsts.copy(), overlaps[np.isfinite(overlaps)]
    pairs = np.argwhere(overlaps > _SAME_GRAIN * (np.median(compared) if compared.size else 1))
    for pair in sorted(pairs, key=lambda pair: -overlaps[pair[0], pair[1]]):
        joined = np.isin(groups, groups[pair])
        if joined.sum() <= 2 * len(groups) / FOLDS:
            groups[joined] = groups[pair].min()
    folds, sizes = np.zeros_like(groups), np.zeros(FOLDS, int)
    for group in np.unique(groups):
        folds[groups == group] = fold = sizes.argmin()
        sizes[fold] += np.count_nonzero(groups == group)
    return folds.tolist()
