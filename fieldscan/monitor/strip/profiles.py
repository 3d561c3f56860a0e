"""Rows whose level or texture has come to differ from that of their neighbours."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fieldscan.monitor.strip import autoregression
from fieldscan.monitor.strip.alarms import REARM, Alarm, name_rows
from fieldscan.monitor.strip.bands import LEAST_ROWS, Bands, Evidence
from fieldscan.monitor.strip.charts import Words
from fieldscan.monitor.strip.features import BLOCK
from fieldscan.monitor.strip.records import Law, Profiles

# A profile is the median of this many blocks, so a glitch or a short flaw does not show in it.
DEPTH = 5
# Rows from which a row is predicted: more than the period of a weave.
_ORDER = 16
# It takes this many stretches of good surface to tell a fixed pattern from chance.
_LEAST_STRETCHES = 4
# A taller pattern is not kept, so that model files stay small.
_TALLEST_PATTERN = 20_000
# No more bands than this are named at one block.
_MOST_BANDS = 16


def learn_profiles(stretches: Sequence[np.ndarray], floor: float, widest: int) -> Profiles | None:
    """From stretches of good surface, each of shape (blocks, rows); None if too few rows are there.

    `floor` is the least variance that a row is credited with, and `widest` the widest band to try.
    """
    groups = [
        [
            _median(blocks[start : start + DEPTH])
            for start in range(0, max(len(blocks) - DEPTH, 0) + 1, DEPTH)
        ]
        for blocks in stretches
        if len(blocks)
    ]
    law = _law([profile for group in groups for profile in group], floor, widest)
    if law is None:
        return None
    heights = {len(group[0]) for group in groups}
    if len(heights) > 1 or len(groups) < _LEAST_STRETCHES or max(heights) > _TALLEST_PATTERN:
        return Profiles(law, (), None)
    means = np.array([np.mean(group, axis=0) for group in groups])
    counts, total = np.isfinite(means).sum(axis=0), np.nansum(means, axis=0)
    # Each stretch is set against the pattern of the others, as a new one will be.
    others = (total - means) / np.where(counts > 1, counts - 1, np.nan)
    rest = _law(
        [each - other for group, other in zip(groups, others, strict=True) for each in group],
        floor,
        widest,
    )
    pattern = tuple(float(f"{value:.5g}") for value in total / np.maximum(counts, 1))
    return Profiles(law, pattern if rest else (), rest)


def _median(blocks: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """Row by row; NaN where any block has it."""
    ordered = list(blocks)
    for last in range(len(ordered) - 1, len(ordered) // 2 - 1, -1):
        for k in range(last):  # for so few, a bubble sort is far quicker than numpy's
            pair = ordered[k], ordered[k + 1]
            ordered[k : k + 2] = np.minimum(*pair), np.maximum(*pair)
    return ordered[len(ordered) // 2]


def _law(profiles: list[np.ndarray], floor: float, widest: int) -> Law | None:
    profiles = [each for each in profiles if np.isfinite(each).sum() >= LEAST_ROWS]
    if not profiles:
        return None
    order = min(_ORDER, max(map(len, profiles)) // 4)
    covariance = autoregression.autocovariance(map(_detrended, profiles), order, floor)
    bands = {rows: Bands(covariance, rows) for rows in set(map(len, profiles))}
    scores: dict[int, list[np.ndarray]] = {}
    for profile in profiles:
        each = bands[len(profile)]
        if evidence := each.evidence(profile):
            for width, values in zip(each.widths, each.scores(evidence), strict=True):
                gaps = np.convolve(np.isnan(profile), np.ones(width), "valid")
                scores.setdefault(width, []).append(values[gaps == 0])
    pooled = {width: np.concatenate(parts) for width, parts in scores.items()}
    pooled = {width: values for width, values in pooled.items() if values.size and width <= widest}
    looks = [len(values) / width for width, values in pooled.items()]
    return autoregression.measured_law(covariance, list(pooled.values()), looks)


def _detrended(profile: np.ndarray) -> np.ndarray:
    rows = np.flatnonzero(np.isfinite(profile))
    places = np.arange(len(profile)) - rows.mean()
    slope = places[rows] @ profile[rows] / (places[rows] @ places[rows])
    return profile - profile[rows].mean() - slope * places


class _Fault(NamedTuple):
    """A band that is under an alarm; `weights` give its score over its limit, which is positive."""

    rows: slice
    weights: np.ndarray


class ProfileChart:
    """Name the bands of rows that stand out, a block of columns at a time.

    Parameters
    ----------
    method, words, rate
        As for a `Chart`.
    rows, good
        The height of the strip, and what the good images showed.
    """

    def __init__(self, method: str, words: Words, rows: int, good: Profiles, rate: float) -> None:
        self._method, self._words = method, words
        fitting = good.about_pattern if len(good.pattern) == rows else None
        law, self._pattern = fitting or good.law, np.array(good.pattern if fitting else 0.0)
        self._bands = Bands(law.covariance, rows)
        self._limits = autoregression.limits(law, rate * BLOCK / rows / len(law.deviation))
        self._blocks: deque[np.ndarray] = deque(maxlen=2 * DEPTH)
        self._faults: list[_Fault] = []
        self._suspected = False
        self.named = np.zeros(rows, bool)

    def judge(self, block: np.ndarray, known: np.ndarray, column: int) -> tuple[float, list[Alarm]]:
        """Take the profile of the block that ends at `column`; give the statistic and any alarms.

        The rows that are `known` to be at fault are left out.
        """
        if np.isnan(block).all():
            return np.nan, []
        self._blocks.append(block - self._pattern)
        for each in self._blocks if known.any() else ():
            each[known] = np.nan
        if len(self._blocks) < DEPTH:
            return np.nan, []
        profile = _median(list(self._blocks)[-DEPTH:])
        standing = self._release(profile)
        peaks, suspected = [standing], self._suspected
        fresh: dict[int, list[tuple[np.ndarray, _Fault]]] = {-1: [], 1: []}
        for _ in range(_MOST_BANDS):
            if not (evidence := self._evidence(profile)):
                break
            peak, band = self._worst(evidence)
            peaks.append(peak)
            # A band is named at its second sighting, when the fault fills most of the median.
            if band is None or not suspected:
                self._suspected = band is not None
                break
            start, stop, sign = self._bands.refine(evidence, *band)
            rows = start + np.flatnonzero((np.isfinite(profile) & ~self.named)[start:stop])
            if not rows.size:
                break
            weights = sign * self._bands.weights(rows[0], rows[-1] + 1) / self._limit(len(rows))
            self._faults.append(_Fault(slice(rows[0], rows[-1] + 1), weights))
            self.named[self._faults[-1].rows] = True
            fresh[sign].append((rows, self._faults[-1]))
        alarms = [self._alarm(found, sign, column) for sign, found in fresh.items() if found]
        return max(peaks, key=abs) if len(peaks) > 1 or standing else np.nan, alarms

    def _evidence(self, profile: np.ndarray) -> Evidence | None:
        return self._bands.evidence(np.where(self.named, np.nan, profile))

    def _limit(self, width: int) -> float:
        widths = self._bands.widths[: len(self._limits)]
        return float(np.interp(width, widths, self._limits[: len(widths)]))

    def _worst(self, evidence: Evidence) -> tuple[float, tuple[int, int] | None]:
        """The farthest score over its limit; and of the bands beyond theirs, the likeliest."""
        peak, best, band = 0.0, 0.0, None
        tried = zip(self._bands.widths, self._bands.scores(evidence), self._limits, strict=False)
        for width, scores, limit in tried:
            start = int(np.abs(scores).argmax())
            peak = max(peak, scores[start] / limit, key=abs)
            if abs(scores[start]) >= max(limit, best):
                best, band = abs(scores[start]), (start, start + width)
        return peak, band

    def _sizes(self, profile: np.ndarray, faults: Sequence[_Fault]) -> np.ndarray:
        """Each fault's score over its limit; NaN if its rows are missing."""
        if not (evidence := self._evidence(profile)):
            return np.full(len(faults), np.nan)
        gaps = profile - evidence.expected
        return np.array(
            [
                np.nan if np.isnan(gaps[rows]).all() else weights @ np.nan_to_num(gaps[rows])
                for rows, weights in faults
            ]
        )

    def _release(self, profile: np.ndarray) -> float:
        """End the alarms of the bands that have recovered, and give the worst of the others."""
        if not self._faults:
            return 0.0
        sizes = self._sizes(profile, self._faults)
        kept = [pair for pair in zip(sizes, self._faults, strict=True) if not pair[0] < REARM]
        self._faults, self.named[:] = [fault for _, fault in kept], False
        for fault in self._faults:
            self.named[fault.rows] = True
        signed = [size * np.sign(fault.weights.sum()) for size, fault in kept if size > 0]
        return float(max(signed, key=abs, default=0.0))

    def _alarm(self, found: list[tuple[np.ndarray, _Fault]], sign: int, column: int) -> Alarm:
        # Going back, each block adds the share of its columns that the fault's size there implies.
        sizes = np.nan_to_num(
            [self._sizes(each, [found[0][1]])[0] for each in reversed(self._blocks)]
        )
        shares = np.clip(sizes / max(np.median(sizes[: DEPTH // 2 + 1]), REARM), 0, 1)
        whole = int(np.cumprod(shares > 0.5).sum())
        start = column + 1 - round(BLOCK * max(shares[: whole + 1].sum(), 1))
        rows = np.sort(np.concatenate([rows for rows, _ in found]))
        return Alarm(column, start, self._method, f"{name_rows(rows)} {self._words[sign > 0]}")
