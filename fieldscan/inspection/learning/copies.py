"""Find the good images that are copies or near copies of each other, by phase correlation.

The phases of a spectrum ignore exposure and contrast, and give a weave no more say than the noise,
which no two pictures share.
"""

import numpy as np
import scipy
from scipy import fft

# Squares of this side are compared, up to this frequency: compression spoils the rest.
_SIDE, _HIGHEST = 64, 0.3
# Copies differ by at most this share of what different images do, or by this much at all.
_NEAR, _SAME = 0.5, 0.02
# Frames of one burst may be shifted. Each is compared at every shift with so many before it.
_NEIGHBOURS = 16


def signature(grey: np.ndarray) -> np.ndarray:
    """The phases of four squares of an image, as a pattern of unit length."""
    tops, lefts = ([max(size * n // 3 - _SIDE // 2, 0) for n in (1, 2)] for size in grey.shape)
    pattern = np.block([[_phases(grey[y : y + _SIDE, x : x + _SIDE]) for x in lefts] for y in tops])
    return (pattern / max(float(np.linalg.norm(pattern)), 1e-9)).astype(np.float32)


def _phases(square: np.ndarray) -> np.ndarray:
    known = np.isfinite(square)
    if not known.any() or np.ptp(square[known]) == 0:
        return np.zeros((_SIDE, _SIDE))
    centred = np.where(known, square - square[known].mean(dtype=float), 0)
    spectrum = fft.rfft2(centred * np.outer(*map(np.hanning, square.shape)), (_SIDE, _SIDE))
    band = np.hypot(fft.fftfreq(_SIDE)[:, None], fft.rfftfreq(_SIDE)) < _HIGHEST
    return fft.irfft2(band * spectrum / np.maximum(np.abs(spectrum), 1e-300))


def group_copies(signatures: list[np.ndarray]) -> list[int]:
    """For each image, the index of the first image that it is a copy of, or its own."""
    patterns = np.array(signatures)
    flat = patterns.reshape(len(patterns), -1)
    unlike = 1 - flat @ flat.T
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
    return np.unique(groups, return_index=True)[1][groups].tolist()
