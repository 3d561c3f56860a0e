"""How far the running means of a per-column series stray on a good surface."""

import numpy as np

from fieldscan.monitor.strip.features import Series, running_means
from fieldscan.monitor.strip.records import WINDOWS, Spread

# Longer means are not charted, but tell how many independent looks the good images gave.
_SCALES = np.array([1, *WINDOWS, *(1 << power for power in range(9, 21))])
# Of a pixel's variance: keeps the limits apart on a noise-free pattern.
_SMALLEST_SHARE = 1e-10


class SpreadTally:
    """Sums from which a `Spread` follows, gathered an image at a time."""

    def __init__(self) -> None:
        self._origin = 0.0
        self._columns = 0
        self._inverse_rows = 0.0
        self._sums, self._squares, self._looks = np.zeros((3, len(_SCALES)))
        self._band_columns = 0
        self._band_scatter = np.zeros(len(WINDOWS))

    def add(self, whole: Series, bands: Series) -> None:
        """Take one image's series, of shape (1, columns), and those of its bands of rows."""
        present = np.isfinite(whole.values)
        values = whole.values[present]
        if not values.size:
            return
        if not self._columns:
            self._origin = float(values.mean())
        values = values - self._origin
        # An image narrower than a scale stands in with its own mean, which strays no less.
        lengths, which = np.unique(np.minimum(_SCALES, values.size), return_inverse=True)
        means = running_means(values, lengths)
        self._sums += np.array([mean.sum() / mean.size for mean in means])[which] * values.size
        self._squares += np.array([mean @ mean / mean.size for mean in means])[which] * values.size
        self._looks += values.size / lengths[which]
        self._columns += values.size
        self._inverse_rows += float((1 / whole.pixels[present]).sum())
        self._add_bands(bands)

    def _add_bands(self, bands: Series) -> None:
        complete = np.isfinite(bands.values).all(axis=0)
        count, columns = len(bands.values), int(complete.sum())
        if count < 2 or not columns:
            return
        values = bands.values[:, complete]
        rows = 1 / np.mean(1 / bands.pixels[:, complete])
        means = running_means(values - values.mean(axis=0), np.minimum(WINDOWS, columns))
        scatter = np.array([np.vdot(mean, mean) / mean.shape[1] for mean in means]) / (count - 1)
        self._band_scatter += scatter * rows * columns
        self._band_columns += columns

    def spread(self, pixel_variance: float) -> Spread | None:
        """The result, or None if too few columns were seen.

        Parameters
        ----------
        pixel_variance
            Rows times the variance of a column's value, were its pixels independent.
        """
        if self._columns < WINDOWS[0]:
            return None
        mean = self._sums[0] / self._columns
        variance = (self._squares - 2 * mean * self._sums) / self._columns + mean**2
        # The longest scale seen twice tells how well the mean is known; it counts once for the
        # variation that the fitted mean absorbed, and once more for that mean's own error.
        top = np.flatnonzero(self._looks >= 2)[-1]
        variance = np.maximum.accumulate(np.maximum(variance[: top + 1], 0)[::-1])[::-1]
        looks = self._looks[: top + 1]
        # Each scale adds a share to the variance, nearly independent of the other shares.
        shares = -np.diff(variance, append=-2 * variance[top] / (looks[top] - 1))
        shares = np.maximum(shares, _SMALLEST_SHARE * pixel_variance)
        share_freedom = np.maximum(-np.diff(looks, append=1), 1)
        total = np.cumsum(shares[::-1])[::-1]
        # Satterthwaite's rule for the degrees of freedom of a sum of variances.
        freedom = total**2 / np.cumsum((shares**2 / share_freedom)[::-1])[::-1]
        charted = np.minimum(1 + np.arange(len(WINDOWS)), top)
        row_variance = np.maximum(
            self._band_scatter / max(self._band_columns, 1), pixel_variance / np.array(WINDOWS)
        )
        return Spread(
            mean=self._origin + float(mean),
            column_variance=float(total[0]),
            rows=self._columns / self._inverse_rows,
            variance=tuple(total[charted].tolist()),
            freedom=tuple(freedom[charted].tolist()),
            row_variance=tuple(row_variance.tolist()),
        )
