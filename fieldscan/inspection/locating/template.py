"""Lay the mean relief of the good parts over that of a frame.

Places are complex numbers, ``column + 1j * row``, in cells. Every angle and shift is tried on a
coarse grid. The best are refined by the method of Lucas and Kanade (1981), with weights that let
a flaw count for little. Once the middle is known, all angles are tried again in full detail.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from fieldscan.inspection.resampling import blur
from fieldscan.jit import kernel

# The coarse grid has so many points a side. It is tried at so many angles, and shifted this far.
_COARSE, _TURNS, _REACH = 28, 60, 5
# So many of the best angles are refined, unless they are this many times as far off as the best.
_STARTS, _RIVAL = 2, 2.0
# The refinement compares about so many points: first blurred by this share of the coarse grid's
# spacing, and then by so many cells. It stops after so many steps, or one of so many cells.
_POINTS, _BLUNT, _SHARP, _STEPS, _SETTLED = 2500, 0.5, 0.8, 8, 0.02
# A difference of more than this, in a relief, is a flaw rather than a wrong pose.
_OUTLIER = 0.15
# The rings that all angles are tried on.
ANGLES, _RINGS = 360, 32


@dataclass(frozen=True)
class Pose:
    """The place u of the upright part lies at ``middle + turn * u``. Less `loss` fits better."""

    middle: complex
    turn: complex = 1
    loss: float = np.inf

    @property
    def angle(self) -> float:
        """Degrees anticlockwise."""
        return -float(np.angle(self.turn, deg=True))

    @property
    def scale(self) -> float:
        return abs(self.turn)

    @property
    def rigid(self) -> "Pose":
        return Pose(self.middle, self.turn / self.scale, self.loss)


def sampled(plane: np.ndarray, places: np.ndarray, outside: float = 0.0) -> np.ndarray:
    return ndimage.map_coordinates(plane, [places.imag, places.real], order=1, cval=outside)


def square_grid(side: int) -> np.ndarray:
    """The places of a square of cells about its middle."""
    line = np.arange(side) - (side - 1) / 2
    return line + 1j * line[:, None]


@dataclass(frozen=True)
class _Level:
    """Some places of the template at one blur, and its values there.

    The `terms` say how those change with a shift each way, a growth, a turn and a gain.
    """

    sigma: float
    places: np.ndarray
    values: np.ndarray
    terms: np.ndarray


@dataclass(frozen=True, eq=False)
class Template:
    """`values` is a square about the part's middle. Only if it `turns` is an angle sought."""

    values: np.ndarray
    turns: bool = True

    @cached_property
    def mirrored(self) -> "Template":
        return Template(np.ascontiguousarray(self.values[::-1]), self.turns)

    def match(self, relief: np.ndarray, middle: complex, scale: float = 1.0) -> Pose:
        """The best pose near this middle, for a part of about this scale.

        The scale is fitted last, and moves nothing: a part that is only thinner would shrink it.
        """
        blunt, sharp = (blur(relief, level.sigma, "constant") for level in self._levels)
        coarse, fine = self._levels

        def refined(pose: Pose) -> Pose:
            return self._refined(sharp, fine, self._refined(blunt, coarse, pose))

        starts = self._starts(blunt, middle, scale)
        poses = [refined(start) for start in starts if start.loss <= _RIVAL * starts[0].loss]
        best = min(poses, key=lambda pose: pose.loss)
        if self.turns and 1 < (angle := self.by_angle(sharp, best).argmin()) < ANGLES - 1:
            rival = refined(Pose(best.middle, best.turn * np.exp(2j * np.pi * angle / ANGLES)))
            best = rival if rival.loss < best.loss else best
        sized = self._refined(sharp, fine, best, grows=True)
        return Pose(best.middle, best.rigid.turn * sized.scale, sized.loss)

    def sharpened(self, relief: np.ndarray) -> np.ndarray:
        """A relief as `by_angle` takes it."""
        return blur(relief, _SHARP, "constant")

    def by_angle(self, sharp: np.ndarray, pose: Pose) -> np.ndarray:
        """One less the squared correlation, with the pose turned clockwise by each of `ANGLES`."""
        places, weights, spectra = self._rings
        seen = posed(sharp, places.ravel(), complex(pose.middle), complex(pose.turn), 0.0)
        rings = seen.reshape(places.shape) * weights
        products = fft.irfft((fft.rfft(rings) * spectra).sum(axis=0), ANGLES)
        return 1 - products**2 / (np.square(rings).sum() + 1e-12)

    def _at(self, sigma: float, places: np.ndarray) -> np.ndarray:
        middle = (len(self.values) - 1) / 2 * (1 + 1j)
        return sampled(blur(self.values, sigma, "constant"), places + middle)

    @cached_property
    def _spacing(self) -> float:
        return len(self.values) / _COARSE

    @cached_property
    def _turned(self) -> tuple[np.ndarray, np.ndarray]:
        """Each coarse turn, and the template in it, of unit length."""
        turns = np.exp(2j * np.pi * np.arange(_TURNS if self.turns else 1) / _TURNS)
        places = self._spacing * square_grid(_COARSE).ravel() / turns[:, None]
        values = self._at(self._levels[0].sigma, places)
        return turns, values / (np.linalg.norm(values, axis=1, keepdims=True) + 1e-12)

    @cached_property
    def _rings(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        radii = (np.arange(_RINGS)[:, None] + 0.5) * len(self.values) / 2 / _RINGS
        places = radii * np.exp(2j * np.pi * np.arange(ANGLES) / ANGLES)
        rings = self._at(_SHARP, places) * np.sqrt(radii)
        return places, np.sqrt(radii), fft.rfft(rings / (np.linalg.norm(rings) + 1e-12)).conj()

    @cached_property
    def _levels(self) -> list[_Level]:
        levels, grid = [], square_grid(len(self.values))
        for sigma in (max(_BLUNT * self._spacing, _SHARP), _SHARP):
            values = blur(self.values, sigma, "constant")
            down, across = np.gradient(values)
            near = np.flatnonzero(ndimage.maximum_filter(values, 5) > _OUTLIER * values.max())
            near = np.random.default_rng(0).permutation(near)[:_POINTS]
            slope, places = (across + 1j * down).ravel()[near], grid.ravel()[near]
            radial = slope * places.conj()
            own = values.ravel()[near]
            terms = [slope.real, slope.imag, radial.real, radial.imag * self.turns, own]
            levels.append(_Level(sigma, places, own, np.array(terms, np.float32)))
        return levels

    def _starts(self, blunt: np.ndarray, middle: complex, scale: float) -> list[Pose]:
        """The best first."""
        spacing, (turns, templates) = scale * self._spacing, self._turned
        patch = sampled(blunt, middle + spacing * square_grid(_COARSE + 2 * _REACH))
        shifted = sliding_window_view(patch, (_COARSE, _COARSE)).reshape(-1, _COARSE**2)
        losses = 1 - np.square(templates @ shifted.T) / (np.square(patch).sum() + 1e-12)
        least, shifts = losses.min(axis=1), spacing * square_grid(2 * _REACH + 1).ravel()
        dips = np.flatnonzero(least <= np.minimum(np.roll(least, 1), np.roll(least, -1)))
        return [
            Pose(middle + shifts[losses[dip].argmin()], scale * turns[dip], max(least[dip], 0))
            for dip in dips[np.argsort(least[dips])[:_STARTS]]
        ]

    def _refined(self, relief: np.ndarray, level: _Level, pose: Pose, grows: bool = False) -> Pose:
        """Gauss-Newton steps in the middle, the turn and a gain. What lies outside is left out."""
        middle, turn, gain, moved = complex(pose.middle), complex(pose.turn), 1.0, np.inf
        for step in range(_STEPS + 1):
            rest = posed(relief, level.places, middle, turn, np.nan) - gain * level.values
            if step == _STEPS or moved < _SETTLED * level.sigma:
                break
            units = np.array([gain, gain, gain * grows, gain, -1])
            sums = weighted_products(level.terms, rest)
            x, y, grow, spin, more = np.linalg.solve(
                sums[:, :5] * units * units[:, None] + 1e-3 * np.eye(5), -units * sums[:, 5]
            )
            change = np.exp(complex(min(max(grow, -0.1), 0.1), min(max(spin, -0.1), 0.1)))
            middle, turn = middle + turn * complex(x, y), turn * change
            gain = min(max(gain + float(more), 0.5), 2.0)
            moved = abs(complex(x, y)) + abs(change - 1) * len(self.values) / 2
        known = rest[np.isfinite(rest)]
        loss = (
            np.log1p(np.square(known / _OUTLIER)).mean() if 3 * known.size > rest.size else np.inf
        )
        return Pose(complex(middle), complex(turn), float(loss))


@kernel
def posed(
    relief: np.ndarray, places: np.ndarray, middle: complex, turn: complex, outside: float
) -> np.ndarray:
    """`sampled` at a list of a part's places, in a tenth of the time."""
    seen = np.full(len(places), outside, np.float32)
    for index in range(len(places)):
        at = middle + turn * places[index]
        if 0 <= at.imag < relief.shape[0] - 1 and 0 <= at.real < relief.shape[1] - 1:
            row, column = int(at.imag), int(at.real)
            down, across = at.imag - row, at.real - column
            upper = (1 - across) * relief[row, column] + across * relief[row, column + 1]
            lower = (1 - across) * relief[row + 1, column] + across * relief[row + 1, column + 1]
            seen[index] = upper + down * (lower - upper)
    return seen


@kernel
def weighted_products(terms: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """The sums of each term times each other and, last, times the `rest`; by Cauchy's weights."""
    sums = np.empty((len(terms), len(terms) + 1))
    known = np.where(np.isfinite(rest), rest, np.float32(0))
    weights = np.isfinite(rest) / (np.float32(1) + np.square(known / np.float32(_OUTLIER)))
    for first in range(len(terms)):
        for second in range(len(terms) + 1):
            other, total = terms[second] if second < len(terms) else known, np.float32(0)
            for index in range(len(rest)):
                total += weights[index] * terms[first, index] * other[index]
            sums[first, second] = total
    return sums
