"""Campillo's likelihood ratio for a jump, in the level, with the filter in its steady state.

The level's differences are an autoregression, so the height at which it stands does not matter.
A jump's signature in the innovations is then the whitening filter itself, and the score of each
onset is a fixed weighting of the latest differences.
"""

from collections.abc import Sequence

import numpy as np

from fieldscan.monitor.strip import autoregression
from fieldscan.monitor.strip.alarms import Alarm
from fieldscan.monitor.strip.charts import Found, Words
from fieldscan.monitor.strip.history import GLITCH, Deviations, windows
from fieldscan.monitor.strip.records import AGES, Law, Spread

# A jump counts once it has lasted so many columns, which a single thick thread does not.
_GUARD = 12
# The filter assumes measurement noise that adds this many times the differences' own variance. A
# weave is so predictable that a jump would otherwise be judged by its first column alone.
_NOISE = 3.0
# Outliers begin a jump if the column after them keeps this share of their height.
_LASTING = 1 / 3
_SPAN = 2 * AGES - 1


def weights(covariance: Sequence[float]) -> np.ndarray:
    """Column k takes the latest differences to the standard score of a jump k columns ago."""
    taps = autoregression.whitening(covariance)[-1]
    signature, result = taps[::-1], np.zeros((_SPAN, AGES))
    for age in range(AGES):
        part = signature[: age + 1]
        result[AGES - 1 - age :, age] = np.convolve(part / np.linalg.norm(part), taps)
    return result


def learn_jumps(sequences: Sequence[np.ndarray], floor: float) -> Law | None:
    """From stretches of a good series without glitches; None if they are too short."""
    steps = [np.diff(values[GLITCH:]) for values in sequences if len(values) > _SPAN + AGES]
    if not steps:
        return None
    covariance = np.array(autoregression.autocovariance(steps, AGES - 1, floor))
    covariance[:2] += _NOISE * covariance[0] * np.array([1, -0.5])
    taps = weights(covariance.tolist())
    scores = np.vstack([windows(each, _SPAN, len(each) - _SPAN + 1) @ taps for each in steps])
    looks = [len(scores) / (1 + age) for age in range(AGES)]
    return autoregression.measured_law(tuple(covariance.tolist()), list(scores.T), looks)


def _drop_glitches(values: np.ndarray, raw: np.ndarray, outlying: np.ndarray, first: int) -> None:
    """Make a gap of each run of outliers after which, from `first` on, the level is back.

    No stand-in would do: a smooth surface is so predictable that its error is a jump in itself.
    """
    edges = np.diff(outlying, prepend=0)
    for start, stop in zip(np.flatnonzero(edges > 0), np.flatnonzero(edges < 0), strict=False):
        if start and stop >= first:
            moves = np.abs(raw[start : stop + 1] - raw[start - 1])
            if moves[-1] < _LASTING * moves.max():
                values[start:stop] = np.nan


class JumpChart:
    """Chart the best onset's score: the signed root of twice the log likelihood ratio.

    Parameters
    ----------
    words, rate
        As for a `Chart`.
    law, spread
        From `learn_jumps`, and of the same series.
    """

    def __init__(self, words: Words, law: Law, spread: Spread, rate: float) -> None:
        self._words, self._rows = words, spread.rows
        self._weights = weights(law.covariance)
        self._limits = autoregression.limits(law, rate / AGES)
        self.restart()

    def restart(self) -> None:
        """Forget the past, which the coming columns do not continue."""
        # Of the latest columns present: number, value, raw value, whether an outlier, shortfall.
        self._history = np.empty((5, 0))
        self._last_high, self._seen = -_SPAN, 0

    def push(self, series: Deviations) -> Found:
        """Take the next columns, of which there is at least one."""
        count, old = len(series.values), self._history.shape[1]
        # After a gap, the first few values may still be the medians of what came before it.
        values = np.where(self._seen + np.arange(count) < GLITCH, np.nan, series.values)
        new = [series.columns, values, series.raw, series.values != series.raw, series.shortfall]
        columns, values, raw, glitched, shortfall = history = np.hstack([self._history, new])
        _drop_glitches(values, raw, glitched, old)
        self._history = history[:, -_SPAN:]
        scores = windows(np.diff(values, prepend=np.nan), _SPAN, count) @ self._weights
        # At worst, the variance grows as the rows fall.
        scores /= np.sqrt(1 + self._rows * windows(shortfall, _SPAN + 1, count).max(axis=1))[
            :, None
        ]
        ages, places = np.abs(scores).argmax(axis=1), np.arange(count)
        statistics, alarms = scores[places, ages] / self._limits[ages] * (ages >= _GUARD), []
        statistics[glitched[old:] > 0] = np.nan  # what these are shows only after them
        for index in np.flatnonzero(np.abs(statistics) >= 1).tolist():
            # Until a jump has left the filter, it shows at other onsets too, with either sign.
            if self._seen + index - self._last_high > AGES:
                start = old + index - int(ages[index])
                while start > max(old + index - _SPAN, 0) and glitched[start - 1]:
                    start -= 1
                detail = self._words[int(statistics[index] > 0)]
                alarms.append(Alarm(int(columns[old + index]), int(columns[start]), "jump", detail))
            self._last_high = self._seen + index
        self._seen += count
        return statistics, alarms
