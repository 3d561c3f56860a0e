"""Autoregressions of a sequence, and limits for the scores that are built on them."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import ndtri, stdtrit

from fieldscan.monitor.strip.records import LEAST_FREEDOM, Law

# Added to the variance, as a share of it, so that noise-free patterns can be solved.
_RIDGE = 1e-3


def autocovariance(sequences: Iterable[np.ndarray], order: int, floor: float) -> tuple[float, ...]:
    """Of zero-mean sequences in which NaN is missing, with `floor` of white noise added."""
    sums, count = np.zeros(order + 1), 0
    for sequence in sequences:
        count += int(np.isfinite(sequence).sum())
        values = np.nan_to_num(sequence)
        sums += np.correlate(np.append(values, np.zeros(order)), values, "valid")
    sums /= max(count, 1)
    sums[0] += _RIDGE * sums[0] + floor
    return tuple(sums.tolist())


def whitening(covariance: Sequence[float]) -> np.ndarray:
    """Row k takes the first k + 1 values of a sequence to the last one's standard innovation.

    The last row is the steady state of the sequence's Kalman filter.
    """
    lags = np.arange(len(covariance))
    return np.tril(
        np.linalg.inv(np.linalg.cholesky(np.array(covariance)[abs(lags - lags[:, None])]))
    )


def measured_law(
    covariance: tuple[float, ...], scores: Sequence[np.ndarray], looks: Sequence[float]
) -> Law:
    """Describe each shape's scores on good images, which amount to so many independent `looks`.

    Student's law with n degrees of freedom has an excess kurtosis of 6 / (n - 4). The error of
    the measured variance widens the tails further.
    """
    rows = []
    for values, count in zip(scores, looks, strict=True):
        squares = np.square(values[np.isfinite(values)])
        # A pattern without noise scores next to nothing, and then the model's own law is safe.
        if (variance := float(squares.mean())) < _RIDGE:
            rows.append((1.0, max(count, LEAST_FREEDOM), 1.0))
            continue
        excess = max(float(np.mean(squares**2)) / variance**2 - 3, 0)
        freedom = max(1 / (excess / (6 + 4 * excess) + 1 / count), LEAST_FREEDOM)
        rows.append((variance**0.5, freedom, math.sqrt(squares.max()) / math.log1p(count)))
    return Law(covariance, *(tuple(column) for column in np.transpose(rows).tolist()))


def limits(law: Law, chance: float) -> np.ndarray:
    """For each shape, the size that its score passes with this chance.

    One odd place in the good images would make Student's limit boundless, so the tail is taken to
    be no heavier than an exponential one, and no lighter than a Gaussian one.
    """
    freedom, chance = np.array(law.freedom), min(chance, 0.01)
    student = -stdtrit(freedom, chance / 2) * np.sqrt(1 - 2 / freedom) * law.deviation
    limit = np.minimum(student, -math.log(chance) * np.array(law.tail))
    return np.maximum(limit, -ndtri(chance / 2) * np.array(law.deviation))
