"""The run of a sequence with the highest sum."""

import numpy as np


def best_run(gains: np.ndarray) -> tuple[int, int]:
    """The start and stop of the best run, which has at least one piece."""
    sums = np.concatenate([[0], np.cumsum(gains, dtype=float)])
    stop = int(np.argmax(sums[1:] - np.minimum.accumulate(sums[:-1]))) + 1
    return int(np.argmin(sums[:stop])), stop
