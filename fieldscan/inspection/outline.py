"""From a shape that the search found to the pixels of its flaw, at full resolution."""

import numpy as np
from scipy import ndimage

from fieldscan.inspection import robust
from fieldscan.inspection.candidates import Candidate
from fieldscan.inspection.channels import COLOUR_PLANES
from fieldscan.inspection.flaws import bounding_box, paint
from fieldscan.inspection.resampling import enlarge, halve, soften
from fieldscan.inspection.tiling import Window, grow
from fieldscan.inspection.view import View
from fieldscan.search.paths import Paths, straighten

P = dict(clear=4.0, half=0.5, noise=2.0, faint=2.5, reach=2, cost=1.5, rq=0.75, mb=2)
# The noise around a shape is measured within this many pixels of it.
_SURROUND = 24
_EIGHT_WAY = np.ones((3, 3), bool)


class Outliner:
    """Outlines shapes on one view, and keeps the smoothed images that it reads them from."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._shape = view.surface.level.shape
        self._smoothed: dict[tuple[str, int], np.ndarray] = {}

    def cell(self, candidate: Candidate) -> int:
        return self._view.planes[candidate.probe.plane].cell

    def centres(self, candidate: Candidate) -> tuple[np.ndarray, np.ndarray]:
        """The pixel in the middle of each site."""
        cell = self.cell(candidate)
        return (
            np.minimum(candidate.rows * cell + cell // 2, self._shape[0] - 1),
            np.minimum(candidate.columns * cell + cell // 2, self._shape[1] - 1),
        )

    def pixels(self, candidate: Candidate) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the flaw; there is always at least one."""
        cell, (rows, columns) = self.cell(candidate), self.centres(candidate)
        box = grow(bounding_box(rows, columns), _SURROUND + 2 * cell, self._shape)
        if candidate.probe.feature == "texture":
            mask = self._cells(candidate, box, cell)
        else:
            mask = self._trace(candidate, rows - box[0].start, columns - box[1].start, box, cell)
        if (valid := self._view.surface.valid) is not None and (mask & valid[box]).any():
            mask &= valid[box]
        if not mask.any():
            return rows, columns
        rows, columns = np.nonzero(mask)
        return rows + box[0].start, columns + box[1].start

    def _cells(self, candidate: Candidate, box: Window, cell: int) -> np.ndarray:
        sites = np.zeros(self._view.planes[candidate.probe.plane].values.shape, np.float32)
        sites[candidate.rows, candidate.columns] = 1
        return enlarge(sites, cell, self._shape)[box] > 0.4

    def _trace(
        self, candidate: Candidate, rows: np.ndarray, columns: np.ndarray, box: Window, cell: int
    ) -> np.ndarray:
        """The pixels near a shape whose contrast is a good part of its own."""
        is_path = isinstance(candidate.probe.family, Paths)
        valid = None if self._view.surface.valid is None else self._view.surface.valid[box]
        best = None
        for blur in (0, 1, 2, 4, 8):
            if blur > P["mb"] * cell or (blur > 1 and not candidate.probe.soft):
                break
            contrast = candidate.sign * self._smooth(candidate.probe.plane, blur)[box]
            values = robust.sample(contrast, valid)
            middle = robust.median(values)
            noise = max(robust.spread(values - middle), self._view.surface.noise_floor)
            contrast = (contrast - middle) / noise
            if is_path:
                seeds = _centre_line(contrast, rows, columns, candidate.across, cell)
                peak = robust.median(contrast[seeds])
            else:
                seeds = np.nonzero(_widen(paint(rows, columns, _whole(contrast)), cell // 2))
                peak = float(
                    np.quantile(contrast[seeds], 1 if candidate.probe.family is None else P["rq"])
                )
            if best is None or peak > best[0]:
                best = peak, contrast, seeds
            if peak >= P["clear"]:
                break
        assert best is not None
        peak, contrast, seeds = best
        core = paint(*seeds, _whole(contrast))
        if peak < P["faint"]:
            return _widen(core, cell // 4) if is_path else core
        reach = P["reach"] * cell + (2 if is_path else 8)
        body = (contrast >= max(P["half"] * peak, P["noise"])) & _widen(core, reach)
        labels, count = ndimage.label(body, _EIGHT_WAY)
        seeded = np.zeros(count + 1, bool)
        seeded[labels[core & body]] = True
        return seeded[labels] | core if is_path else seeded[labels]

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


def _whole(array: np.ndarray) -> Window:
    return slice(0, array.shape[0]), slice(0, array.shape[1])


def _widen(mask: np.ndarray, radius: int) -> np.ndarray:
    return ndimage.maximum_filter(mask, 2 * radius + 1) if radius and mask.any() else mask


def _centre_line(
    contrast: np.ndarray, rows: np.ndarray, columns: np.ndarray, across: int, cell: int
) -> tuple[np.ndarray, np.ndarray]:
    """A path's pixels, moved sideways onto the crest of the contrast."""
    along, side = (rows, columns) if across else (columns, rows)
    field = np.ascontiguousarray(contrast if across else contrast.T)
    steps = np.arange(max(along[0] - cell // 2, 0), min(along[-1] + (cell + 1) // 2, len(field)))
    guide = np.interp(steps, along, side).round().astype(np.int64)
    crest = straighten(field, steps, guide, cell + 1, P["cost"])
    return (steps, crest) if across else (crest, steps)
