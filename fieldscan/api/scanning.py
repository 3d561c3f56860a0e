"""Scan one image."""

import json
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fieldscan.api.inputs import (
    Image,
    holds_heights,
    load_roi,
    physical_scale,
)
from fieldscan.api.likeness import Differences, compare
from fieldscan.api.model import Model, as_model
from fieldscan.api.options import ScanOptions
from fieldscan.doubts import Doubt
from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.inspection import BEAM_WIDTH, Detector, judge, patched, scan_frame, to_dataset
from fieldscan.io.discovery import PathLike
from fieldscan.io.images import as_image, doubts_of, read_image
from fieldscan.io.values import NoData
from fieldscan.models.field import FieldModel
from fieldscan.tiling import Window
from fieldscan.version import __version__

SELF_CALIBRATION_NOTICE = (
    "Without a model, each image is its own background. The threshold then suits ordinary "
    "photographs, but promises no false-alarm rate: p-values are only a guide, and any feature "
    "that stands out is reported. Fit a model on good images for a rate that holds."
)
# A result tells of these in its coordinates and its `threshold`, and not among its `options`.
_TOLD_ELSEWHERE = ("pixel_size", "unit", "threshold")


@dataclass(frozen=True, eq=False)
class Scanned:
    """An image's result, and the doubts that its `warnings` put into words.

    A rejected image also has the `reasons` that may be why, the likeliest first, and its
    `Appearance.place`. By these a folder's images are found to differ in the same way.
    `expected` gives a window of the image as it would look without its flaws, in single floats.
    """

    result: xr.Dataset
    doubts: list[Doubt]
    reasons: list[Doubt]
    place: list[float]
    expected: Callable[[Window], np.ndarray]

    def all_expected(self) -> np.ndarray:
        rows, columns = (slice(0, side) for side in self.result["mask"].shape)
        return self.expected((rows, columns))


def scan(
    image: Image,
    model: Model | FieldModel | PathLike | None = None,
    *,
    polarity: str | None = None,
    roi: Image | None = None,
    beam_width: int = BEAM_WIDTH,
    effect: str = "add",
    pixel_size: float | tuple[float, float] | None = None,
    unit: str = "mm",
    tile_size: int | None = None,
    heights: bool | None = None,
    nodata: NoData = None,
    band: int | None = None,
    min_length: float | None = None,
    min_area: float | None = None,
    min_contrast: float | None = None,
    false_alarm: float | None = None,
    threshold: float | None = None,
    exact: bool = False,
    items: int | str | None = None,
) -> xr.Dataset:
    """Find the flaws in an image.

    Parameters
    ----------
    image : array, DataArray or path
        Of shape (rows, columns) or (rows, columns, channels). NaN is not inspected. A large image
        is scanned in tiles on the current dask scheduler, and a dask array is read tile by tile.
    model : Model, path or FieldModel, optional
        From `fit`. Without one the image is its own background, and no false-alarm rate is
        promised. With a `FieldModel`, the values are taken as they are, and the search is exact.
    polarity : {"both", "dark", "bright"}, optional
        By default the model's. "dark" and "bright" leave out flaws of texture and colour.
    roi : array or path, optional
        Non-zero means inspect. By default the one that the model was fitted with.
    beam_width : int
        The candidates kept at each step of the search, in each band of rows.
    effect : {"add", "cover"}
        The hypothesis behind `statistic`: a flaw adds to the surface, or hides it.
    pixel_size : float or (height, width), optional
        In `unit`. This, or the coordinates of a DataArray, adds the ``physical_*`` variables.
    tile_size : int, optional
        Cut the image into tiles of about this side, even if it is small.
    heights : bool, optional
        The values are heights: an offset or a tilt changes nothing. By default the model, the
        file's format or the look of the values decides.
    nodata : float or sequence of floats, optional
        Pixels of these values are holes.
    band : int, optional
        Read only this band, counted from 1. These three are by default the model's.
    min_length, min_area, min_contrast : float, optional
        A flaw below any given limit is tolerated: it is counted in `n_tolerated`, and is in neither
        the mask nor the table. In pixels and grey levels; with `pixel_size`, sizes are in `unit`.
        A missing part and a lost frame are never tolerated.
    false_alarm, threshold : float, optional
        Judge at this rate or at this score, in place of the model's.
    exact : bool
        Use the Kalman filter bank and the exact GLR, on the model's `field`. Scores are then
        calibrated by simulating that field, and `effect` decides what is searched for.
    items : int or "any", optional
        How many parts the frame holds, for a model that locates them. By default one, or as many
        as its good frames held. The frame is defective if any part is, or if the count is wrong.

    Returns
    -------
    xarray.Dataset
        `mask`, `labels`, `inspected` and `surprise` on (row, column), a table of the flaws on
        (defect), worst first, and the attributes `status`, `score` and `p_value`. If the
        model locates parts, the ``item_*`` variables on (part) give each one's pose and verdict.

    Raises
    ------
    FieldscanError
        If the image cannot be inspected: it is unreadable, tiny, constant or without values, or
        it shows no flaw but only a small part of it could be inspected.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.random.default_rng(0).normal(100, 5, (128, 128))
    >>> image[40, 20:100] -= 20
    >>> scan(image)["kind"].values.tolist()
    ['scratch']
    """
    options = ScanOptions.among(locals())
    if model is not None and not isinstance(model, FieldModel):
        model = as_model(model)
    scanned = scan_with(image, model, roi, options)
    for doubt in scanned.doubts:
        warnings.warn(f"{_prefix(image)}{doubt}", FieldscanWarning, stacklevel=2)
    return scanned.result


def scan_with(
    image: Image,
    model: Model | FieldModel | None,
    roi: Image | None,
    options: ScanOptions,
    maps: bool = True,
    expects_all: bool = False,
) -> Scanned:
    """`scan`, with its options in one object. It issues no warning for a doubt.

    Without `maps`, the result may lack `inspected` and `surprise`. Unless it `expects_all`, the
    expected image may be the image itself, away from the flaws.
    """
    fitted = model if isinstance(model, Model) else None
    options, detector = options.with_defaults_of(model), options.detector(model)
    if expects_all and detector.album is not None:
        detector = replace(detector, expects_all=True)
    if isinstance(image, str | os.PathLike):
        picture = read_image(image, nodata=options.nodata, band=options.band)
    else:
        picture = as_image(image, nodata=options.nodata, band=options.band)
    search = replace(options.search(), heights=holds_heights(picture, options.heights))
    region = load_roi(roi, like=image) if roi is not None or fitted is None else fitted.roi
    scale = physical_scale(picture, options.pixel_size, options.unit)
    try:
        if options.exact and model is not None:
            from fieldscan.api.exact import scan_exactly  # slow to import

            findings = scan_exactly(picture.data, region, model, detector, search)
        else:
            usual = None if fitted is None else fitted._contents.appearance
            findings = scan_frame(picture.data, region, detector, usual, search, maps)
    except FieldscanError as error:
        raise FieldscanError(f"{_prefix(image)}{error}") from None

    spacing = (1.0, 1.0) if options.pixel_size is None or scale is None else scale.spacing
    verdict = judge(findings, options.limits(), spacing)
    if verdict.status == "error":
        causes = [verdict.shortfall, *map(str, findings.doubts)]
        raise FieldscanError(_prefix(image) + "; ".join(causes))
    rejected, unlike = verdict.status == "defective", Differences()
    if rejected and fitted is not None:
        unlike = compare(picture.data, region, fitted, bool(search.heights), findings)
    doubts = [*doubts_of(picture), *unlike.plain, *findings.doubts]
    mismatches = [doubt for doubt in doubts if rejected and doubt.code.is_mismatch]
    p_value = detector.calibration.p_value
    attrs = {
        "score": findings.score,
        "p_value": p_value(findings.score),
        "inspected_share": findings.inspected,
        "warnings": "\n".join(map(str, doubts)),
        "fieldscan_version": __version__,
        **_terms(vars(search) | {"roi": region is not None}, model, options, detector),
    }
    result = to_dataset(verdict, findings.shape, p_value, scale, attrs, findings.maps())
    expected = partial(patched, picture.data, findings.patches)
    return Scanned(result, doubts, mismatches + unlike.slight, unlike.place, expected)


def relabelled(result: xr.Dataset, model: Model | None, options: ScanOptions) -> xr.Dataset:
    """A result under another threshold or other limits, which are known not to change it."""
    recorded = json.loads(result.attrs["options"])
    search = {name: recorded[name] for name in (*vars(options.search()), "roi")}
    terms = _terms(search, model, options.with_defaults_of(model), options.detector(model))
    return result.assign_attrs(terms)


def _terms(
    search: dict[str, Any],
    model: Model | FieldModel | None,
    options: ScanOptions,
    detector: Detector,
) -> dict[str, Any]:
    """The attributes that say on which terms an image was judged."""
    chosen = options.chosen() | {"false_alarm": detector.false_alarm}
    recorded = search | {k: v for k, v in chosen.items() if k not in (*search, *_TOLD_ELSEWHERE)}
    return {
        "threshold": detector.threshold,
        "model": "none" if model is None else model.fingerprint,
        "options": json.dumps(recorded, default=int),
    }


def _prefix(image: Image) -> str:
    return f"{image}: " if isinstance(image, str | os.PathLike) else ""
