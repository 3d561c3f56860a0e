"""The trade between delay and false alarms, from simulated records of any statistic."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError


@dataclass(frozen=True, eq=False)
class DelayCurve:
    """What each of a rising series of thresholds gives.

    Attributes
    ----------
    threshold : array
    mean_run : array
        The mean number of steps to a false alarm: steps watched, over alarms raised.
    delay : array
        The mean number of steps from the onset to the next alarm, or to the end of the record.
    """

    threshold: np.ndarray
    mean_run: np.ndarray
    delay: np.ndarray

    def at(self, mean_run: float) -> tuple[float, float]:
        """The lowest threshold that gives this mean run, and its delay."""
        index = np.searchsorted(self.mean_run, mean_run)
        if index == len(self.mean_run):
            raise FieldscanError(
                f"these records show mean runs up to {self.mean_run[-1]:.0f}: simulate more of them"
            )
        return float(self.threshold[index]), float(self.delay[index])


def delay_curve(clean: ArrayLike, changed: ArrayLike, onset: int) -> DelayCurve:
    """Try as a threshold the peak of each clean record.

    Parameters
    ----------
    clean, changed : (records, steps) array
        A statistic that alarms when high, without the change and with it. NaN raises no alarm.
    onset
        The first changed step.
    """
    quiet, loud = np.asarray(clean, dtype=float), np.asarray(changed, dtype=float)
    if quiet.ndim != 2 or loud.ndim != 2 or not 0 <= onset < loud.shape[1]:
        raise FieldscanError("statistics must have shape (records, steps), and reach the onset")
    quiet, loud = (np.fmax.accumulate(paths, axis=1) for paths in (quiet, loud[:, onset:]))
    thresholds = np.unique(quiet[:, -1][np.isfinite(quiet[:, -1])])
    if not thresholds.size:
        raise FieldscanError("the clean records hold no statistic")
    alarms = np.array([np.sum(quiet[:, -1] >= threshold) for threshold in thresholds])
    calm = np.array([np.sum(~(quiet >= threshold)) for threshold in thresholds])
    delays = np.array([np.sum(~(loud >= threshold)) for threshold in thresholds]) / len(loud)
    return DelayCurve(thresholds, (calm + alarms) / alarms, delays)
