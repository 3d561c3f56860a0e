"""The run of a sequence with the highest sum, by Kadane's method."""

import numpy as np

from fieldscan.jit import kernel


def best_run(gains: np.ndarray) -> tuple[int, int]:
    """The start and stop of the best run, which has at least one piece."""
    return best_runs(gains.astype(float), np.zeros(len(gains), bool))[0][:2]


@kernel
def best_runs(gains: np.ndarray, spoilt: np.ndarray) -> list[tuple[int, int, float]]:
    """The start, stop and sum of the best run in each stretch of pieces that are not spoilt."""
    runs = []
    start, total, best = 0, 0.0, (0, 0, -np.inf)
    for piece in range(len(gains) + 1):
        if piece == len(gains) or spoilt[piece]:
            if best[1]:
                runs.append(best)
            start, total, best = piece + 1, 0.0, (0, 0, -np.inf)
            continue
        if total < 0:
            start, total = piece, 0.0
        total += gains[piece]
        if total > best[2]:
            best = (start, piece + 1, total)
    return runs
