"""When a chart raises an alarm, and what the alarm says."""

from dataclasses import dataclass

import numpy as np

from fieldscan.monitor.strip.records import WINDOWS

# An alarm stands until its chart is back within this share of the limits.
REARM = 0.6
# A standing alarm is raised again when the change has grown by this factor.
_ESCALATION = 4.0
# The size of a change is that which it reaches within this many columns of its alarm.
_SETTLING = 8
# The weight, in columns, of the good images when an onset is placed.
_ANCHOR = 8


@dataclass(frozen=True)
class Alarm:
    """A change in a strip. Columns count from 0 at the first one pushed.

    Attributes
    ----------
    column
        Where the alarm was raised.
    onset
        Where the change is estimated to have started.
    method
        The chart that raised it.
    detail
        What changed, such as "darker", "rougher" or "rows 8-15 darker".
    """

    column: int
    onset: int
    method: str
    detail: str


class Latch:
    """One alarm for a lasting change, and another if it reverses or grows far worse.

    Parameters
    ----------
    lengths
        The columns that each of a chart's scores spans.
    """

    def __init__(self, lengths: np.ndarray) -> None:
        self._lengths = lengths
        self.sign = 0  # of the alarm that stands
        self._age, self._calm, self._size = 0, 0, 1.0

    def step(self, scores: np.ndarray, farthest: float, size: float) -> bool:
        """Take a column, and tell whether it raises an alarm, whose direction is then `sign`.

        Parameters
        ----------
        scores, farthest
            Over their limits; and the one that is farthest out.
        size
            The present deviation, unclipped, in limits of a sudden change.
        """
        self._age += 1
        if not self.sign:
            return abs(farthest) >= 1 and self._raise(1 if farthest > 0 else -1, size)
        # A score that reaches back before the alarm still tells of what came earlier.
        if (self.sign * scores[self._lengths <= max(self._age, self._lengths[0])] <= -1).any():
            return self._raise(-self.sign, size)
        self._calm = 0 if abs(farthest) >= REARM else self._calm + 1
        if abs(farthest) < REARM and self._calm + self._lengths[-1] > WINDOWS[-1]:
            self.sign = 0  # a chart with a short memory has waited as long as the running means
        elif self._age <= _SETTLING:
            self._size = max(self._size, self.sign * size)
        elif self.sign * size >= _ESCALATION * self._size:
            return self._raise(self.sign, size)
        return False

    def _raise(self, sign: int, size: float) -> bool:
        self.sign, self._age, self._calm, self._size = sign, 0, 0, max(sign * size, 1.0)
        return True


def farthest(scores: np.ndarray) -> np.ndarray:
    """Along the first axis, the score that is farthest from zero; NaN only if all are."""
    highest, lowest = np.fmax.reduce(scores), np.fmin.reduce(scores)
    return np.copysign(np.maximum(highest, -lowest), highest + lowest)


def onset(deviations: np.ndarray) -> int:
    """The start of the step or ramp, lasting to the end, that fits best by least squares."""
    total = len(deviations) + _ANCHOR
    centred = deviations[::-1] - deviations.sum() / total
    length = np.arange(1.0, len(deviations) + 1)
    step, heights = np.cumsum(centred), np.cumsum(length)
    step_gain = step**2 / (length - length**2 / total)
    ramp_gain = np.cumsum(step) ** 2 / (np.cumsum(length**2) - heights**2 / total)
    return len(deviations) - 1 - int(np.maximum(step_gain, ramp_gain).argmax())


def name_rows(rows: np.ndarray) -> str:
    """Such as "row 3", or "rows 20-22 40", for ascending rows."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    names = [f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return ("row " if len(rows) == 1 else "rows ") + " ".join(names)
