"""Bold lines, judged by their GLR with the noise measured beside them.

Whitened evidence is divided by a spread that a strong flaw raises itself. Here the level and the
noise come from the flanks alone, so a line in a given place can only score higher as it deepens.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fieldscan.inspection.evidence.whitening import SHARP, Evidence
from fieldscan.inspection.resampling import cell_means
from fieldscan.inspection.search.candidates import Candidate, Search
from fieldscan.inspection.search.family import Family, Request, Sites
from fieldscan.inspection.shapes.flanks import PIECE, WINDOW, flank_contrast, window_ratios
from fieldscan.inspection.shapes.lattice import Lattice
from fieldscan.inspection.shapes.paths import Paths

# The beam proposes lines that stand at least twice their flanks' deviation out of them.
_PATHS = Paths(length=PIECE, strength=2.5, cap=10.0, turn=1.5, sharp_turn=5.0, jog=2.5)
_WEIGHT, _CHARGE = 0.25, 4.0
# A good image's own lines are remembered by so many stretches, and at most so many are kept in all.
_OWN, _MOST_OWN = 64, 4096
# They vouch for lines within about this share of the image, and this difference of direction.
_NEAR = np.array([0.15, 0.15, 0.8, 0.8], np.float32)
# Any surface may show lines with this ratio. A line with the ratio to be expected has this score.
_ANYWHERE, _SCALE = 2.0, 16.0
# Most calm images have no such line. They count as scoring this, which gives a tail.
_LEAST_SCORE = 10.0


@dataclass(frozen=True)
class _Line:
    """A proposed line's sites, in order, and the `window_ratios` along it."""

    along: np.ndarray
    side: np.ndarray
    across: int
    stretches: np.ndarray


class BoldLines(Family):
    """Lines up to three sites thick, on the grey levels as means over `cell` pixels.

    The GLR of a stretch, with its intensity and noise unknown, rises with the ratio of the two. The
    score is that ratio, over what good images' own lines reach in that place and direction.
    """

    light_tail, sites, template = True, Sites.LINE, SHARP

    def __init__(self, name: str, cell: int) -> None:
        self.name, self.cell = name, cell

    def search(self, request: Request) -> Iterator[Search]:
        proposed = self._propose(request.evidence, request.signs, request.beam_width)
        for sign, lines in proposed.items():
            own = np.zeros((1, 5)) if request.extremes is None else request.extremes[int(sign > 0)]
            yield self._judge(request, sign, lines, own.astype(np.float32))

    def extremes(self, evidence: Evidence) -> np.ndarray:
        """[sign, stretch, :]: the boldest stretches, filled up with zeros."""
        proposed = self._propose(evidence, (-1, 1), _OWN).values()
        return np.array([_boldest(_stretches(lines), _OWN) for lines in proposed], np.float32)

    def pool(self, extremes: np.ndarray) -> np.ndarray:
        by_sign = (extremes[:, sign].reshape(-1, extremes.shape[-1]) for sign in range(2))
        kept = np.array([_boldest(stretches, _MOST_OWN) for stretches in by_sign], np.float32)
        return kept[:, : max(np.count_nonzero(kept[..., 0], axis=1).max(), 1)]

    def _propose(
        self, evidence: Evidence, signs: tuple[int, ...], width: int
    ) -> dict[int, list[_Line]]:
        grey = evidence.values if self.cell == 1 else cell_means(evidence.values, self.cell)
        found: dict[int, list[_Line]] = {sign: [] for sign in signs}
        for across, values in enumerate((np.ascontiguousarray(grey.T), grey)):
            gains = _PATHS.gains(flank_contrast(values, evidence.floor))
            charges = np.full_like(gains.charges, _CHARGE)
            for sign in signs:
                signed = gains._replace(
                    weights=np.full_like(charges, sign * _WEIGHT), charges=charges
                )
                for chain in Lattice(signed, _PATHS.grammar, width).chains(_CHARGE, width // 2 + 1):
                    if len(chain.gains) * PIECE >= WINDOW:
                        _, along, side = _PATHS.sites(chain, values.shape)
                        ratios = window_ratios(values, along, side, across, sign, evidence.floor)
                        found[sign].append(_Line(along, side, across, ratios))
        return found

    def _judge(self, request: Request, sign: int, lines: list[_Line], own: np.ndarray) -> Search:
        stretches = _stretches(lines)
        scores = _SCALE * stretches[:, 0] / np.hypot(_ANYWHERE, _expected(stretches, own))
        best = float(scores.max(initial=_LEAST_SCORE))

        def shapes(floor: float) -> list[Candidate]:
            found, ends = [], np.cumsum([len(line.stretches) for line in lines])
            for line, rated in zip(lines, np.split(scores, ends), strict=False):
                passed = np.diff(rated >= min(floor, best), prepend=False, append=False)
                for start, stop in np.flatnonzero(passed).reshape(-1, 2):
                    sites = slice(start * PIECE, (stop - 1) * PIECE + WINDOW)
                    places = (line.side[sites], line.along[sites])[:: 1 - 2 * line.across]
                    score = float(rated[start:stop].max())
                    shape = Candidate.whole(request.probe, sign, score, places, self.cell)
                    found.append(replace(shape, across=line.across))
            return found

        return Search(request.probe, sign, best, shapes)


def _stretches(lines: list[_Line]) -> np.ndarray:
    return np.concatenate([np.empty((0, 5), np.float32), *(line.stretches for line in lines)])


def _boldest(stretches: np.ndarray, count: int) -> np.ndarray:
    kept = stretches[np.argsort(-stretches[:, 0], kind="stable")[:count]]
    return np.pad(kept, ((0, count - len(kept)), (0, 0)))


def _expected(stretches: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The ratio of the good images' own lines, each falling off as a Gaussian of its distance."""
    ours, theirs = stretches[:, 1:] / _NEAR, own[:, 1:] / _NEAR
    logs = ours @ theirs.T + np.log(np.maximum(own[:, 0], 1e-6)) - np.square(theirs).sum(1) / 2
    return np.exp(logs.max(axis=1) - np.square(ours).sum(axis=1) / 2)
