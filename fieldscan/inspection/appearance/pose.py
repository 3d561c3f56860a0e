"""Whether an image is a good one turned, mirrored, moved or scaled, and none as it lies."""

import numpy as np
from scipy import fft, ndimage

from fieldscan.inspection.appearance.look import SIDE

_BLUR = 1.0  # cells; what is left of a thumbnail then survives being turned
_TURNS = 24
# A pose is new if the image is this many times as far from every good one as they are from each
# other, and if moving it leaves at most this share of that distance, and at most this much.
_FAR, _EXPLAINED, _ALIKE = 2.0, 0.3, 0.15
_LEAST_OVERLAP = 0.5
_STARTS, _ROUNDS = 3, 14
# The first steps of the refinement: in radians, in cells down and across, and in log scale.
_STEPS = np.array([np.pi / _TURNS, 0.6, 0.6, 0.08])
_JITTER = np.array([0.03, 0.5, 0.5, 0.02])  # a move within these limits is no other pose
_LEAST_APART = 0.002  # resampling alone may leave this much
_GRID = np.indices((SIDE, SIDE)).reshape(2, -1) - (SIDE - 1) / 2


class Poses:
    """The thumbnails of good images, all of about this `aspect`."""

    def __init__(self, thumbnails: np.ndarray, aspect: float) -> None:
        self._good, self._aspect = _standard(_blurred(thumbnails)), aspect
        alike = np.tensordot(self._good, self._good, ((1, 2), (1, 2)))
        np.fill_diagonal(alike, -1)
        self._usual = float(np.quantile(1 - alike.max(axis=1), 0.95))

    def is_new(self, thumbnail: np.ndarray, aspect: float) -> bool:
        image = _blurred(thumbnail)
        matches = np.tensordot(self._good, _standard(image))
        if 1 - matches.max() < _FAR * self._usual:
            return False
        nearest = self._good[matches.argmax()].ravel()
        apart = self._refined(image, aspect, nearest, np.zeros(4), np.inf, _JITTER)
        if apart < max(_FAR * self._usual, _LEAST_APART):
            return False
        return self._fits(image, aspect, min(_EXPLAINED * apart, _ALIKE))

    def _fits(self, image: np.ndarray, aspect: float, goal: float) -> bool:
        """Whether in some pose one less its correlation with a good image is below `goal`."""
        turns = np.zeros((_TURNS, 4))
        turns[:, 0] = np.arange(_TURNS) * 2 * np.pi / _TURNS
        spectra, starts = fft.rfft2(self._good), []
        for side in (image, image[:, ::-1]):
            turned = _standard(self._moved(side, aspect, turns)[0].reshape(-1, SIDE, SIDE))
            for turn, spectrum in zip(turns[:, 0], fft.rfft2(turned), strict=True):
                matches = fft.irfft2(spectra * spectrum.conj())
                good, *shift = np.unravel_index(matches.argmax(), matches.shape)
                pose = np.array([turn, *(np.add(shift, SIDE // 2) % SIDE - SIDE // 2), 0])
                starts.append((matches.max(), side, self._good[good].ravel(), pose))
        best = sorted(starts, key=lambda start: -start[0])[:_STARTS]
        return any(
            self._refined(side, aspect, good, pose, goal) < goal for _, side, good, pose in best
        )

    def _refined(
        self,
        image: np.ndarray,
        aspect: float,
        good: np.ndarray,
        pose: np.ndarray,
        goal: float,
        limit: np.ndarray | float = np.inf,
    ) -> float:
        """A compass search, on the cells that both images show. It stops if `goal` is too far."""
        moves = np.vstack([np.zeros(4), np.diag(_STEPS), -np.diag(_STEPS)])
        for _ in range(_ROUNDS):
            moved, shown = self._moved(image, aspect, tried := np.clip(pose + moves, -limit, limit))
            ours, theirs = (_standard(each, shown, axis=1) for each in (moved, good))
            enough = shown.mean(axis=1) >= _LEAST_OVERLAP
            distances = np.where(enough, 1 - (ours * theirs).sum(axis=1), 1)
            pose = tried[best := distances.argmin()]
            # Smaller steps can win back only a part of what the last ones would lose.
            if not best and distances[0] - np.mean(distances - distances[0]) > goal:
                break
            moves = moves if best else moves / 2
        return float(distances.min())

    def _moved(
        self, image: np.ndarray, aspect: float, poses: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The image's cells in each pose, and which of them lie inside its frame."""
        turn, down, across, zoom = poses.T[..., None]
        # A thumbnail's cells are as oblong as its image, so the turn is made on square ones.
        places = (_GRID[1] - across) * self._aspect**0.5 + 1j * (
            _GRID[0] - down
        ) / self._aspect**0.5
        places = places * np.exp(zoom + 1j * turn)
        at = np.stack([places.imag * aspect**0.5, places.real / aspect**0.5])
        values = ndimage.map_coordinates(image, at + (SIDE - 1) / 2, order=1, mode="nearest")
        return values, (np.abs(at) <= SIDE / 2).all(axis=0)


def _blurred(thumbnails: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(thumbnails.astype(np.float32), _BLUR, axes=(-2, -1))


def _standard(
    values: np.ndarray, shown: np.ndarray | None = None, axis: int | tuple[int, int] = (-2, -1)
) -> np.ndarray:
    """Give the `shown` values a mean of 0 and a length of 1, and make the others 0."""
    shown = np.ones(values.shape, np.float32) if shown is None else shown
    count = np.maximum(shown.sum(axis, keepdims=True), 1)
    centred = (values - (values * shown).sum(axis, keepdims=True) / count) * shown
    return centred / np.maximum(np.sqrt(np.square(centred).sum(axis, keepdims=True)), 1e-12)
