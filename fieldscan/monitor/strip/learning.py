"""Measure good images for the strip monitor, in one pass and in bounded memory."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.models.estimation import estimate_field
from fieldscan.monitor.strip import features
from fieldscan.monitor.strip.dead_rows import ActivityTally
from fieldscan.monitor.strip.features import BLOCK, Columns, Moments, RowMeasures, Series
from fieldscan.monitor.strip.history import Contrast, Deglitcher
from fieldscan.monitor.strip.jumps import learn_jumps
from fieldscan.monitor.strip.profiles import learn_profiles
from fieldscan.monitor.strip.records import NEIGHBOURS, WIDTHS, Law, Spread
from fieldscan.monitor.strip.spread import SpreadTally

# Good images are also measured in bands of rows, to foresee strips that are not as tall.
_MAX_BANDS = 4
_MIN_BAND_ROWS = 8
# A constant column counts as having this share of the first good image's innovation variance.
_TEXTURE_FLOOR = 1e-4
# Four coefficients need no more than this many rows and columns of that image.
_FIELD_SAMPLE = 1024
# Rows times the variance of the log variance of independent Gaussian pixels.
_LOG_VARIANCE_SPREAD = 2.0
# Rows times the variance of the tilt of independent pixels, over their own variance.
_TILT_SPREAD = 12.0
# Noise is a fault of single rows. Over wider bands, the texture varies with the focus too.
_WIDEST_TEXTURE = 2
# The laws of rows and jumps come from stretches of this many blocks, spread over the good images.
_STRETCH, _MOST_STRETCHES = 20, 64


def learn(images: Iterable[np.ndarray]) -> dict[str, Any]:
    """The fields of a `Baseline`."""
    tally = None
    for image in images:
        tally = tally or _Tally.for_image(image)
        if tally:
            tally.add(image)
    if not tally:
        raise FieldscanError("no good image has any variation to learn from")
    return tally.fields()


class _Stretch(NamedTuple):
    level: Series
    blocks: list[RowMeasures]


class _Tally:
    """The sums and samples behind a `Baseline`."""

    def __init__(self, coefficients: tuple[float, ...], variance: float) -> None:
        self._coefficients = coefficients
        self._floor = _TEXTURE_FLOOR * variance
        self._level, self._texture, self._step = SpreadTally(), SpreadTally(), SpreadTally()
        self._tilt, self._detail, self._contrast = SpreadTally(), SpreadTally(), SpreadTally()
        self._scatter = self._pixels = 0.0
        self._activity = ActivityTally()
        self._stretches: list[_Stretch] = []
        self._offered, self._stride = 0, 1

    @classmethod
    def for_image(cls, image: np.ndarray) -> "_Tally | None":
        """Start with the field model of this image, unless it is constant.

        One image will do: the limits are learned for whatever predictor is used.
        """
        middle = tuple(
            slice(max(size - _FIELD_SAMPLE, 0) // 2, (size + _FIELD_SAMPLE) // 2)
            for size in image.shape
        )
        for sample in (image[middle], image):
            known = sample[np.isfinite(sample)]
            if known.size and known.min() < known.max():
                break
        else:
            return None
        mean, deviation = known.mean(dtype=float), float(known.std(dtype=float))
        try:
            field = estimate_field([(sample - mean) / deviation], NEIGHBOURS)
        except FieldscanError:  # nearly constant, or mostly holes: nothing can be predicted
            return cls((0.0,) * len(NEIGHBOURS), deviation**2)
        coefficients = tuple(field.coefficients.get(offset, 0.0) for offset in NEIGHBOURS)
        return cls(coefficients, field.process_variance * deviation**2)

    def add(self, image: np.ndarray) -> None:
        bands = int(np.clip(len(image) // _MIN_BAND_ROWS, 1, _MAX_BANDS))
        previous, floor = np.full((len(image), 2), np.nan), self._floor
        parts, blocks = [], []
        # An image that is narrower than a block counts as a block.
        width = min(BLOCK, max(image.shape[1], 2))
        for chunk in features.chunks(image):
            parts.append(features.measure(chunk, previous, self._coefficients, bands))
            previous = np.hstack([previous, chunk[:, -2:]])[:, -2:]
            starts = range(0, chunk.shape[1] - width + 1, width)
            blocks += [features.row_measures(chunk[:, start : start + width]) for start in starts]
        *moments, joint = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        banded = Columns._make([*map(Moments._make, moments), joint])
        whole = banded.pooled()
        self._scatter += float(whole.grey.scatter.sum())
        self._pixels += float(whole.grey.pixels.sum())
        self._level.add(level := features.level(whole.grey), features.level(banded.grey))
        self._tilt.add(features.tilt(whole), features.tilt(banded))
        texture, band_texture = (features.texture(each.errors, floor) for each in (whole, banded))
        self._texture.add(texture, band_texture)
        self._step.add(Contrast(1).push(texture), Contrast(bands).push(band_texture))
        self._detail.add(*(features.texture(each.detail, floor) for each in (whole, banded)))
        self._contrast.add(contrast := features.texture(whole.grey, floor), contrast)
        self._activity.add(blocks)
        for first in range(0, len(blocks), _STRETCH):
            part = slice(first * BLOCK, (first + _STRETCH) * BLOCK)
            series = Series(level.values[:, part].copy(), level.pixels[:, part].copy())
            self._offer(_Stretch(series, blocks[first : first + _STRETCH]))

    def _offer(self, stretch: _Stretch) -> None:
        """Keep an evenly spread sample of the stretches."""
        if self._offered % self._stride == 0:
            self._stretches.append(stretch)
        self._offered += 1
        if len(self._stretches) > _MOST_STRETCHES:
            self._stretches, self._stride = self._stretches[::2], 2 * self._stride

    def fields(self) -> dict[str, Any]:
        floor, stretches = self._floor, self._stretches
        variance = max(self._scatter / self._pixels, floor)
        level, tilt = self._level.spread(variance), self._tilt.spread(_TILT_SPREAD * variance)
        contrast = self._contrast.spread(_LOG_VARIANCE_SPREAD)
        levels = [np.array([block.level() for block in each.blocks]) for each in stretches]
        textures = [np.array([block.texture(floor) for block in each.blocks]) for each in stretches]
        return {
            "coefficients": self._coefficients,
            "texture_floor": floor,
            "level": level,
            "texture": self._texture.spread(_LOG_VARIANCE_SPREAD),
            "texture_step": self._step.spread(_LOG_VARIANCE_SPREAD),
            "activity": self._activity.activity(),
            "tilt": tilt,
            "detail": self._detail.spread(_LOG_VARIANCE_SPREAD),
            "contrast": contrast.mean if contrast else 0.0,
            "jumps": _jumps([each.level for each in stretches], level, floor),
            "row_level": learn_profiles(levels, floor, WIDTHS[-1]),
            "row_texture": learn_profiles(textures, _TEXTURE_FLOOR, _WIDEST_TEXTURE),
        }


def _jumps(stretches: list[Series], spread: Spread | None, floor: float) -> Law | None:
    if spread is None:
        return None
    sequences = [Deglitcher(spread).push(series, 0).values for series in stretches]
    return learn_jumps(sequences, floor / spread.rows)
