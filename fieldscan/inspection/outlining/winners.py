"""The papers' search on the difference from the expected image: shapes that explain it, in turn.

The beam proposes lines, and the peaks of z propose spots, at every scale. Each is cut out at half
its height in a few ways, and the GLR of those masks, less a price for their outline, chooses.
The winner is taken out of the difference, so that its halo and its rivals lose what it explains.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft
from skimage import draw

from fieldscan.inspection.fields.planes import NEIGHBOURS, Plane
from fieldscan.inspection.flaws import (
    Flaw,
    apart,
    attached,
    bounding_box,
    box_of,
    even,
    paint,
)
from fieldscan.inspection.preparation.levelling import fill_holes
from fieldscan.inspection.resampling import blur, cell_means, enlarge, halve
from fieldscan.inspection.search.channels import CRACKS
from fieldscan.inspection.search.scoring import BEAM_WIDTH
from fieldscan.inspection.shapes.lattice import Lattice
from fieldscan.inspection.squares import dilate, medians
from fieldscan.models import robust
from fieldscan.models.steady import RADIUS, apply_stencil, precision_stencil
from fieldscan.tiling import Window, grow

# Spots are sought in squares of these sides, lines in those of the second list. Masks are weighed
# in the second size. A plane needs so many sites a side.
_CELLS, _LINE_CELLS, _SMALLEST = (1, 2, 4, 8, 16), (2, 4), 12
# The field distrusts fine detail by this share of its variance, and a flaw's edge is this soft.
# The level over about so many sites is unknown, so a shape counts by its edges and not its shade.
_SOFT_NOISE, _SOFTNESS, _LEVEL = 0.3, 0.6, 2.5
# Each scale and sign proposes so many peaks from so many deviations, and lines from so many nats.
_PEAKS, _PEAK, _LINES, _LINE = 10, 3.0, 4, 10.0
# So many proposals are cut out, and so many may win.
_TRIED, _MOST = 12, 10
# A mask pays this for each pixel of its outline, and must gain this much beyond that.
_PRICE, _LEAST = 2.0, 60.0
# Chance reaches this square of a mask's deviations, and this much more for each pixel of outline.
_CHANCE, _CHANCE_PRICE = 10.0, 0.15
# A shape is cut after these smoothings, as suit its scale, in at least so many pixels around it.
_SMOOTHINGS, _AROUND = (0.7, 1.5, 3.0), 24
# Where the expected image is unsure, a pixel follows those within about so many.
_FOLLOW = 2.0
# Of cuts that are worth the same to within this share, the sharpest is taken.
_TIE = 0.002
# A shape is dropped once winners leave less than this share of it, and a seed at the second.
_LEFT, _SEED_LEFT = 2 / 3, 0.1
# A shape is ranked anew if it loses this share of its gain. A seed may lose the second and stand.
_STALE, _LOST = 0.05, 0.1
# It may also lose this much, as a faint scratch does to the grain that it crosses.
_SLIGHT = 30.0
# Seeds that the difference does not show gain this much, so that their novelty still ranks them.
_TOKEN = 1e-3
# Pieces further apart than about this are separate, and one with less than this share is chance.
_APART, _CRUMB = 7, 0.1


class _Proposal(NamedTuple):
    score: float
    sign: int
    cell: int
    rows: np.ndarray
    columns: np.ndarray


@dataclass(frozen=True, eq=False)
class _Shape:
    """A `mask` of a `box`. It is that of a detected `seed`, or else the search's own."""

    sign: int
    box: Window
    mask: np.ndarray
    seed: Flaw | None = None
    gain: float = 0.0


def winners(
    difference: np.ndarray, weights: np.ndarray, prior: np.ndarray, seeds: Sequence[Flaw]
) -> list[Flaw]:
    """Shapes where the `prior` is positive, with their gain as their `statistic`.

    `weights` are one over each pixel's deviation, and zero where it was not inspected.
    The `seeds` compete too. They have paid their price in the detection, so one stands unless a
    winner takes its evidence. Then what is left of it must earn a place like any other shape.
    """
    if min(difference.shape) < 2 * _SMALLEST:
        return [replace(seed, statistic=_TOKEN) for seed in seeds]
    search = _Search(difference, weights, prior)
    shapes = [*search.proposed(), *map(search.given, seeds)]
    queue = sorted((-shape.gain, index) for index, shape in enumerate(shapes))
    found: list[Flaw] = []
    while queue:
        loss, index = heapq.heappop(queue)
        shape, seed = shapes[index], shapes[index].seed
        if (len(found) >= _MOST and not seed) or (rest := search.left_of(shape)) is None:
            continue
        if rest.gain < -loss - _STALE * abs(loss):
            heapq.heappush(queue, (-rest.gain, index))
            continue
        stands = seed and shape.gain - rest.gain <= max(_LOST * shape.gain, _SLIGHT)
        if stands or (rest.gain > _LEAST and search.is_real(rest)):
            found += _flaws(shape, search.take_out(shape), rest.gain)
    return found


class _Search:
    """The whitened difference z by cell, and the pixels that winners have taken."""

    def __init__(self, difference: np.ndarray, weights: np.ndarray, prior: np.ndarray) -> None:
        self._difference, self._weights, self._prior = difference, weights, prior
        self._seen = (weights > 0).astype(np.float32)
        self._heights: dict[int, np.ndarray] = {}
        self._taken, self._z = np.zeros(weights.shape, bool), {}
        values, share, stencils = difference * weights, self._seen, {}
        for cell in _CELLS:
            if min(values.shape) >= _SMALLEST:
                self._z[cell], stencils[cell] = _whitened(values, share > 0.8)
                values, share = halve(values), halve(share)
        self._stencil = stencils[2]
        self._covariance = _covariance(self._z[2] * (cell_means(prior, 2) <= 0))

    def proposed(self) -> list[_Shape]:
        """The best cut of each of the best proposals. Two of a sign may share a place."""
        near, shapes = dilate(self._prior, _APART), list[_Shape]()
        tried = {sign: np.zeros(near.shape, np.int8) for sign in (-1, 1)}
        proposals = [p for cell, z in self._z.items() for p in _proposals(z, cell, self._prior)]
        for each in sorted(proposals, key=lambda each: -each.score):
            is_new = np.median(tried[each.sign][each.rows, each.columns]) < 2
            leads = all(shape.sign != each.sign for shape in shapes)
            if is_new and (cuts := list(self._cuts(each, leads))):
                # A cut that leaks along an edge gains there too, but leaves what is novel.
                worth = np.array([cut.gain * near[cut.box][cut.mask].mean() for cut in cuts])
                best = cuts[np.argmax(worth >= worth.max() - _TIE * abs(worth.max()))]
                tried[each.sign][best.box] += best.mask
                shapes.append(best)
                if len(shapes) == _TRIED:
                    break
        return shapes

    def given(self, seed: Flaw) -> _Shape:
        box = even(grow(seed.box, _AROUND // 2, self._taken.shape))
        return self._weighed(_Shape(seed.sign, box, paint(seed.rows, seed.columns, box), seed))

    def left_of(self, shape: _Shape) -> _Shape | None:
        """Weighed anew, unless winners have taken too much. A seed counts by its free pixels."""
        free = shape.mask > self._taken[shape.box]
        least, mask = (_SEED_LEFT, free) if shape.seed else (_LEFT, shape.mask)
        is_left = free.sum() >= least * shape.mask.sum()
        return self._weighed(replace(shape, mask=mask)) if is_left else None

    def is_real(self, shape: _Shape) -> bool:
        """The field distrusts fine detail, and so overrates wide shapes. z tells how much."""
        return self._ratio(shape, self._covariance) > _CHANCE + _CHANCE_PRICE * _outline(shape.mask)

    def take_out(self, shape: _Shape) -> np.ndarray:
        """Level it with the surface around it. Gives the deviations that went, in its box."""
        box, near = shape.box, dilate(shape.mask, 5)
        difference, free = self._difference[box], self._weights[box] * ~self._taken[box]
        around = difference[(free > 0) > near]
        own = (difference - (robust.median(around) if around.size else 0)) * free * near
        self._z_in(box)[:] -= apply_stencil(halve(own), self._stencil)
        self._taken[box] |= near
        return own

    def _cuts(self, proposal: _Proposal, is_leader: bool) -> Iterator[_Shape]:
        """Against near and far surroundings. The first of a sign may be a wide flaw's rim."""
        _, sign, cell, rows, columns = proposal
        size, ways = self._taken.shape, []
        for wide in dict.fromkeys((max(2 * cell, 4), max(4 * cell, 16))):
            ways.append((max(3 * wide, _AROUND), self._above(wide), _SMOOTHINGS[: 2 + (cell > 2)]))
        if is_leader:
            ways.append((max(size), self._difference, _SMOOTHINGS[1:2]))
        for reach, above, sigmas in ways:
            box = even(grow(bounding_box(rows, columns), reach, size))
            heights = sign * above[box]
            for mask in _half_heights(heights, paint(rows, columns, box), cell, sigmas):
                own = even(grow(box_of(mask), _AROUND // 2, mask.shape))
                down, across = (
                    slice(outer.start + inner.start, outer.start + inner.stop)
                    for outer, inner in zip(box, own, strict=True)
                )
                yield self._weighed(_Shape(sign, (down, across), mask[own]))

    def _weighed(self, shape: _Shape) -> _Shape:
        """The gain of a mask t is ``(t'z)^2 / t'Qt`` over one site's t'Qt, less the price."""
        gain = self._ratio(shape, self._stencil) * self._stencil[RADIUS, RADIUS]
        return replace(shape, gain=gain - (0 if shape.seed else _PRICE * _outline(shape.mask)))

    def _ratio(self, shape: _Shape, stencil: np.ndarray) -> float:
        """``(t'z)^2 / t'St`` for a stencil S. It is negative if z has the other sign."""
        template = halve(shape.mask * self._weights[shape.box])
        total = shape.sign * float(np.vdot(template, self._z_in(shape.box)))
        variance = float(np.vdot(template, apply_stencil(template, stencil)))
        return total * abs(total) / (variance + 1e-9)

    def _z_in(self, box: Window) -> np.ndarray:
        return self._z[2][tuple(slice(side.start // 2, -(-side.stop // 2)) for side in box)]

    def _above(self, cell: int) -> np.ndarray:
        """The difference less its median over five such cells each way."""
        if cell not in self._heights:
            shares = cell_means(self._seen, cell)
            means = cell_means(self._difference, cell) / np.maximum(shares, np.float32(1e-6))
            level = medians(fill_holes(means, shares > 0.5), 5)
            self._heights[cell] = self._seen * (self._sure - enlarge(level, cell, self._seen.shape))
        return self._heights[cell]

    @cached_property
    def _sure(self) -> np.ndarray:
        """The difference, with a pixel that is less sure than its neighbours drawn to theirs."""
        trust = np.square(self._weights / self._weights.max())
        usual = blur(trust, _FOLLOW, "constant") + np.float32(1e-12)
        around = blur(self._difference * trust, _FOLLOW, "constant") / usual
        return around + np.minimum(trust / usual, 1) * (self._difference - around)


def _whitened(values: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smoother's output z = Q y at unit spread, and its stencil."""
    plane = Plane(values, 1, valid if valid.any() else None, 0.02, NEIGHBOURS, None)
    stencil = precision_stencil(plane.field, _SOFTNESS, plane.soft_noise(_SOFT_NOISE))
    bell = np.exp(-0.5 * (np.hypot(*np.indices(stencil.shape) - RADIUS) / _LEVEL) ** 2)
    stencil -= stencil.sum() * bell / bell.sum()
    z = apply_stencil(values, stencil) * valid
    spread = max(robust.spread(robust.sample(z, valid)), 0.02 * float(np.linalg.norm(stencil)))
    return z / np.float32(spread), stencil / spread


def _covariance(z: np.ndarray) -> np.ndarray:
    """As a stencil, from the sites that are not zero. The taper keeps every variance positive."""
    z, lags = np.clip(z, -3, 3), np.arange(-RADIUS, RADIUS + 1)
    sums = fft.irfft2(np.abs(fft.rfft2(z)) ** 2, z.shape)[np.ix_(lags, lags)]
    taper = 1 - abs(lags) / (RADIUS + 1)
    return sums * np.outer(taper, taper) / max(np.count_nonzero(z), 1)


def _outline(mask: np.ndarray) -> int:
    return sum(int(np.count_nonzero(np.diff(mask, axis=axis))) for axis in (0, 1))


def _proposals(z: np.ndarray, cell: int, prior: np.ndarray) -> Iterator[_Proposal]:
    shape, prior, paths = prior.shape, cell_means(prior, cell), CRACKS.pieces

    def proposal(score: float, sign: int, rows: np.ndarray, columns: np.ndarray) -> _Proposal:
        pixels = np.minimum(np.array([rows, columns]).T * cell + cell // 2, np.subtract(shape, 1))
        return _Proposal(score * prior[rows, columns].mean(), sign, cell, *pixels.T)

    for sign in (-1, 1):
        signed = sign * z * dilate(prior > 0, 5)
        rows, columns = np.nonzero((signed == dilate(signed, 5)) & (signed > _PEAK) & (prior > 0))
        scores = signed[rows, columns] ** 2 / 2
        for at in np.argsort(-scores * prior[rows, columns])[:_PEAKS]:
            yield proposal(scores[at], sign, rows[at : at + 1], columns[at : at + 1])
        for values, order in ((signed.T, -1), (signed, 1)) if cell in _LINE_CELLS else ():
            lattice = Lattice(paths.gains(values), paths.grammar, BEAM_WIDTH, keep=True)
            for chain in lattice.chains(_LINE, _LINES):
                yield proposal(chain.score, sign, *paths.sites(chain, values.shape)[1:][::order])


def _half_heights(
    heights: np.ndarray, core: np.ndarray, cell: int, sigmas: Sequence[float]
) -> Iterator[np.ndarray]:
    """What hangs together with a core at half its height: all of it, and what lies close by."""
    near, (rows, columns) = dilate(core, 3), np.nonzero(core)
    if len(rows) > 1:
        close = dilate(core, 2 * cell + 3)
    else:
        close = np.zeros_like(core)
        close[draw.disk((rows[0], columns[0]), 2 * cell + 2, shape=core.shape)] = True
    for sigma in sigmas:
        smooth = blur(heights, sigma, "symmetric")
        if (height := robust.median(_highest_beside(smooth, rows, columns))) > 0:
            inner = smooth[attached(smooth > height / 2, near)]
            mask = attached(smooth > inner @ inner / inner.sum() / 2, near)
            if (part := mask & close).any():
                yield from [mask, part][: 1 + (part < mask).any()]


def _highest_beside(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    steps = np.indices((3, 3)).reshape(2, -1, 1) - 1
    down, across = np.clip(steps[0] + rows, 0, len(values) - 1), steps[1] + columns
    return values[down, np.clip(across, 0, values.shape[1] - 1)].max(axis=0)


def _flaws(shape: _Shape, deviations: np.ndarray, gain: float) -> Iterator[Flaw]:
    """A line of the beam may have strung several flaws together. Each gets its part of the gain."""
    if shape.seed:
        yield replace(shape.seed, statistic=max(gain, _TOKEN))
        return
    evidence = np.maximum(shape.sign * deviations, 0) + 1e-9
    rows, columns = np.nonzero(shape.mask)
    whole = Flaw(rows, columns, "brightness", shape.sign, 0.0)
    for piece in apart(whole, _APART):
        if piece.rows.size > _CRUMB * whole.rows.size:
            share = float(evidence[piece.rows, piece.columns].sum() / evidence[shape.mask].sum())
            yield replace(piece, statistic=gain * share).shifted(shape.box)
