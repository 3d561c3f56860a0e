"""The likelihood ratio for a band of rows that stands apart from a profile across the rows.

The profile is an autoregression about a straight line, so a weave's own pattern of light and dark
rows is predicted, and a tilt counts for nothing. With precision Q, a band t has the standard score
t'Qy / sqrt(t'Qt).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

from fieldscan.models.robust import MAD_TO_DEVIATION
from fieldscan.monitor.strip import autoregression
from fieldscan.monitor.strip.records import WIDTHS

# A profile with fewer rows present is not judged.
LEAST_ROWS = 8
# Rows this far apart differ by all of a profile's roughness, even if it is blurred.
_SCALE_LAG = 8
# Moving one end of a band at a time settles within this many turns.
_TURNS = 3


class Evidence(NamedTuple):
    """What a profile says of every band.

    Attributes
    ----------
    sums
        Of Qy less its line, from the first row to each one.
    expected
        The profile, with its missing rows predicted from the others.
    """

    sums: np.ndarray
    expected: np.ndarray


class Bands:
    """Score the bands of profiles that have so many `rows`, and this autocovariance."""

    def __init__(self, covariance: Sequence[float], rows: int) -> None:
        start = autoregression.whitening(covariance[:rows])
        order, places = len(start) - 1, np.arange(rows)
        state = np.minimum(places, order)
        self._whitener = sparse.diags_array(
            [start[state[lag:], state[lag:] - lag] for lag in range(order + 1)],
            offsets=-np.arange(order + 1),
        ).tocsr()
        self._colourer = self._whitener.T.tocsr()
        self._precision = self._colourer @ self._whitener
        # Entry (lag, row) is Q[row, row + lag].
        self._diagonals = np.array(
            [np.pad(self._precision.diagonal(lag), (0, lag)) for lag in range(order + 1)]
        )
        self._line = np.column_stack([np.ones(rows), np.linspace(-1, 1, rows)])
        self._cumulative = np.pad(np.cumsum(self._diagonals, axis=1), ((0, 0), (1, 0)))
        self.widths = [width for width in WIDTHS if width <= max(rows // 4, 1)]
        self._energies = [
            self._energy(places[: rows - w + 1], places[w - 1 :] + 1) for w in self.widths
        ]
        self._leave_out(np.empty(0, int))

    def evidence(self, profile: np.ndarray) -> Evidence | None:
        """Weigh a profile in which NaN is missing; None if too little is left."""
        present = np.isfinite(profile)
        if present.sum() < LEAST_ROWS:
            return None
        missing = np.flatnonzero(~present)
        if not np.array_equal(missing, self._missing):
            self._leave_out(missing)
        whole = self._completed(np.where(present, profile, 0))
        errors = self._whitener @ whole
        trend = self._white_line @ errors
        errors -= trend @ self._white_line
        # A profile that is rougher all over than the good ones is judged by its own roughness.
        # That is taken from differences, which a wide band leaves alone.
        known = errors[present]
        lag = min(_SCALE_LAG, len(known) // LEAST_ROWS)
        sizes = np.abs(known[lag:] - known[:-lag]) / np.sqrt(2)
        scale = max(MAD_TO_DEVIATION * np.partition(sizes, len(sizes) // 2)[len(sizes) // 2], 1)
        sums = np.append(0, np.cumsum(self._colourer @ errors)) / scale
        return Evidence(sums, whole + trend @ self._line_gaps)

    def scores(self, evidence: Evidence) -> list[np.ndarray]:
        """For each of `widths`, the standard score of the band that starts at each row.

        As with `refine`, the evidence must be the latest one.
        """
        sums, pairs = evidence.sums, zip(self.widths, self._deviations, strict=True)
        return [(sums[width:] - sums[:-width]) / deviations for width, deviations in pairs]

    def refine(self, evidence: Evidence, start: int, stop: int) -> tuple[int, int, int]:
        """Move the ends of a band to where it scores best; give them, and the band's sign."""
        rows = len(self._line)
        for _ in range(_TURNS):
            # Either end may stay, and the band may lie on either side of it.
            pairs = [(end, np.delete(np.arange(rows + 1), end)) for end in (start, stop)]
            starts = np.concatenate([np.minimum(*pair) for pair in pairs])
            stops = np.concatenate([np.maximum(*pair) for pair in pairs])
            deviations = self._deviation(starts, stops, self._energy(starts, stops))
            scores = (evidence.sums[stops] - evidence.sums[starts]) / deviations
            best = np.abs(scores).argmax()
            start, stop, sign = int(starts[best]), int(stops[best]), int(np.sign(scores[best]))
        # A band from one edge is the rest of the rows with the other sign: name the fewer.
        if 2 * (stop - start) > rows and (start == 0) != (stop == rows):
            return (stop, rows, -sign) if start == 0 else (0, start, -sign)
        return start, stop, sign

    def weights(self, start: int, stop: int) -> np.ndarray:
        """What takes a band's departure from its predicted values to its standard score."""
        sums = self._precision[start:stop, start:stop].sum(axis=0)
        return sums / np.sqrt(sums.sum())

    def _energy(self, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """t'Qt of each band."""
        lags = np.arange(len(self._diagonals))[:, None]
        parts = (
            self._cumulative[lags, np.maximum(stops - lags, starts)]
            - self._cumulative[lags, starts]
        )
        return 2 * parts.sum(axis=0) - parts[0]

    def _deviation(self, starts: np.ndarray, stops: np.ndarray, energy: np.ndarray) -> np.ndarray:
        """Of each band's sum, once the line is fitted; at most, if rows are missing."""
        taken = np.square(self._line_sums[:, stops] - self._line_sums[:, starts]).sum(axis=0)
        # The line takes up all of a band that spans every row.
        return np.sqrt(np.maximum(energy - taken, np.finfo(np.float32).eps * energy))

    def _leave_out(self, missing: np.ndarray) -> None:
        """Prepare for profiles that lack these rows."""
        self._missing = missing
        if missing.size:  # Q among them is banded too, and no wider
            lags = np.arange(min(len(self._diagonals), len(missing)))[:, None]
            gaps = missing.take(np.arange(len(missing)) + lags, mode="clip") - missing
            near = gaps < len(self._diagonals)
            self._factor = cholesky_banded(self._diagonals[gaps * near, missing] * near, lower=True)
        known = self._line.copy()
        known[missing] = 0
        line = self._completed(known)
        white, scale = np.linalg.qr(self._whitener @ line)
        self._white_line = np.ascontiguousarray(white.T)
        self._line_gaps = ((self._line - line) @ np.linalg.inv(scale)).T
        self._line_sums = np.pad(np.cumsum((self._colourer @ white).T, axis=1), ((0, 0), (1, 0)))
        self._deviations = [
            self._deviation(np.arange(len(energy)), np.arange(len(energy)) + width, energy)
            for width, energy in zip(self.widths, self._energies, strict=True)
        ]

    def _completed(self, known: np.ndarray) -> np.ndarray:
        """Put the conditional mean in the missing rows, which hold zero."""
        if self._missing.size:
            pull = (self._precision @ known)[self._missing]
            known[self._missing] = -cho_solve_banded((self._factor, True), pull)
        return known
