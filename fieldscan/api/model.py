"""The fitted model of a surface."""

import math
import numbers
import os
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.inspection.calibration.p_values import images_needed
from fieldscan.inspection.fields.diagnostics import TAIL_START, Profile
from fieldscan.inspection.fields.memory import Memory
from fieldscan.inspection.fields.planes import NEIGHBOURS
from fieldscan.inspection.locating.part import Part
from fieldscan.inspection.teaching.summary import summary_lines
from fieldscan.io.discovery import PathLike
from fieldscan.io.model_file import checksum, read_model, write_model
from fieldscan.io.model_layout import Contents
from fieldscan.models.estimation import solve, stabilised
from fieldscan.models.field import FieldModel, cut_out
from fieldscan.models.statespace import Seed
from fieldscan.monitor.baseline import Baseline

# Innovations count as white below this correlation, and as Gaussian below this many times the
# Gaussian share in the tails.
_WHITE, _GAUSSIAN = 0.1, 5
_SUSPECTS_SHOWN = 10


class Model:
    """What `fit` learnt about a surface. Get one from `fit` or `load_model`."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents
        # What the exact search has simulated, kept here so that it travels to workers.
        self._chance_rates: dict[Any, float] = {}

    def __repr__(self) -> str:
        return (
            f"<fieldscan.Model of {self._images} good images, false_alarm={self.false_alarm:g}, "
            f"polarity={self.polarity!r}>"
        )

    @property
    def false_alarm(self) -> float:
        """The chance that a good image is called defective."""
        return self._contents.detector.false_alarm

    @property
    def polarity(self) -> str:
        """The flaws that `scan` looks for by default: "both", "dark" or "bright"."""
        return self._contents.detector.polarity

    @property
    def threshold(self) -> float:
        """The score from which an image is defective."""
        return self._contents.detector.threshold

    def with_threshold(
        self, threshold: float | None = None, *, false_alarm: float | None = None
    ) -> "Model":
        """The same model, judging at this score or at this false-alarm rate."""
        check_threshold(false_alarm, threshold)
        if threshold is None and false_alarm is None:
            raise FieldscanError("give a threshold or a false-alarm rate")
        detector = self._contents.detector.at(false_alarm, threshold)
        return Model(replace(self._contents, detector=detector, origin=self.origin, checksum=None))

    @property
    def origin(self) -> str:
        """The `fingerprint` that it had when it was fitted, before any `with_threshold`."""
        return self._contents.origin or self.fingerprint

    @property
    def features(self) -> str:
        """What its memory of good images sees: "builtin", or "dinov2" as well."""
        memory = self._contents.detector.memory
        return "builtin" if memory is None or memory.tokens is None else "dinov2"

    @property
    def locates(self) -> bool:
        """Whether it finds the parts in a frame, and inspects each upright."""
        return self._contents.detector.part is not None

    @property
    def images(self) -> tuple[str, ...]:
        """The good images that it was fitted on, files by their absolute paths.

        A model from before release 0.3 does not know them.
        """
        return self._contents.images

    @property
    def examples(self) -> dict[str, str]:
        """The flawed examples that it was given, named like `images`, each with its class or ""."""
        teaching = self._contents.detector.teaching
        return {each.name: each.label for each in (teaching.examples if teaching else ())}

    @property
    def suspects(self) -> tuple[str, ...]:
        """The good images that look flawed, worst first."""
        return self._contents.suspects

    @property
    def skipped(self) -> tuple[str, ...]:
        """The good images, and flawed examples, that could not be used."""
        return self._contents.skipped

    @property
    def roi(self) -> np.ndarray | None:
        """The pixels to inspect, if the model was fitted with an ROI."""
        return self._contents.roi

    @property
    def heights(self) -> bool:
        """Whether `fit` was told that the values are heights."""
        return self._contents.reading.heights

    @property
    def nodata(self) -> float | tuple[float, ...] | None:
        """The value that `fit` was told is a hole, or a tuple if it was told several."""
        return self._contents.reading.nodata

    @property
    def band(self) -> int | None:
        """The band that `fit` was told to read, counted from 1."""
        return self._contents.reading.band

    @property
    def baseline(self) -> Baseline:
        """What the strip monitor compares with. Its contents are internal."""
        return self._contents.baseline

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the model, which results record."""
        return (self._contents.checksum or checksum(self._contents))[:16]

    @cached_property
    def field(self) -> FieldModel:
        """A stable autoregression of the levelled surface at full resolution, in grey levels."""
        correlations = self._contents.detector.norms.correlations["level/1"]
        return stabilised(solve(self._profile.deviation**2 * correlations, NEIGHBOURS))

    def simulate(self, shape: tuple[int, int], rng: Seed = None) -> np.ndarray:
        """Draw a clean surface from `field`, about the good images' grey level.

        If they were in colour it is (rows, columns, 3), and `field` is that of its grey levels.
        """
        if self._contents.colours is not None:
            return cut_out(self._contents.colours, shape, rng)
        return self._profile.centre + cut_out(self.field, shape, rng)

    def save(self, path: PathLike) -> None:
        """Write the model to a file, whole or not at all."""
        write_model(self._contents, path)

    def summary(self) -> str:
        """Say how well the model describes the surface, and which good images look flawed."""
        profile, gaussian = self._profile, math.erfc(TAIL_START / math.sqrt(2))
        needed = images_needed(self.false_alarm)
        lines = {
            "Good images": f"{self._images}"
            + (f" ({len(self.skipped)} more could not be used)" if self.skipped else ""),
            "Threshold": f"score {self.threshold:.2f}, for {self.false_alarm:.3%} false alarms"
            + (f" (extrapolated; it takes {needed} images)" if self._images < needed else ""),
            "Features": self.features,
            "Polarity": self.polarity,
            "Part": _part_in_words(self._contents.detector.part),
            "Places": _layout_in_words(self._contents.detector.memory),
            "Pictures": "none"
            if (album := self._contents.detector.album) is None
            else f"{len(album.pictures)} of the good images are kept in the model file",
            "Backdrop": "none"
            if self._contents.detector.smallest_hole is None
            else "found around the part, whose outline is checked for chips",
            "Whiteness": f"innovations correlate by at most {profile.whiteness:.2f}: "
            + ("the model fits" if profile.whiteness < _WHITE else "some pattern is left over"),
            "Tails": f"{profile.tail_share:.3%} of innovations lie beyond {TAIL_START:g} sigma "
            f"(Gaussian: {gaussian:.3%}): "
            + (
                "close to Gaussian"
                if profile.tail_share < _GAUSSIAN * gaussian
                else "heavy, which the threshold allows for"
            ),
            "Look flawed": ", ".join(self.suspects[:_SUSPECTS_SHOWN]) or "none",
        }
        if (teaching := self._contents.detector.teaching) is not None:
            lines |= summary_lines(teaching)
        return "\n".join(f"{name + ':':13}{text}" for name, text in lines.items())

    @property
    def _images(self) -> int:
        return len(self._contents.detector.calibration.scores)

    @property
    def _profile(self) -> Profile:
        profile = self._contents.detector.profile
        assert profile is not None
        return profile


def _part_in_words(part: Part | None) -> str:
    if part is None:
        return "not located: the whole frame is inspected"
    poses = {0: "no pose", 1: "one pose"}.get(part.poses, f"{part.poses} poses that look alike")
    least, most = part.counts
    count = f"; {least}{f' to {most}' * (most > least)} in a frame" * (most > 1)
    return f"located on its backdrop, with {poses}{count}"


def _layout_in_words(memory: Memory | None) -> str:
    if memory is None or memory.layout is None:
        return "not compared, so a missing piece may pass"
    if memory.layout.pictures is None:
        return "compared with their repeats, as the pattern repeats"
    return "compared with the same places of the good images"


def check_rate(false_alarm: object) -> None:
    if not isinstance(false_alarm, int | float | np.floating) or not 0 < false_alarm < 1:
        raise FieldscanError(f"the false-alarm rate must lie between 0 and 1, not {false_alarm!r}")


def check_threshold(false_alarm: object, threshold: object) -> None:
    """Either may be given, or neither."""
    if false_alarm is not None:
        check_rate(false_alarm)
    if threshold is None:
        return
    if false_alarm is not None:
        raise FieldscanError("give either a false-alarm rate or a threshold, not both")
    number = isinstance(threshold, numbers.Real) and not isinstance(threshold, bool)
    if not number or not math.isfinite(threshold):  # type: ignore[arg-type]
        raise FieldscanError(f"the threshold must be a finite number, not {threshold!r}")


def load_model(path: PathLike) -> Model:
    """Read a model that `Model.save` or ``fieldscan fit`` wrote.

    Raises
    ------
    FieldscanError
        If the file is missing, cut short, damaged, no model, or from a newer fieldscan.
    """
    return Model(read_model(path))


def as_model(model: object) -> Model:
    """What a caller gave as a model: one from `fit`, or the path of a saved one."""
    if isinstance(model, str | os.PathLike):
        return load_model(model)
    if not isinstance(model, Model):
        raise FieldscanError(f"the model must come from fit or load_model, not be {type(model)}")
    return model
