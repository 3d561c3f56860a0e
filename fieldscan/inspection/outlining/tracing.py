"""From a line or a spot that the search found to its pixels, at full resolution."""

import numpy as np

from fieldscan.inspection.fields.planes import COLOUR_PLANES
from fieldscan.inspection.fields.tile import Tile
from fieldscan.inspection.flaws import attached, bounding_box, paint
from fieldscan.inspection.outlining.lines import centre_line, flanks
from fieldscan.inspection.preparation.levelling import opponents
from fieldscan.inspection.resampling import enlarge, halve, soften
from fieldscan.inspection.search.candidates import Candidate
from fieldscan.inspection.search.family import Sites
from fieldscan.inspection.shapes.runs import best_run
from fieldscan.inspection.squares import dilate
from fieldscan.models import robust
from fieldscan.tiling import Window, grow

# The search tests a faint intensity, so ends that gain less than this share of a typical piece go.
_FAINT_END = 0.15
# The image is smoothed until a flaw stands this many deviations above the noise. A path that stays
# below the second number has no outline but its own course.
_CLEAR, _FAINT = 4.0, 2.5
# A pixel belongs to a flaw if it has this share of the flaw's contrast, and this many deviations.
_SHARE_OF_PEAK, _ABOVE_NOISE = 0.45, 2.0
# More smoothing widens a line's mask, so it must make the line this much clearer.
_CLEARER = 1.1
# Beside a thin line, a few pixels of noise would already dilute the intensity.
_ABOVE_FINE_NOISE = 2.5
# A thin line ends where it loses this share of its contrast.
_END_SHARE = 0.5
# No pixel of its flanks lies more than so many deviations below its centre line.
_BELOW_CORE = 1.5
# The contrast of a spot is that of its peak, and that of longer damage is this quantile.
_BODY = 0.75
# The noise around a shape is measured within this many pixels of it.
_SURROUND = 24


class Tracer:
    """Traces lines and spots on one tile, and keeps the smoothed images that it reads them from."""

    def __init__(self, tile: Tile) -> None:
        self.tile = tile
        self.shape = tile.surface.level.shape
        self._smoothed: dict[tuple[str, int], np.ndarray] = {}

    def centres(self, candidate: Candidate) -> tuple[np.ndarray, np.ndarray]:
        """The pixel in the middle of each site."""
        cell = candidate.cell
        return (
            np.minimum(candidate.rows * cell + cell // 2, self.shape[0] - 1),
            np.minimum(candidate.columns * cell + cell // 2, self.shape[1] - 1),
        )

    def covered(self, candidate: Candidate) -> tuple[np.ndarray, np.ndarray]:
        """The inspected pixels, at least one, of a shape's sites."""
        rows, columns = self.centres(candidate)
        box = grow(bounding_box(rows, columns), candidate.cell, self.shape)
        mask = _widen(paint(rows, columns, box), candidate.cell // 2)
        return self._inspected(mask, box)

    def _inspected(self, mask: np.ndarray, box: Window) -> tuple[np.ndarray, np.ndarray]:
        if (valid := self.tile.surface.valid) is not None and (mask & valid[box]).any():
            mask &= valid[box]
        rows, columns = np.nonzero(mask)
        return rows + box[0].start, columns + box[1].start

    def pixels(self, candidate: Candidate) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of the flaw, of which there is at least one."""
        gains = np.maximum(candidate.gains, 0)
        typical = (gains @ gains) / max(gains.sum(), 1e-9)
        candidate = candidate.part(*best_run(candidate.gains - _FAINT_END * typical))
        rows, columns = self.centres(candidate)
        box = grow(bounding_box(rows, columns), _SURROUND + 2 * candidate.cell, self.shape)
        mask = self._trace(candidate, rows - box[0].start, columns - box[1].start, box)
        return self._inspected(mask, box) if mask.any() else (rows, columns)

    def _trace(
        self, candidate: Candidate, rows: np.ndarray, columns: np.ndarray, box: Window
    ) -> np.ndarray:
        """The pixels near a shape whose contrast is a good part of its own."""
        is_path, cell = candidate.probe.family.sites is Sites.LINE, candidate.cell
        thin = is_path and cell == 1
        valid = None if self.tile.surface.valid is None else self.tile.surface.valid[box]
        best = None
        seeds: tuple[np.ndarray, ...]
        for width in (0, 1, 2, 4, 8):
            if width > 2 * cell or (width > 1 and not candidate.probe.family.template.soft):
                break
            contrast = candidate.sign * self._smooth(candidate.probe.plane, width)[box]
            # Or a scratch would be drawn to every grain of its sign.
            if not candidate.probe.family.template.soft:
                contrast = contrast - candidate.sign * self._smooth("level", 4)[box]
            values = robust.sample(contrast, valid)
            middle = robust.median(values)
            noise = max(robust.spread(values - middle), self.tile.surface.noise_floor)
            contrast = (contrast - middle) / noise
            if is_path:
                seeds = centre_line(contrast, rows, columns, candidate.across, cell)
                peak = robust.median(contrast[seeds])
            else:
                seeds = np.nonzero(_widen(paint(rows, columns, _whole(contrast)), cell // 2))
                quantile = 1 if len(candidate.gains) == 1 else _BODY
                peak = robust.ranked(contrast[seeds], round(quantile * (len(seeds[0]) - 1)))
            # The highest of many pixels is partly noise, which must not pass for a clear flaw.
            draws = 1 if is_path else max(len(seeds[0]) / (1 + width) ** 2, 1)
            luck = np.sqrt(2 * np.log(draws))
            if best is None or peak - luck > best[0] * (_CLEARER if is_path else 1):
                best = peak - luck, peak, contrast, seeds
            if peak - luck >= _CLEAR:
                break
        assert best is not None
        _, peak, contrast, seeds = best
        if thin:  # the search finds the ends only to a segment
            kept = slice(*best_run(contrast[seeds] - _END_SHARE * peak))
            seeds = seeds[0][kept], seeds[1][kept]
        core = paint(seeds[0], seeds[1], _whole(contrast))
        if is_path and peak < _FAINT:
            return _widen(core, cell // 4)
        reach = 2 * cell + (2 if is_path else 8)
        level = max(_SHARE_OF_PEAK * peak, _ABOVE_FINE_NOISE if thin else _ABOVE_NOISE)
        body = (contrast >= min(level, contrast[seeds].max())) & _widen(core, reach)
        if thin and candidate.probe.feature == "brightness":
            raw = candidate.sign * self.tile.surface.level[box]
            beside = flanks(raw, seeds[0], seeds[1], candidate.across)
            body |= beside & (raw > raw[core].mean() - _BELOW_CORE * raw.std())
        return attached(body, core) | core if is_path else attached(body, core)

    def _smooth(self, plane: str, width: int) -> np.ndarray:
        """The full-resolution image behind a plane, smoothed over about `width` pixels."""
        name = plane if plane in COLOUR_PLANES else "level"
        if (name, width) not in self._smoothed:
            surface = self.tile.surface
            values = surface.level
            if name != "level":
                channels = np.moveaxis(self.tile.pixels, 2, 0).astype(np.float32, order="C")
                values = opponents(channels, surface.pedestal or 1)[COLOUR_PLANES.index(name)]
            if width == 1:
                values = soften(values)
            elif width:
                for _ in range(width.bit_length() - 1):
                    values = halve(values)
                values = enlarge(values, width, self.shape)
            self._smoothed[name, width] = values
        return self._smoothed[name, width]


def _whole(array: np.ndarray) -> Window:
    return slice(0, array.shape[0]), slice(0, array.shape[1])


def _widen(mask: np.ndarray, radius: int) -> np.ndarray:
    return dilate(mask, 2 * radius + 1) if radius and mask.any() else mask
