"""From the shapes that the search found to the pixels of each flaw, at full resolution."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from fieldscan.inspection import robust
from fieldscan.inspection.candidates import Candidate
from fieldscan.inspection.channels import COLOUR_PLANES
from fieldscan.inspection.flaws import Flaw, bounding_box, join, paint
from fieldscan.inspection.resampling import enlarge, halve, soften
from fieldscan.inspection.tiling import Window, grow
from fieldscan.inspection.view import View
from fieldscan.search.paths import Paths, straighten

P = dict(
    clear=5.0, half=0.4, noise=2.0, faint=2.5, reach=2, explained=0.6, cost=1.0, gap=10, rq=0.75
)
# The noise around a shape is measured within this many pixels of it.
_SURROUND = 24
_EIGHT_WAY = np.ones((3, 3), bool)


def outline(
    view: View,
    candidates: Sequence[Candidate],
    surprise: Callable[[Candidate], float],
    threshold: float,
) -> list[Flaw]:
    """Outline the shapes that reach `threshold`, and the weaker ones that continue them."""
    canvas = _Canvas(view)
    ranked = sorted(((surprise(c), c) for c in candidates), key=lambda pair: -pair[0])
    strong = [pair for pair in ranked if pair[0] >= threshold]
    # Brightness gives the sharpest outline, so it goes first; texture and colour add what is left.
    for value, candidate in sorted(strong, key=lambda pair: not pair[1].probe.is_brightness):
        canvas.add(candidate, value)
    weak = ranked[len(strong) :]
    while attached := [pair for pair in weak if canvas.touches(pair[1])]:
        for value, candidate in attached:
            canvas.add(candidate, value)
        weak = [pair for pair in weak if not any(pair is other for other in attached)]
    return [flaw for flaw in join(canvas.fragments) if flaw.surprise >= threshold]


class _Canvas:
    """The fragments drawn so far, and the smoothed images that they are read from."""

    def __init__(self, view: View) -> None:
        self.fragments: list[Flaw] = []
        self._view = view
        self._shape = view.surface.level.shape
        self._drawn = np.zeros(self._shape, np.int8)  # the sign of each pixel, plus 2
        self._smoothed: dict[tuple[str, int], np.ndarray] = {}

    def touches(self, candidate: Candidate) -> bool:
        cell = self._view.planes[candidate.probe.plane].cell
        rows, columns = self._centres(candidate, cell)
        box = grow(bounding_box(rows, columns), P["gap"], self._shape)
        same = self._drawn[box] == _sign(candidate) + 2
        return bool(same.any() and same[_widen(paint(rows, columns, box), P["gap"])].any())

    def add(self, candidate: Candidate, surprise: float) -> None:
        cell, sign = self._view.planes[candidate.probe.plane].cell, _sign(candidate)
        rows, columns = self._centres(candidate, cell)
        box = grow(bounding_box(rows, columns), _SURROUND + 2 * cell, self._shape)
        if self._is_explained(candidate, rows, columns, box, cell):
            return
        if candidate.probe.kind == "texture":
            mask = self._cells(candidate, box, cell)
        else:
            mask = self._trace(candidate, rows, columns, box, cell)
        if self._view.surface.valid is not None and (mask & self._view.surface.valid[box]).any():
            mask &= self._view.surface.valid[box]
        mask &= np.isin(self._drawn[box], (0, sign + 2))
        if mask.any():
            self._drawn[box][mask] = sign + 2
            flaw = Flaw(
                *np.nonzero(mask), candidate.probe.feature, sign, surprise, 2 * candidate.score
            )
            self.fragments.append(flaw.shifted(box))

    def _is_explained(
        self, candidate: Candidate, rows: np.ndarray, columns: np.ndarray, box: Window, cell: int
    ) -> bool:
        """Whether a shape is an echo of a stronger one: the same flaw, or the filter's ringing."""
        drawn = self._drawn[box]
        if not drawn.any():
            return False
        same = (drawn == _sign(candidate) + 2) & candidate.probe.is_brightness
        near = _widen(same, cell // 2 + 1) | _widen((drawn > 0) & ~same, 3 * cell + 4)
        return bool(near[rows - box[0].start, columns - box[1].start].mean() >= P["explained"])

    def _centres(self, candidate: Candidate, cell: int) -> tuple[np.ndarray, np.ndarray]:
        return (
            np.minimum(candidate.rows * cell + cell // 2, self._shape[0] - 1),
            np.minimum(candidate.columns * cell + cell // 2, self._shape[1] - 1),
        )

    def _cells(self, candidate: Candidate, box: Window, cell: int) -> np.ndarray:
        sites = np.zeros(self._view.planes[candidate.probe.plane].values.shape, np.float32)
        sites[candidate.rows, candidate.columns] = 1
        return enlarge(sites, cell, self._shape)[box] > 0.4

    def _trace(
        self, candidate: Candidate, rows: np.ndarray, columns: np.ndarray, box: Window, cell: int
    ) -> np.ndarray:
        """The pixels near a shape whose contrast is a good part of its own."""
        is_path = isinstance(candidate.probe.family, Paths)
        rows, columns = rows - box[0].start, columns - box[1].start
        valid = None if self._view.surface.valid is None else self._view.surface.valid[box]
        best = None
        for blur in (0, 1, 2, 4, 8):
            if blur > 2 * cell or (blur > 1 and not candidate.probe.soft):
                break
            contrast = candidate.sign * self._smooth(candidate.probe.plane, blur)[box]
            values = robust.sample(contrast, valid)
            contrast -= robust.median(values)
            noise = max(
                robust.spread(values - robust.median(values)), self._view.surface.noise_floor
            )
            if is_path:
                seeds = _centre_line(contrast / noise, rows, columns, candidate.across, cell)
                peak = robust.median(contrast[seeds])
            else:
                seeds = np.nonzero(_widen(paint(rows, columns, _whole(contrast)), cell // 2))
                peak = float(
                    np.quantile(contrast[seeds], 1 if candidate.probe.family is None else P["rq"])
                )
            if best is None or peak / noise > best[0]:
                best = peak / noise, contrast, noise, seeds, peak
            if peak / noise >= P["clear"]:
                break
        assert best is not None
        ratio, contrast, noise, seeds, peak = best
        core = paint(*seeds, _whole(contrast))
        if ratio < P["faint"]:
            return _widen(core, cell // 4) if is_path else core
        reach = P["reach"] * cell + (2 if is_path else 8)
        body = (contrast >= max(P["half"] * peak, P["noise"] * noise)) & _widen(core, reach)
        labels, count = ndimage.label(body, _EIGHT_WAY)
        seeded = np.zeros(count + 1, bool)
        seeded[labels[core & body]] = True
        return seeded[labels] | (core & (contrast > 0) if is_path else False)

    def _smooth(self, plane: str, blur: int) -> np.ndarray:
        """The full-resolution image behind a plane, smoothed over about `blur` pixels."""
        name = plane if plane in COLOUR_PLANES else "level"
        if (name, blur) not in self._smoothed:
            surface = self._view.surface
            values = (
                surface.level if name == "level" else surface.colours[COLOUR_PLANES.index(name)]
            )
            if blur == 1:
                values = soften(values)
            elif blur:
                for _ in range(blur.bit_length() - 1):
                    values = halve(values)
                values = enlarge(values, blur, self._shape)
            self._smoothed[name, blur] = values
        return self._smoothed[name, blur]


def _sign(candidate: Candidate) -> int:
    return candidate.sign if candidate.probe.is_brightness else 0


def _whole(array: np.ndarray) -> Window:
    return slice(0, array.shape[0]), slice(0, array.shape[1])


def _widen(mask: np.ndarray, radius: int) -> np.ndarray:
    return ndimage.maximum_filter(mask, 2 * radius + 1) if radius and mask.any() else mask


def _centre_line(
    contrast: np.ndarray, rows: np.ndarray, columns: np.ndarray, across: int, cell: int
) -> tuple[np.ndarray, np.ndarray]:
    """A path's pixels, moved sideways onto the crest of the contrast."""
    along, side = (rows, columns) if across else (columns, rows)
    field = contrast if across else contrast.T
    steps = np.arange(max(along[0] - cell // 2, 0), min(along[-1] + (cell + 1) // 2, len(field)))
    guide = np.interp(steps, along, side).round().astype(np.int64)
    crest = straighten(field, steps, guide, cell + 1, P["cost"])
    return (steps, crest) if across else (crest, steps)
