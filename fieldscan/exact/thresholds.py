"""Thresholds for a running statistic: by Monte Carlo, by Wald's bound, and rising."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.checks import check_count
from fieldscan.errors import FieldscanError
from fieldscan.models.statespace import Seed

Trial = Callable[[np.random.Generator], ArrayLike]

# Trials take milliseconds, so one dask task runs several to outweigh its overhead.
_TRIALS_PER_TASK = 25
# The spread given to columns at which the statistic never varies, so that it can be divided by.
_LEAST_SPREAD = 1e-9


def monte_carlo(trial: Trial, count: int, rng: Seed = None) -> np.ndarray:
    """Run a random trial `count` times on the current dask scheduler, and stack the results.

    Each trial gets a generator of its own, so the results do not depend on the scheduler.

    Parameters
    ----------
    trial : function from a numpy Generator to a number or an array
    count : int
    rng : seed or Generator, optional
    """
    import dask  # slow to import

    check_count("count", count)
    generators = np.random.default_rng(rng).spawn(count)
    tasks = [
        dask.delayed(_run_trials)(trial, generators[first : first + _TRIALS_PER_TASK])
        for first in range(0, count, _TRIALS_PER_TASK)
    ]
    return np.concatenate(dask.compute(*tasks))


def wald_threshold(false_alarm: float, changes: int = 1) -> float:
    """A threshold whose false-alarm rate is at most `false_alarm`, by Wald's inequality.

    It holds for a bank of `changes` fully known changes (by the union bound), however many
    columns there are. It does not hold when an intensity is estimated.
    """
    _check_rate(false_alarm)
    check_count("changes", changes)
    return 2 * (math.log(changes) - math.log(false_alarm))


def constant_threshold(clean: ArrayLike, false_alarm: float) -> float:
    """The threshold that a new clean field crosses with a chance of at most `false_alarm`.

    Parameters
    ----------
    clean : (fields, columns) or (fields,) array
        The running statistics of clean fields, or their peaks.
    false_alarm : float
    """
    _check_rate(false_alarm)
    peaks = np.sort(_as_runs(clean).max(axis=1))
    # A new peak is as likely to fall in any of the n + 1 gaps between n peaks. Rounding keeps
    # a product such as 0.29 * 100 from falling just short of a whole number.
    gaps_above = math.floor(round(false_alarm * (len(peaks) + 1), 9))
    if gaps_above == 0:
        raise FieldscanError(
            f"A false-alarm rate of {false_alarm} needs at least "
            f"{math.ceil(1 / false_alarm) - 1} clean fields, not {len(peaks)}."
        )
    return float(peaks[-min(gaps_above, len(peaks))])


def rising_boundary(clean: ArrayLike, false_alarm: float) -> np.ndarray:
    """A threshold for each column, with the same overall false-alarm rate as a constant one.

    The boundary lies a fixed number of standard deviations above the mean of the highest
    statistic so far. It is lower than `constant_threshold` at first, and higher at the end.

    Parameters
    ----------
    clean : (fields, columns) array
        The running statistics of clean fields.
    false_alarm : float
    """
    running = _as_runs(clean)
    if np.ndim(clean) != 2 or len(running) < 3:
        raise FieldscanError("A rising boundary needs every column of at least 3 clean fields.")
    highest = np.maximum.accumulate(np.maximum(running, 0.0), axis=1)
    centre, variance = highest.mean(axis=0), highest.var(axis=0)

    # Each field is measured against the mean and variance of the others, as a new field will be.
    # Against its own, it would look too ordinary, and the boundary would come out too low.
    shifts = (highest - centre) / (len(running) - 1)
    variances = len(running) * (variance / (len(running) - 1) - shifts**2)
    heights = (running - (centre - shifts)) / _rising_spread(variances)
    return centre + _rising_spread(variance) * constant_threshold(heights, false_alarm)


def _rising_spread(variances: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(np.sqrt(np.maximum(variances, _LEAST_SPREAD**2)), axis=-1)


def _run_trials(trial: Trial, generators: list[np.random.Generator]) -> np.ndarray:
    return np.array([trial(generator) for generator in generators])


def _check_rate(false_alarm: float) -> None:
    if not 0 < false_alarm < 1:
        raise FieldscanError(f"false_alarm must lie between 0 and 1, not {false_alarm}.")


def _as_runs(clean: ArrayLike) -> np.ndarray:
    runs = np.asarray(clean, dtype=float)
    if runs.ndim not in (1, 2) or runs.size == 0 or np.isnan(runs).any():
        raise FieldscanError("clean must hold the statistics of clean fields, a row for each.")
    return runs.reshape(len(runs), -1)
