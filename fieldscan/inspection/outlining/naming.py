"""What sets a flaw apart, read from the difference between image and expected image."""

from dataclasses import replace

import numpy as np

from fieldscan.inspection.expecting.expectation import grey_of
from fieldscan.inspection.flaws import Flaw, paint
from fieldscan.inspection.resampling import ranges, soften
from fieldscan.inspection.squares import dilate
from fieldscan.tiling import grow

# A flaw is darker or brighter if its mean difference is this share of the mean size of that.
_ONE_SIGN = 0.5
# It is one of colour if its bands' shares of change differ by this share of that, and this much
# more. A glint adds alike to all bands, so their levels must differ by half as much too.
_COLOUR, _TINT = 0.6, 0.05
# A piece is missing if the image has less than this share of the difference's edges.
_SEEN = 0.5
# An area is a scuff if the best shape in it is at most this thick, and has this share of its span.
_THIN, _SPAN = 5.0, 0.4


def named(flaw: Flaw, difference: np.ndarray, tones: np.ndarray) -> Flaw:
    """With its `feature` and `sign`. The arrays are [band, row, column]."""
    own = difference[:, flaw.rows, flaw.columns]
    grey = grey_of(own[:, None])
    mean, least = grey.mean(), _ONE_SIGN * np.abs(grey).mean()
    changes, seen = own.mean(axis=1), tones[:, flaw.rows, flaw.columns].mean(axis=1)
    tint = min(2 * np.ptp(changes) / seen.mean(), np.ptp(changes / seen))
    if tint > _COLOUR * max(abs(mean), least) / seen.mean() + _TINT:
        return replace(flaw, feature="colour", sign=0)
    if abs(mean) <= least:
        return replace(flaw, feature="texture", sign=0)
    return replace(flaw, feature="brightness", sign=int(np.sign(mean)))


def is_unseen(flaw: Flaw, difference: np.ndarray, tones: np.ndarray) -> bool:
    """Whether its edges are in the expected image alone."""
    box = grow(flaw.box, 3, difference.shape[1:])
    near = dilate(paint(flaw.rows, flaw.columns, box), 3)
    seen, whole = (ranges(soften(grey_of(each[:, *box])))[near] for each in (tones, difference))
    return bool(seen.sum() < _SEEN * whole.sum())


def named_after(area: Flaw, shape: Flaw) -> Flaw:
    """Fine scratches side by side are drawn as one area. The best `shape` in it tells."""
    is_scuff = shape.thickness <= _THIN and shape.span > _SPAN * area.span
    if is_scuff and area.sign != -shape.sign and area.thickness > 2 * _THIN:
        return replace(area, feature="scratch", sign=shape.sign)
    return area
