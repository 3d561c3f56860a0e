"""How well the `surprise` map ranks flawed pixels above good ones, at every threshold.

The per-region overlap (PRO) is that of Bergmann and others, "The MVTec Anomaly Detection Dataset",
International Journal of Computer Vision 129 (2021).
"""

import numpy as np
from scipy import ndimage

PRO_LIMIT = 0.3  # the share of good pixels up to which the PRO curve is integrated

# Pixels are counted in bins, named by the leading bits of their float32. That needs no range to be
# known beforehand, and only values within 0.05% of each other tie.
_BITS = 20
_PIXELS_AT_ONCE = 2**20


class PixelRanking:
    """Gathers any number of images in a fixed 24 MB."""

    def __init__(self) -> None:
        # By bin, from the highest surprise down. Each flaw has a weight of one in `_regions`.
        self._good, self._flawed, self._regions = np.zeros((3, 2**_BITS))

    def add(self, surprise: np.ndarray, true: np.ndarray | None) -> None:
        """Take an image's map and its true mask, which is None for a good image."""
        if true is not None:
            regions = ndimage.label(true, np.ones((3, 3)))[0][true]
            bins = _bins(surprise[true])
            np.add.at(self._flawed, bins, 1.0)
            np.add.at(self._regions, bins, 1 / np.bincount(regions)[regions])
        step = max(_PIXELS_AT_ONCE // surprise.shape[1], 1)
        for top in range(0, len(surprise), step):
            band = surprise[top : top + step]
            np.add.at(
                self._good, _bins(band if true is None else band[~true[top : top + step]]), 1.0
            )

    def auroc(self) -> float | None:
        """The chance that a flawed pixel is more surprising than a good one; a tie counts half."""
        return self._area(self._flawed, 1.0)

    def aupro(self) -> float | None:
        """The share of a flaw that is covered, averaged over flaws and up to `PRO_LIMIT`."""
        return self._area(self._regions, PRO_LIMIT)

    def _area(self, weights: np.ndarray, limit: float) -> float | None:
        if not (weights.any() and self._good.any()):
            return None
        used = (weights > 0) | (self._good > 0)
        false, true = (np.append(0, c[used].cumsum() / c.sum()) for c in (self._good, weights))
        end = min(int(np.searchsorted(false, limit)), false.size - 1)
        last = np.interp(limit, false[end - 1 : end + 1], true[end - 1 : end + 1])
        return float(
            np.trapezoid(np.append(true[:end], last), np.append(false[:end], limit)) / limit
        )


def _bins(values: np.ndarray) -> np.ndarray:
    """Number floats from the highest down. Adding zero makes -0 and +0 one."""
    bits = (values.astype(np.float32).ravel() + np.float32(0)).view(np.uint32)
    descending = np.where(bits >> 31, bits, bits ^ np.uint32(2**31 - 1))
    return descending >> (32 - _BITS)
