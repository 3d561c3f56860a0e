"""The choices of a scan, as the one object that travels behind the public signatures."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from fieldscan.api.exact_scores import ExactCalibration
from fieldscan.api.inputs import check_pixel_size
from fieldscan.api.model import Model, check_threshold
from fieldscan.errors import FieldscanError
from fieldscan.inspection import Detector, Limits, Options
from fieldscan.io.values import NoData, check_choices, plain_nodata
from fieldscan.models.field import FieldModel
from fieldscan.pretrained import load_network

# The false-alarm rates for which a table of thresholds has a row.
USUAL_RATES = (0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0.001)


@dataclass(frozen=True)
class ScanOptions(Limits, Options):
    """The arguments of `fieldscan.scan` but the ROI. Any that no image could meet is refused."""

    polarity: str | None = None  # type: ignore[assignment]  # the model may decide; see `search`
    pixel_size: float | tuple[float, float] | None = None
    unit: str = "mm"
    nodata: NoData = None
    band: int | None = None
    false_alarm: float | None = None
    threshold: float | None = None
    exact: bool = False

    def __post_init__(self) -> None:
        self.search()
        self.limits()
        check_choices(self.nodata, self.band)
        object.__setattr__(self, "nodata", plain_nodata(self.nodata))
        check_threshold(self.false_alarm, self.threshold)
        check_pixel_size(self.pixel_size)

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "ScanOptions":
        """Pick the options out of a function's arguments, by name."""
        return cls(**_fields_of(cls, arguments))

    def with_defaults_of(self, model: Model | FieldModel | None) -> "ScanOptions":
        """Take from the model what was not chosen."""
        if model is None:
            return self
        if isinstance(model, FieldModel):
            return replace(self, exact=True)
        return replace(
            self,
            polarity=self.polarity or model.polarity,
            heights=model.heights or None if self.heights is None else self.heights,
            nodata=model.nodata if self.nodata is None else self.nodata,
            band=model.band if self.band is None else self.band,
        )

    def chosen(self) -> dict[str, Any]:
        """Those that have a value, as JSON holds them. `exact` has one only if it is set."""
        values = vars(self) | {"exact": self.exact or None}
        return {name: np.asarray(v).tolist() for name, v in values.items() if v is not None}

    def detector(self, model: Model | FieldModel | None) -> Detector:
        """The model's detector, at the threshold that was chosen."""
        detector = model._contents.detector if isinstance(model, Model) else Detector()
        if self.exact and model is None:
            raise FieldscanError("the exact search runs on a model's field, so it needs a model")
        if self.items not in (None, 1) and (detector.part is None or self.exact):
            raise FieldscanError(
                "--items needs a model that locates parts, and no exact search; fit one on good "
                "images of the part on a backdrop, with --locate on"
            )
        if self.exact or isinstance(model, FieldModel):  # the rate holds, but not the scores
            detector = replace(detector, calibration=ExactCalibration(), chosen_threshold=None)
        elif detector.memory is not None and (tokens := detector.memory.tokens) is not None:
            # If it cannot be had, that is said once and before any work.
            load_network(tokens.tokeniser.float_mlps)
        return detector.at(self.false_alarm, self.threshold)

    def search(self) -> Options:
        return Options(**_fields_of(Options, vars(self) | {"polarity": self.polarity or "both"}))

    def limits(self) -> Limits:
        return Limits(**_fields_of(Limits, vars(self)))


def _fields_of(kind: type, values: Mapping[str, Any]) -> dict[str, Any]:
    return {field.name: values[field.name] for field in fields(kind) if field.name in values}
