"""How well the `surprise` map ranks flawed pixels above good ones, at every threshold.

The per-region overlap (PRO) is that of Bergmann and others, "The MVTec Anomaly Detection Dataset",
International Journal of Computer Vision 129 (2021).
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, sparse

PRO_LIMIT = 0.3  # the share of good pixels up to which the PRO curve is integrated

# Pixels are counted in bins, named by the leading bits of their float32. That needs no range to be
# known beforehand, and only values within 0.05% of each other tie.
_BITS = 20
_COARSE_BITS = 13  # for each single image; values within 6% of each other tie
_PIXELS_AT_ONCE = 2**20


class PixelRanking:
    """Gathers any number of images in a fixed 24 MB, and a few kB for each."""

    def __init__(self) -> None:
        # Good pixels, flawed pixels, and flaws with a weight of one each, from the highest bin down
        self._counts = np.zeros((3, 2**_BITS))
        self._images: list[sparse.csr_array] = []  # the same for each image, in coarse bins

    def add(self, surprise: np.ndarray, true: np.ndarray | None) -> None:
        """Take an image's map and its true mask, which is None for a good image."""
        own = np.zeros((3, 2**_COARSE_BITS))

        def count(row: int, values: np.ndarray, weights: np.ndarray | float = 1.0) -> None:
            bins = _bins(values)
            np.add.at(self._counts[row], bins, weights)
            np.add.at(own[row], bins >> (_BITS - _COARSE_BITS), weights)

        if true is not None:
            regions = ndimage.label(true, np.ones((3, 3)))[0][true]
            count(1, surprise[true])
            count(2, surprise[true], 1 / np.bincount(regions)[regions])
        step = max(_PIXELS_AT_ONCE // surprise.shape[1], 1)
        for top in range(0, len(surprise), step):
            band = surprise[top : top + step]
            count(0, band if true is None else band[~true[top : top + step]])
        self._images.append(sparse.csr_array(own.reshape(1, -1)))

    def auroc(self) -> float | None:
        """The chance that a flawed pixel is more surprising than a good one; a tie counts half."""
        return _area(self._counts[0], self._counts[1], 1.0)

    def aupro(self) -> float | None:
        """The share of a flaw that is covered, averaged over flaws and up to `PRO_LIMIT`."""
        return _area(self._counts[0], self._counts[2], PRO_LIMIT)

    def resampler(self) -> Callable[[np.ndarray], dict[str, float | None]]:
        """Give both figures as a function of how many times each image counts."""
        images = sparse.vstack(self._images).T.tocsr()

        def coarse(times: np.ndarray) -> list[float | None]:
            good, flawed, regions = (images @ times).reshape(3, -1)
            return [_area(good, flawed, 1.0), _area(good, regions, PRO_LIMIT)]

        exact = [("pixel_auroc", self.auroc()), ("aupro", self.aupro())]
        usual = coarse(np.ones(len(self._images)))

        def figures(times: np.ndarray) -> dict[str, float | None]:
            """The coarse bins tell only how far a figure moves."""
            return {
                name: None if area is None else float(np.clip(value + area - base, 0, 1))
                for (name, value), area, base in zip(exact, coarse(times), usual, strict=True)
                if value is not None and base is not None
            }

        return figures


def _area(good: np.ndarray, flawed: np.ndarray, limit: float) -> float | None:
    if not (flawed.any() and good.any()):
        return None
    used = (flawed > 0) | (good > 0)
    false, true = (np.append(0, c[used].cumsum() / c.sum()) for c in (good, flawed))
    end = min(int(np.searchsorted(false, limit)), false.size - 1)
    last = np.interp(limit, false[end - 1 : end + 1], true[end - 1 : end + 1])
    return float(np.trapezoid(np.append(true[:end], last), np.append(false[:end], limit)) / limit)


def _bins(values: np.ndarray) -> np.ndarray:
    """Number floats from the highest down. Adding zero makes -0 and +0 one."""
    bits = (values.astype(np.float32).ravel() + np.float32(0)).view(np.uint32)
    descending = np.where(bits >> 31, bits, bits ^ np.uint32(2**31 - 1))
    return descending >> (32 - _BITS)
