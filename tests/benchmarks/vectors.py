"""Time the two hand-vectorised kernels that numpy has a form of, beside that form.

Run from the top of the checkout: python -m tests.benchmarks.vectors
"""

import timeit
from functools import partial

import numpy as np

from fieldscan.inspection.evidence.stripes import _mean_thirds
from fieldscan.inspection.resampling import _transpose
from fieldscan.models.lanes import aligned


def seconds(job):
    return min(timeit.repeat(job, number=20, repeat=5))


def sums_of_thirds(values):
    sizes = enumerate(values.shape)
    return [np.add.reduceat(values, np.arange(3) * size // 3, axis) for axis, size in sizes]


if __name__ == "__main__":
    for rows, columns in ((256, 512), (768, 768), (1024, 1024)):
        values = np.random.default_rng(0).random((rows, columns), np.float32)
        turned, thirds = aligned(columns, rows), (aligned(3, columns), aligned(3, rows))
        pairs = {
            "transpose": (
                partial(np.copyto, turned, values.T),
                partial(_transpose, values, turned),
            ),
            "means": (partial(sums_of_thirds, values), partial(_mean_thirds, values, *thirds)),
        }
        for name, (library, ours) in pairs.items():
            print(
                f"{rows} x {columns}, {name}: numpy takes {seconds(library) / seconds(ours):.1f} x"
            )
