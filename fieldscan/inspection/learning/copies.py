"""Find the good images that are copies or near copies of each other."""

import numpy as np
from scipy import fft
from scipy.sparse.csgraph import connected_components

from fieldscan.inspection.resampling import soften

_SIDE = 96
# Copies differ by at most this share of what different images do, or by this much at all.
_NEAR, _SAME = 0.4, 0.02
# Frames of one burst may be shifted. Each is compared at every shift with so many before it.
_NEIGHBOURS = 16


def signature(grey: np.ndarray) -> np.ndarray:
    """The sign of the fine detail in the middle of an image, which no two parts share."""
    top, left = (max(size - _SIDE, 0) // 2 for size in grey.shape)
    middle = np.ascontiguousarray(grey[top : top + _SIDE, left : left + _SIDE])
    smooth = soften(middle)
    signs = np.zeros((_SIDE, _SIDE), np.int8)
    signs[: len(middle), : middle.shape[1]] = np.nan_to_num(np.sign(smooth - soften(smooth)))
    return signs


def group_copies(signatures: list[np.ndarray]) -> list[int]:
    """For each image, the index of the first image that it is a copy of, or its own."""
    signs = np.array(signatures, np.float32)
    signs /= np.maximum(np.linalg.norm(signs, axis=(1, 2), keepdims=True), 1)
    flat = signs.reshape(len(signs), -1)
    unlike = 1 - flat @ flat.T
    spectra, shifted = fft.rfft2(signs), np.full_like(unlike, np.inf)
    for index in range(1, len(signs)):
        before = slice(max(index - _NEIGHBOURS, 0), index)
        overlaps = fft.irfft2(spectra[before] * spectra[index].conj())
        shifted[index, before] = 1 - overlaps.max(axis=(1, 2))
    # Print and weave make different parts alike too, so the limit follows what is usual here.
    compared = shifted[np.isfinite(shifted)]
    limit = max(_NEAR * float(np.quantile(compared, 0.75)), _SAME) if compared.size else _SAME
    groups = connected_components(np.minimum(unlike, shifted) < limit, directed=False)[1]
    return np.unique(groups, return_index=True)[1][groups].tolist()
