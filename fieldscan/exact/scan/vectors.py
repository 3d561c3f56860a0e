"""Operations on short vectors, for which a call to BLAS would cost more than the work."""

import numpy as np

from fieldscan.jit import kernel


@kernel
def dot(first: np.ndarray, longer: np.ndarray) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * longer[index]
    return total


@kernel
def add_multiple(total: np.ndarray, factor: float, vector: np.ndarray) -> None:
    for index in range(len(total)):
        total[index] += factor * vector[index]


@kernel
def scale(vector: np.ndarray, factor: float) -> None:
    for index in range(len(vector)):
        vector[index] *= factor
