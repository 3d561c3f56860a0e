"""The work on one image. It writes nothing to the output folder, so it can run on any machine."""

import hashlib
import json
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import imagecodecs
import numpy as np
import xarray as xr

from fieldscan import api
from fieldscan.api.many import cause_of, defect_rows, item_rows
from fieldscan.api.options import ScanOptions
from fieldscan.api.scanning import Scanned, scan_with
from fieldscan.batch.output import MASKS, PICTURES, RESULTS
from fieldscan.batch.records import FORMAT_VERSION, Record, content_digest, record_key
from fieldscan.batch.repeats import frame_digest
from fieldscan.errors import FieldscanError
from fieldscan.io.coco import annotations
from fieldscan.io.decoding import TooManyPixelsError, file_state
from fieldscan.io.discovery import ImageEntry
from fieldscan.io.images import read_image
from fieldscan.io.results import encode_result
from fieldscan.report.close_ups import draw_close_ups
from fieldscan.report.pictures import draw_heat_map, draw_pictures

# Images up to this size are scanned side by side. Larger ones take turns, so that memory does not
# grow with the number of workers; their tiles still keep all workers busy.
SIDE_BY_SIDE_PIXELS = 2**25

Outcome = tuple[Record, dict[str, bytes]]


@dataclass(frozen=True)
class Job:
    """How every image of a run is to be scanned, and what is to be kept of it."""

    model: api.Model | None
    roi: np.ndarray | None
    options: ScanOptions
    max_pixels: int
    report: bool
    netcdf: bool
    coco: bool
    version: str
    page: bool = False  # for a station: the heat map and the close-ups, without a report

    @cached_property
    def settings(self) -> str:
        """A digest of all that a verdict depends on, apart from the image and the `terms`."""
        digest = hashlib.sha256()
        model = None if self.model is None else self.model.origin
        terms = ("false_alarm", "threshold", *vars(self.options.limits()))
        options = {name: v for name, v in self.options.chosen().items() if name not in terms}
        roi_shape = None if self.roi is None else self.roi.shape
        digest.update(json.dumps([self.version, model, options, roi_shape]).encode())
        if self.roi is not None:
            digest.update(np.packbits(self.roi).tobytes())
        return digest.hexdigest()

    @cached_property
    def terms(self) -> dict[str, Any]:
        """The fields of a record that say where the line between good and bad was drawn."""
        return {
            "model": "none" if self.model is None else self.model.fingerprint,
            "threshold": self.threshold,
            "limits": {name: float(v) for name, v in vars(self.options.limits()).items() if v},
        }

    @cached_property
    def threshold(self) -> float:
        return self.options.detector(self.model).threshold

    @property
    def false_alarm(self) -> float:
        return self.options.detector(self.model).false_alarm

    def reading(self, option: str) -> Any:
        """Return `heights`, `nodata` or `band` as it was given, or else as the model keeps it."""
        return getattr(self._filled_in, option)

    @cached_property
    def _filled_in(self) -> ScanOptions:
        return self.options.with_defaults_of(self.model)

    @property
    def locates(self) -> bool:
        return self.model is not None and self.model.locates and not self.options.exact

    @property
    def _needs_maps(self) -> bool:
        return self.report or self.page or self.netcdf

    def read(self, entry: ImageEntry, max_pixels: int | None = None) -> xr.DataArray:
        choices = {name: self.reading(name) for name in ("nodata", "band")}
        limit = max_pixels or self.max_pixels
        return read_image(entry.file, entry.page, max_pixels=limit, **choices)

    def is_answered_by(self, record: Record) -> bool:
        """Tell whether a record holds all that this job would make, perhaps on other `terms`.

        Failures are tried again.
        """
        return (
            record.status != "error"
            and record.format_version == FORMAT_VERSION
            and record.settings == self.settings
            and (record.pictures is not None or not self.report)
            and (record.annotations is not None or not self.coco)
            and (result_name(record.path) in record.files or not self.netcdf)
        )

    def run(self, entry: ImageEntry, *, alone: bool = False) -> Outcome | None:
        """Return an image's record and the bytes of its files, or None if it must run `alone`."""
        limit = self.max_pixels if alone else min(self.max_pixels, SIDE_BY_SIDE_PIXELS)
        content = ""  # a failure keeps it only if the whole file was read
        try:
            state = file_state(entry.file)
            image = self.read(entry, limit)
            content = content_digest(entry.file)
            scanned = scan_with(image, self.model, self.roi, self.options, self._needs_maps)
            if file_state(entry.file) != state:
                return failure(entry, FieldscanError("the file changed while it was being scanned"))
            record, files = self._keep(entry.name, image, scanned)
        except Exception as error:  # whatever befalls one image, the others go on
            if isinstance(error, TooManyPixelsError) and limit < self.max_pixels:
                return None
            record = failure(entry, error)[0]
            return replace(record, digest=content or record.digest, content=content), {}
        frame = frame_digest(image.data) or f"{content}#{entry.page}"
        record = replace(record, digest=content, content=content, frame=frame)
        return replace(record, file_state=list(state)), files

    def warm_up(self) -> None:
        """Load the kernels and libraries that a scan needs, on a small flawed image of our own."""
        pixels = np.random.default_rng(0).integers(120, 136, (96, 96), np.uint8)
        pixels[20, 10:80] = pixels[60:68, 40:48] = 40
        image = xr.DataArray(pixels, dims=("row", "column"), attrs={"band": self.reading("band")})
        # A model that locates would find no part in it, and so search nothing.
        for model in (None,) if self.locates else (self.model, None):
            with suppress(Exception):  # the model may not suit it, and real images will tell why
                scanned = scan_with(image, model, np.ones(pixels.shape, bool), ScanOptions())
                self._keep("", image, scanned)
                return

    def _keep(self, name: str, image: xr.DataArray, scanned: Scanned) -> Outcome:
        result = scanned.result
        mask = result.variables["mask"].values
        files = {f"{MASKS}/{name}.png": _mask_png(mask)}
        pictures = None
        if self.report or self.page:
            stem = f"{PICTURES}/{record_key(name)}"
            crops, close_ups = draw_close_ups(image, result, scanned.expected, stem)
            whole, drawn = (
                draw_pictures(image, result, stem)
                if self.report
                else ({}, draw_heat_map(result, stem))
            )
            pictures = whole | {"crops": crops}
            files |= drawn | close_ups
        if self.netcdf:
            files[result_name(name)] = encode_result(result, result_name(name))
        record = Record(
            path=name,
            status=result.attrs["status"],
            score=float(result.attrs["score"]),
            p_value=float(result.attrs["p_value"]),
            n_defects=result.sizes["defect"],
            error="",
            warning=result.attrs["warnings"],
            inspected=float(result.attrs["inspected_share"]),
            n_tolerated=int(result.attrs["n_tolerated"]),
            height=mask.shape[0],
            width=mask.shape[1],
            defects=[{"path": name} | row for row in defect_rows(result)],
            items=[{"path": name} | row for row in item_rows(result)],
            pictures=pictures,
            annotations=annotations(result) if self.coco else None,
            doubts=scanned.doubts,
            reasons=scanned.reasons,
            place=scanned.place,
            settings=self.settings,
            **self.terms,
        )
        return record, files


def failure(entry: ImageEntry, error: BaseException) -> Outcome:
    """Return the outcome of an image that could not be inspected, with the cause in one line."""
    cause = cause_of(error).removeprefix(" ".join(f"{entry.file}:".split())).lstrip()
    digest = ""
    with suppress(OSError):
        digest = content_digest(entry.file) if entry.file.is_file() else ""
    return Record(entry.name, error=cause, digest=digest), {}


def result_name(name: str) -> str:
    return f"{RESULTS}/{name}.nc"


def _mask_png(mask: np.ndarray) -> bytes:
    return _encode(mask * np.uint8(255)) if mask.any() else _empty_mask_png(mask.shape)


@lru_cache(maxsize=16)  # most images are clean, and of one size
def _empty_mask_png(shape: tuple[int, ...]) -> bytes:
    return _encode(np.zeros(shape, np.uint8))


def _encode(grey: np.ndarray) -> bytes:
    png = imagecodecs.PNG
    grey = np.ascontiguousarray(grey)
    return bytes(imagecodecs.png_encode(grey, strategy=png.STRATEGY.RLE, filter=png.FILTER.NONE))
