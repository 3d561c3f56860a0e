"""Scan a frame: at the model's resolution, and part by part if the model locates them.

Whatever is found comes back in the frame as it was given.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fieldscan.doubts import Code, Doubt
from fieldscan.inspection.appearance.usual import Appearance
from fieldscan.inspection.detector import Detector
from fieldscan.inspection.fields.planes import GREY, RAW
from fieldscan.inspection.flaws import Flaw
from fieldscan.inspection.locating.finding import find_parts
from fieldscan.inspection.locating.part import Fault, Part, Placed, in_memory
from fieldscan.inspection.locating.resolution import at_usual_resolution
from fieldscan.inspection.locating.standing_out import cells_of_blobs
from fieldscan.inspection.locating.view import View
from fieldscan.inspection.measurement.maps import LEAST_SURPRISE
from fieldscan.inspection.options import ANY, Options
from fieldscan.inspection.preparation.overview import check_frame, overview_of
from fieldscan.inspection.scanning import scan_image
from fieldscan.inspection.verdict import Findings, Item

# The score of a flaw that is no matter of chance, as a wrong count is.
_CERTAIN = 100.0
# Below this share of the model's resolution, single pixels are only guesses.
_TOO_COARSE, _FINE_PLANES = 0.8, ("level/1", GREY, RAW)

_FAULTS = {
    Fault.CUT_OFF: "is cut off by the frame, and was not inspected",
    Fault.MIRRORED: "is a mirror image of the good ones, or lies on its other face",
    Fault.SIZE: "has {scale:.2f} times the size of the good ones; if the camera moved, fit anew",
    Fault.TOUCHING: "touches another, or is several that touch, and was not inspected",
}


@dataclass(frozen=True)
class _Scanned:
    """What was found in a view of the frame, of whose `pixels` so many were `seen`."""

    view: View
    found: Findings
    seen: float = 0.0
    pixels: np.ndarray | None = None


def scan_frame(
    pixels: Any,
    roi: np.ndarray | None,
    detector: Detector,
    usual: Appearance | None,
    options: Options,
    maps: bool = True,
) -> Findings:
    """Like `scan_image`. `usual` is how the model's good frames looked, if that is known."""
    shape = pixels.shape[:2]
    pixels, finer = at_usual_resolution(pixels, usual, detector.part)
    if finer == 1 and detector.part is None:
        return scan_image(pixels, roi, detector, options, maps=maps)
    whole = View(0, 1, pixels.shape[:2]).scaled(finer)
    if roi is not None and roi.shape == shape != whole.shape:
        roi = whole.cut_mask(roi)
    if finer < _TOO_COARSE:
        detector = _for_coarse_frames(detector)
    if detector.part is None:
        found = scan_image(pixels, roi, detector, options, maps=maps)
        missing = found.missing and whole.flaw_back(found.missing, shape)
        found = replace(
            found,
            shape=shape,
            flaws=[whole.flaw_back(flaw, shape) for flaw in found.flaws],
            missing=missing,
            patches=[patch.seen_through(whole) for patch in found.patches],
            maps=partial(_maps, [_Scanned(whole, found)], shape) if maps else dict,
        )
    else:
        check_frame(pixels.shape, roi)
        is_usual = usual is None or usual.shape in (None, whole.shape)
        least, most = _counts(options.items, detector.part, is_usual)
        frame = _Frame(in_memory(pixels), roi, detector, detector.part, finer, shape)
        if not (placed := frame.parts(most)):  # a blank frame is an error, as it is for any model
            overview_of(frame.pixels, roi, None, detector.heights)
        found = frame.scan(placed, least, most, options, maps)
    if finer == 1:
        return found
    text = (
        f"it has another resolution than the model's good images, at a scale of {finer:.2f}, and "
        "was judged at theirs"
    )
    if finer < _TOO_COARSE:
        text += "; it is too coarse to search for fine flaws"
    return replace(found, doubts=[Doubt(Code.RESOLUTION, text), *found.doubts])


def _for_coarse_frames(detector: Detector) -> Detector:
    """Enlarging leaves a blur, which must not pass for a flaw."""
    if (memory := detector.memory) is not None and memory.tokens is not None:
        memory = replace(memory, tokens=replace(memory.tokens, relative=True))
    probes = tuple(probe for probe in detector.probes if probe.plane not in _FINE_PLANES)
    return replace(detector, probes=probes, memory=memory)


def scan_parts(
    pixels: np.ndarray, detector: Detector, options: Options, columns: tuple[float, float]
) -> Findings:
    """Scan those parts of a strip whose middles lie between these columns. There may be none.

    The columns are widened by a cell, so that no part falls between two windows.
    """
    part = detector.part
    assert part is not None
    frame = _Frame(pixels, None, detector, part, 1.0, pixels.shape[:2])
    placed = [
        each
        for each in frame.parts(math.inf)
        if columns[0] - part.cell <= part.in_pixels(each.pose.middle).real <= columns[1] + part.cell
    ]
    return frame.scan(placed, 0, math.inf, options, maps=False)


@dataclass(frozen=True)
class _Frame:
    """`pixels` are at the model's resolution. The frame came `finer`, in this `shape`."""

    pixels: np.ndarray
    roi: np.ndarray | None
    detector: Detector
    part: Part
    finer: float
    shape: tuple[int, int]

    def scan(
        self, placed: Sequence[Placed], least: int, most: float, options: Options, maps: bool
    ) -> Findings:
        scans, items, flaws, doubts = [], [], [], list[Doubt]()
        for number, each in enumerate(placed, start=1):
            if each.fault is None:
                scans.append(scanned := self._scan(each, options, maps))
                own = [scanned.view.flaw_back(flaw, self.shape) for flaw in scanned.found.flaws]
                score = scanned.found.score
                doubts += scanned.found.doubts
            else:
                own = [self._certain(self._cells([each]), each.fault)]
                score = math.nan if each.fault is Fault.TOUCHING else self._certainty
                name = "the part" if len(placed) == 1 else f"item {number}"
                text = f"{name} {_FAULTS[each.fault].format(scale=each.pose.scale)}"
                doubts.append(Doubt(Code.WHOLE_PART, text))
            flaws += [replace(flaw, item=number) for flaw in own]
            items.append(self._item(each, score))
        # A clump that could not be taken apart may hold the parts that seem to be missing.
        clumps = any(
            each.blob.area > self.part.areas[1] and each.fault is Fault.TOUCHING for each in placed
        )
        if len(placed) > most or (len(placed) < least and not clumps):
            flaws.append(self._wrong_count(placed, too_few=len(placed) < least))
            doubts.append(Doubt(Code.COUNT, _count_in_words(len(placed), least, most)))

        flaws.sort(key=lambda flaw: (flaw.item == 0, -flaw.surprise))
        area = math.prod(self.pixels.shape[:2]) if self.roi is None else np.count_nonzero(self.roi)
        shares = [each.found.inspected / each.found.usual_share for each in scans]
        seen = sum(each.seen for each in scans) / area
        return Findings(
            self.shape,
            max([each.found.score for each in scans] + [f.surprise for f in flaws], default=0.0),
            flaws,
            list(dict.fromkeys(doubts)),
            partial(self._maps, scans, placed) if maps else dict,
            min(seen, 1.0),
            min(seen, 1.0) / max(min(shares, default=1.0), 1e-9),
            items=items,
            upright=max(scans, key=lambda each: each.found.score).pixels if scans else None,
            patches=[p.seen_through(each.view) for each in scans for p in each.found.patches],
        )

    def _maps(self, scans: Sequence[_Scanned], placed: Sequence[Placed]) -> dict[str, Any]:
        labels = np.zeros(self._grid, np.float32)
        for number, each in enumerate(placed, start=1):
            labels[each.blob.box][each.blob.mask] = number
        cells = View(0, 1, self._grid).scaled(self.part.cell * self.finer)
        box, values = cells.back(labels, self.shape)
        items = np.zeros(self.shape, np.int16)
        items[box] = values
        return _maps(scans, self.shape) | {"item_labels": items}

    @property
    def _certainty(self) -> float:
        return max(_CERTAIN, self.detector.threshold)

    @property
    def _grid(self) -> tuple[int, int]:
        rows, columns = (-(-side // self.part.cell) for side in self.pixels.shape[:2])
        return rows, columns

    def parts(self, most: float) -> list[Placed]:
        """In reading order. Once a frame has its count, a neighbour that reaches in is none."""
        placed = find_parts(self.part, self.pixels)
        if self.roi is not None:
            placed = [each for each in placed if self.roi[self._cells([each])].any()]
        whole = [each for each in placed if each.fault is not Fault.CUT_OFF]
        placed = sorted(whole if len(whole) >= most else placed, key=lambda p: p.pose.middle.imag)
        tops, row = [], -math.inf
        for each in placed:
            # A part starts a new row unless it reaches up to the middle of that row's first.
            row = each.pose.middle.imag if each.blob.box[0].start > row else row
            tops.append(row)
        order = np.lexsort(([each.pose.middle.real for each in placed], tops))
        return [placed[index] for index in order]

    def _scan(self, placed: Placed, options: Options, maps: bool) -> _Scanned:
        view, pixels = self.part.view(placed.pose), self.part.upright(self.pixels, placed)
        roi = None if self.roi is None else view.cut_mask(self.roi)
        found = scan_image(pixels, roi, self.detector, options, maps=maps)
        area = math.prod(view.shape) if roi is None else np.count_nonzero(roi)
        return _Scanned(view.scaled(self.finer), found, found.inspected * area, pixels)

    def _item(self, placed: Placed, score: float) -> Item:
        middle = self.part.in_pixels(placed.pose.middle, self.finer)
        period = 360 / max(self.part.poses, 1)
        angle = (placed.pose.angle + period / 2) % period - period / 2
        if not self.part.poses or placed.fault is Fault.TOUCHING:
            angle = math.nan
        return Item(middle.imag, middle.real, angle, placed.pose.scale * self.finer, score)

    def _cells(self, placed: Sequence[Placed]) -> np.ndarray:
        """The pixels of these parts."""
        cells = cells_of_blobs([each.blob for each in placed], self._grid)
        return View(0, 1, self.pixels.shape[:2]).cut_mask(cells, self.part.cell)

    def _wrong_count(self, placed: Sequence[Placed], too_few: bool) -> Flaw:
        """Nothing tells where a part is missing, or which is extra. So the backdrop is marked."""
        free = ~self._cells(placed)
        return replace(self._certain(free | ~free.any(), "missing" if too_few else "extra"), item=0)

    def _certain(self, mask: np.ndarray, kind: str) -> Flaw:
        rows, columns = np.nonzero(mask)
        flaw = Flaw(
            rows, columns, str(kind), 0, self._certainty, 0.0, 0.0, 0.0, 0.0, True, channel="part"
        )
        return View(0, 1, mask.shape).scaled(self.finer).flaw_back(flaw, self.shape)


def _counts(asked: int | str | None, part: Part, is_usual: bool) -> tuple[int, float]:
    """The least and the most parts in a frame. Only one of the usual size holds the usual count."""
    if asked is None:
        return part.counts if is_usual else (1, 1)
    return (1, math.inf) if asked == ANY else (int(asked), int(asked))


def _count_in_words(count: int, least: int, most: float) -> str:
    if not count:
        return "no part was found in it"
    due = least if count < least else int(most)
    advice = f"; if that is right, say so with --items {count} or --items any" * (count > most)
    return f"it shows {count} part{'s' * (count > 1)} and should show {due}{advice}"


def _maps(scans: Sequence[_Scanned], shape: tuple[int, int]) -> dict[str, Any]:
    inspected, surprise = np.zeros(shape, bool), np.full(shape, LEAST_SURPRISE, np.float32)
    for each in scans:
        own = {name: np.asarray(values) for name, values in each.found.maps().items()}
        box, seen = each.view.back(own["inspected"], shape)
        inspected[box] |= seen
        values = each.view.back(own["surprise"], shape)[1]
        np.maximum(surprise[box], values, out=surprise[box], where=seen)
    return {"inspected": inspected, "surprise": surprise}
