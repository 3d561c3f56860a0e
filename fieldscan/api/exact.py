"""Give an image to the exact search, and its findings to the verdict that every scan shares."""

import math
from typing import Any

import numpy as np
import scipy.linalg  # noqa: F401 (it loads the kernels' BLAS, whose threads can then be limited)

from fieldscan.api.many import serial_blas
from fieldscan.api.model import Model
from fieldscan.doubts import Code, Doubt
from fieldscan.errors import FieldscanError
from fieldscan.exact.checks import check_flaw
from fieldscan.exact.scan.bands import check_reach
from fieldscan.exact.scan.chance import chance_rate, simulated_shape
from fieldscan.exact.scan.locating import locate
from fieldscan.exact.scan.search import Search
from fieldscan.inspection import Detector, Findings, Flaw, Options, to_grey
from fieldscan.inspection.measurement.maps import LEAST_SURPRISE
from fieldscan.inspection.preparation.camera import lost_lines
from fieldscan.inspection.preparation.levelling import prepare
from fieldscan.inspection.preparation.overview import NOTHING_TO_INSPECT, overview_of
from fieldscan.models.field import FieldModel

_SIGNS = {"both": 0, "dark": -1, "bright": 1}
# Values this many deviations of the field from zero would overflow when they are squared.
_FARTHEST = 1e15


def scan_exactly(
    pixels: Any,
    roi: np.ndarray | None,
    model: Model | FieldModel,
    detector: Detector,
    chosen: Options,
) -> Findings:
    """Search a numpy or dask array on a field, or on the field of a fitted model."""
    pixels, sign = np.asarray(pixels), _SIGNS[chosen.polarity]
    if isinstance(model, Model):
        search = Search(model.field, chosen.effect, chosen.beam_width, cut_out=True)
        heights = detector.heights if chosen.heights is None else chosen.heights
        values, doubts = _levelled(pixels, roi, heights)
        known = model._chance_rates
    else:
        check_flaw(model, chosen.effect, None)
        search = Search(model, chosen.effect, chosen.beam_width)
        values, doubts, known = _as_given(pixels, roi, model), [], {}
    check_reach(search.field)
    inspected = ~np.isnan(values) & ~search.rim.mask(values.shape)
    if not inspected.any():
        raise FieldscanError(NOTHING_TO_INSPECT)

    with serial_blas():
        key = (search, simulated_shape(values.shape))
        if key not in known:
            known[key] = chance_rate(*key)
        # A clean field has as many dark shapes as bright ones.
        chance = known[key] + math.log(np.count_nonzero(inspected) / (2 if sign else 1))
        found = locate(values, search, detector.threshold + chance, sign)

    flaws = [
        Flaw(
            outline.rows,
            outline.columns,
            "brightness",
            int(np.sign(measured.intensity)),
            outline.score - chance,
            *measured,
            contrast=abs(measured.intensity),
            channel=f"exact {search.effect}",
        )
        for outline, measured in found.flaws
    ]
    share = inspected.sum() / (values.size if roi is None else np.count_nonzero(roi))
    surprise = np.where(inspected, np.maximum(found.heat - chance, LEAST_SURPRISE), LEAST_SURPRISE)
    score, doubts = max(found.score - chance, LEAST_SURPRISE), doubts + found.doubts
    shape, maps = (len(values), values.shape[1]), {"inspected": inspected, "surprise": surprise}
    return Findings(shape, score, flaws, doubts, maps.copy, float(share), detector.usual_share)


def _as_given(pixels: np.ndarray, roi: np.ndarray | None, field: FieldModel) -> np.ndarray:
    """The values of a field that the caller knows: any size will do, and nothing is levelled."""
    values = np.array(to_grey(pixels) if pixels.ndim == 3 else pixels, float)
    if roi is not None and roi.shape != values.shape:
        raise FieldscanError(
            f"the ROI has {roi.shape[0]} x {roi.shape[1]} pixels and the image "
            f"{values.shape[0]} x {values.shape[1]}"
        )
    values[~np.isfinite(values) if roi is None else ~(np.isfinite(values) & roi)] = np.nan
    if np.isnan(values).all():
        raise FieldscanError(f"no pixel{'' if roi is None else ' inside the ROI'} has a value")
    if np.nanmin(values) == np.nanmax(values):
        raise FieldscanError("the image is constant, so it shows no surface")
    if (largest := np.nanmax(np.abs(values))) > _FARTHEST * field.process_variance**0.5:
        raise FieldscanError(
            f"a value of size {largest:.3g} cannot come from this field; if it marks missing "
            "data, give it as nodata"
        )
    return values


def _levelled(
    pixels: np.ndarray, roi: np.ndarray | None, heights: bool | None
) -> tuple[np.ndarray, list[Doubt]]:
    """A photograph less its lighting, as `fit` saw it, but in grey levels. Also any doubts."""
    overview = overview_of(pixels, roi, None, heights)
    grey, doubts = overview.grey(pixels, roi), list(overview.doubts())
    valid = ~np.isnan(grey)
    if (lost := lost_lines(grey)) is not None:
        valid &= ~lost
        doubts.append(
            Doubt(Code.LOST_LINES, "whole rows or columns hold one value, and were not inspected")
        )
    if not valid.any():
        raise FieldscanError(NOTHING_TO_INSPECT)
    surface = prepare(pixels, grey, None if valid.all() else valid, overview.heights)
    level = surface.level.astype(float)
    if surface.pedestal is not None:  # a flaw adds to the grey levels, and not to their log
        level = np.expm1(level)
        level -= np.median(level[valid])
    return np.where(valid, surface.unit * level, np.nan), doubts
