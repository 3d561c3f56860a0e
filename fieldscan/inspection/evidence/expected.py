"""Edges and print that good images show too count for little."""

from dataclasses import replace

import numpy as np

from fieldscan.inspection.evidence.borders import frame_depth
from fieldscan.inspection.evidence.whitening import Evidence
from fieldscan.inspection.resampling import cell_means, enlarge

# A silent cell is credited with a peak of this many deviations.
_LEAST_PEAK = 0.5
# The novelty that is usual near the frame is learnt to this depth.
_FRAME_CELLS = 4


def log_peaks(evidence: Evidence, cell: int, grid: tuple[int, ...]) -> np.ndarray:
    """The log of the largest size of the evidence in each cell of a grid."""
    peaks = np.abs(evidence.values)
    if cell < evidence.cell:
        peaks = enlarge(peaks, evidence.cell // cell, grid)
    else:
        sites = cell // evidence.cell
        for axis in (0, 1):
            peaks = np.maximum.reduceat(peaks, np.arange(0, peaks.shape[axis], sites), axis)
    return np.log(peaks + np.float32(_LEAST_PEAK))


def inner_log_peaks(evidence: Evidence, cell: int, grid: tuple[int, ...]) -> np.ndarray:
    """NaN near the frame, whose influence is learnt by its distance and not by its look."""
    rim = -(-frame_depth(evidence.cell) * evidence.cell // cell)
    logs = np.full(grid, np.nan, np.float32)
    logs[rim:-rim, rim:-rim] = log_peaks(evidence, cell, grid)[rim:-rim, rim:-rim]
    return logs


def weigh(evidence: Evidence, z_weights: np.ndarray, cell: int) -> Evidence:
    if cell < evidence.cell:
        weights = cell_means(z_weights, evidence.cell // cell)
    else:
        weights = enlarge(z_weights, cell // evidence.cell, evidence.values.shape)
    weight = evidence.weight * float(z_weights.mean())
    return replace(evidence, values=evidence.values * weights, weight=weight)


def frame_peaks(novelty: np.ndarray) -> np.ndarray:
    """Like `borders.frame_spreads`, but of each line's peak, as an edge strays only in places."""
    peaks = np.ones((2, 4, _FRAME_CELLS))
    rows, columns = novelty.max(axis=1), novelty.max(axis=0)
    for side, lines in enumerate((rows, rows[::-1], columns, columns[::-1])):
        reach = min(_FRAME_CELLS, len(lines) // 3)
        peaks[0, side, :reach] = lines[:reach]
        peaks[1, side] = np.median(lines[reach : len(lines) - reach])
    return peaks.reshape(8, -1)
