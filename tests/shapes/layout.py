"""Between the search's order of sums, band by band, and plain [step, kind, row]."""

import numpy as np

from fieldscan.inspection.shapes.pieces import BAND_ROWS


def banded(sums):
    padded = np.pad(sums, [(0, 0), (0, 0), (0, -sums.shape[2] % BAND_ROWS)])
    return padded.reshape(*sums.shape[:2], -1, BAND_ROWS).swapaxes(1, 2).astype(np.float32, "C")


def plain(gains):
    steps, _, kinds, _ = gains.sums.shape
    sums = gains.sums.swapaxes(1, 2).reshape(steps, kinds, -1)
    assert not sums[..., gains.rows :].any()
    return sums[..., : gains.rows]
