"""Scan a strip for flaws while its columns arrive."""

import math
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.api.model import Model, as_model
from fieldscan.api.options import ScanOptions
from fieldscan.api.tracks import StripFlaw, Tracks
from fieldscan.doubts import Code, Doubt
from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.inspection import BEAM_WIDTH, Findings, Flaw, judge, scan_image
from fieldscan.inspection.frames import scan_parts
from fieldscan.io.discovery import PathLike
from fieldscan.io.images import as_image
from fieldscan.io.values import standardise
from fieldscan.monitor.strip.checks import check_height, checked_columns
from fieldscan.tiling import MARGIN

# The columns scanned at a time, and so the most by which a report can trail its flaw's end.
WINDOW = 512
_MIN_FLAW_RUN, _MAX_FLAW_RUN = 1e3, 1e15
_MIN_ROWS = 16
# So many thin pieces are sooner joined as rows and turned once, than written between each other.
_MANY_PIECES = 128


class StripScanner:
    """Find local flaws in the columns of a line-scan camera, in bounded memory.

    The pipeline is that of `scan`, run on windows that are fixed to the strip's own columns, so the
    flaws do not depend on how the strip is cut into pushes. Each is reported within 512 columns of
    its end. A longer one is reported while it lasts, too. For a model that locates parts, the
    windows grow until each part lies whole in one, and the false-alarm rate is for each part.

    Parameters
    ----------
    model : Model or path
        From `fit`. Its `heights`, `nodata` and `band` hold. Its ROI, if any, is repeated along the
        strip, and starts afresh after a gap.
    flaw_run : float, optional
        The mean number of columns between false flaws on a surface like the good images. By default
        each window is judged as `scan` would judge it, which for a model with 5% false alarms
        gives a run of 7,500 columns, or 19.5 frames if gaps part frames of under 384 columns.
    polarity, beam_width, min_length, min_area, min_contrast
        As for `scan`. Sizes are in pixels.
    """

    def __init__(
        self,
        model: Model | PathLike,
        *,
        flaw_run: float | None = None,
        polarity: str | None = None,
        beam_width: int = BEAM_WIDTH,
        min_length: float | None = None,
        min_area: float | None = None,
        min_contrast: float | None = None,
    ) -> None:
        model = as_model(model)
        number = isinstance(flaw_run, int | float | np.integer | np.floating)
        if flaw_run is not None and not (number and _MIN_FLAW_RUN <= flaw_run <= _MAX_FLAW_RUN):
            raise FieldscanError(
                f"the run between false flaws must be {_MIN_FLAW_RUN:g} to {_MAX_FLAW_RUN:g} "
                f"columns, not {flaw_run!r}"
            )
        options = ScanOptions.among(locals()).with_defaults_of(model)
        self._model, self._detector = model, options.detector(model)
        self._options, self._limits = options.search(), options.limits()
        # Windows overlap as the tiles of a scan do, or by a whole part.
        part = self._detector.part
        self._margin = MARGIN if part is None else max(math.ceil(part.reach), MARGIN)
        self._window = max(WINDOW, 4 * self._margin)
        self._step = self._window - 2 * self._margin
        # Every `step` columns show a false flaw with the detector's own chance.
        # Parts can follow each other no closer than their width.
        step = self._step if part is None else part.width
        if flaw_run is not None:
            self._detector = self._detector.at(-math.expm1(-step / flaw_run), None)
        self._tracks = Tracks(self._detector, self._limits)
        self._rate = -math.log1p(-self._detector.false_alarm)
        self._as_scan = flaw_run is None
        self._flaw_run = step / self._rate if flaw_run is None else float(flaw_run)
        self._expected = 0.0  # false flaws so far
        self._pieces: list[np.ndarray] = []  # the columns from `_start` on
        self._rows = self._columns = self._start = self._last_gap = 0
        self._scanned = self._inspected = 0  # the ends of the last window, and the last good one
        self._uninspected: list[range] = []
        self._warned: set[Code] = set()

    @property
    def flaw_run(self) -> float:
        """The mean number of columns between false flaws. Narrow frames shorten the default."""
        if self._as_scan and self._expected:
            return min(self._flaw_run, self._scanned / self._expected)
        return self._flaw_run

    @property
    def uninspected(self) -> tuple[range, ...]:
        """The stretches of columns of which too little could be inspected. They are not clean."""
        return tuple(self._uninspected)

    def push(self, columns: ArrayLike, *, after_gap: bool = False) -> list[StripFlaw]:
        """Take the next columns, and give the flaws that are due.

        Parameters
        ----------
        columns : array
            Of shape (rows,), (rows, columns) or (rows, columns, channels). NaN is not inspected.
        after_gap : bool
            Whether they do not adjoin the last ones. Those are then finished first.
        """
        values = self._checked(columns)
        reports = self.finish() if after_gap else []
        while values.shape[1]:
            room = self._start + self._window - self._columns
            piece, values = values[:, :room], values[:, room:]
            self._pieces.append(piece.copy())  # a camera fills its buffer again
            self._columns += piece.shape[1]
            if piece.shape[1] == room:
                reports += self._scan(self._start + self._step)
        return reports

    def finish(self) -> list[StripFlaw]:
        """Scan the columns that are left, and end every flaw. More columns may follow, as a gap."""
        reports = self._scan(self._columns)
        self._last_gap = self._columns
        return reports

    def _scan(self, horizon: int) -> list[StripFlaw]:
        """Scan the columns held, if any are new, and let go of those before `horizon`."""
        found: list[Flaw] = []
        # A part at the very end was left for a window that has now no more to show.
        if self._columns > (self._start if self._model.locates else self._scanned):
            pixels = _joined(self._pieces)
            self._pieces = [pixels[:, horizon - self._start :].copy()]
            try:
                findings = self._inspect(pixels, is_last=horizon == self._columns)
                # The limits wait until a flaw is whole, which may be several windows later.
                found = [
                    replace(flaw, columns=flaw.columns.astype(np.int64) + self._start)
                    for flaw in findings.flaws
                ]
                if judge(findings, self._limits).shortfall:
                    cause = f"only {findings.inspected:.0%} of them shows a surface"
                    self._warn(Doubt(Code.PARTLY_INSPECTED, f"not inspected: {cause}"))
                else:
                    self._inspected = self._columns
            except FieldscanError as error:
                self._warn(Doubt(Code.NOT_INSPECTED, f"not inspected: {error}"))
        if self._inspected < horizon:
            first = max(self._inspected, self._start)
            if self._uninspected and self._uninspected[-1].stop == first:
                first = self._uninspected.pop().start
            self._uninspected.append(range(first, horizon))
        if horizon == self._columns:
            self._pieces = []
        self._start, self._scanned = horizon, self._columns
        return self._tracks.advance(found, horizon, self._columns)

    def _inspect(self, pixels: np.ndarray, is_last: bool) -> Findings:
        pixels = as_image(pixels, "the strip").data
        if self._model.locates:
            first = -math.inf if self._start == self._last_gap else self._margin
            last = math.inf if is_last else self._window - self._margin
            findings = scan_parts(pixels, self._detector, self._options, (first, last))
        else:
            findings = self._scan_surface(pixels)
        for doubt in findings.doubts:
            self._warn(doubt)
        return findings

    def _scan_surface(self, pixels: np.ndarray) -> Findings:
        roi, width = self._model.roi, float(self._rows)
        if roi is not None:
            places = np.arange(self._start, self._columns) - self._last_gap
            roi, width = roi[:, places % roi.shape[1]], roi.sum() / roi.shape[1]
        # The false-alarm rate is to hold for every so many columns.
        stretch = float(min(self._columns - self._last_gap, WINDOW) if self._as_scan else WINDOW)
        self._expected += self._rate * pixels.shape[1] / stretch
        megapixels = width * stretch / 1e6
        return scan_image(pixels, roi, self._detector, self._options, megapixels, False)

    def _warn(self, doubt: Doubt) -> None:
        """Say each kind of doubt once."""
        if doubt.code not in self._warned:
            self._warned.add(doubt.code)
            where = f"columns {self._start} to {self._columns - 1}"
            warnings.warn(f"{where}: {doubt}", FieldscanWarning, stacklevel=2)

    def _checked(self, columns: ArrayLike) -> np.ndarray:
        values = checked_columns(columns)
        if values.ndim not in (2, 3) or 0 in values.shape[2:]:
            raise FieldscanError(
                "expected the shape (rows,), (rows, columns) or (rows, columns, channels), "
                f"not {values.shape}"
            )
        check_height(len(values), self._rows, _MIN_ROWS, self._model.roi)
        band = self._model.band if values.ndim == 3 else None
        values = standardise(values, "the strip", self._model.nodata, band, is_cheap=False)
        self._rows = len(values)
        return values


def _joined(pieces: list[np.ndarray]) -> np.ndarray:
    """Side by side. Among frames in colour, one may happen to be grey."""
    if len(pieces) > _MANY_PIECES and all(piece.ndim == 2 for piece in pieces):
        return np.concatenate([piece.T for piece in pieces]).T
    layered = [np.atleast_3d(piece) for piece in pieces]
    channels = max(piece.shape[2] for piece in layered)
    pixels = np.hstack([np.broadcast_to(each, (*each.shape[:2], channels)) for each in layered])
    return pixels[..., 0] if channels == 1 else pixels
