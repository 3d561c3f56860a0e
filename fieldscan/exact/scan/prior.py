"""How likely each shape is before the values are seen, as tables of costs in nats.

A shape is a run of rows in each of some consecutive columns. It pays for its first run, for each
next run given those before, and for ending. The chances of all shapes that begin at one pixel add
up to at most one, so noise cannot buy a high score with a shape's freedom.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

# The families of shapes. "free" is a scratch at any angle, and "any" is that or a damage.
FAMILIES = ("parallel", "orthogonal", "damage", "free", "any")

# The chance that a shape ends with a given column, and that it turns from a scratch into a damage
# or back. Both are low, so that a long, faint scratch pays little for its length.
_END, _TURN = 0.005, 0.01
# The chance of a first run falls with this power of its height: slowly, as it may be a whole
# scratch down a column.
_HEIGHT_POWER = 1.5
# A damage's upper and lower edge each stay put with this chance. Otherwise they jump by about a
# base number of rows plus a share of its height, as large damages are more ragged.
_EDGE_STAYS, _JUMP_BASE, _JUMP_SHARE = 0.25, 0.5, 0.125
# An edge jumps by at most this base plus half the height, and never by more than the second number.
_LEAST_REACH, _MOST_REACH = 4, 12
# A scratch's run is about as high as those before: pairs of a chance and a spread, in units of that
# height. The wide part is for bends, and for the short runs at its two ends.
_HEIGHT_SPREADS = ((0.94, 0.11), (0.06, 1.0))
# Heights that cost more than this are not tried, to save time.
_DEAREST_HEIGHT = 7.0
# A scratch strays from its course by about this many rows: the first number for the rounding to
# pixels, and the second, over its number of runs, for what is not yet known of the course.
_STRAY_BASE, _STRAY_YOUNG = 0.1, 0.5
# With this chance it has a kink instead, of about this many rows.
_KINK, _KINK_SPREAD = 0.02, 0.7
# A shape whose n runs are all the same has another such run with a chance of 1 - 1 / n, so a
# scratch along a row pays little for its length. The rule holds between these numbers of runs.
_LEVEL_FROM, _LEVEL_UNTIL = 4, 256
# The tables have this many entries for each row of distance, and go up to this many runs.
_STEPS_PER_ROW, _AGES = 16, 16


class Prior(NamedTuple):
    """The costs of a family's shapes. What the family does not allow costs infinity.

    Attributes
    ----------
    first : [height]
        Of a first run, and of the end that must come.
    kinds : [kind before, kind]
        Of going on as a damage (0) or a scratch (1). Row 2 is for a shape's second run.
    edges : [height before, jump]
        Of each edge of a damage.
    heights : [mean height before, height]
        Of a scratch's run. The mean is in steps of a fraction of a row, as is the distance below.
    strays : [runs before, distance]
        Of the distance, up to two rows, between a scratch's run and its course.
    levels : [runs before, 2]
        Of repeating a run that is the same as all before it, and the surcharge for any other way.
    """

    first: np.ndarray
    kinds: np.ndarray
    edges: np.ndarray
    heights: np.ndarray
    strays: np.ndarray
    levels: np.ndarray


@lru_cache(maxsize=16)
def shape_prior(family: str, rows: int) -> Prior:
    """The prior of one of `FAMILIES`, in a field of so many rows."""
    first = np.append(0, np.arange(1, rows + 1) ** -_HEIGHT_POWER)
    edges = _edge_chances(rows)
    if family == "orthogonal":
        first[2:], edges = 0, np.ones((rows + 1, 1))
    if family == "any":
        kinds = np.array([[1 - _TURN, _TURN], [_TURN, 1 - _TURN], [0.5, 0.5]])
    else:
        kinds = np.tile([family in ("damage", "orthogonal"), family == "free"], (3, 1))
    end = _END if kinds.any() else 1.0
    ages = np.arange(_LEVEL_UNTIL + 1).clip(1)
    repeats = (1 - 1 / ages) * (ages >= _LEVEL_FROM) * (family != "orthogonal")
    chances = Prior(
        first / first.sum() * end,
        kinds * (1 - end),
        edges,
        _height_chances(rows),
        _stray_chances(),
        np.column_stack([repeats, 1 - repeats]),
    )
    with np.errstate(divide="ignore"):
        return Prior(*(-np.log(table) for table in chances))


def _edge_chances(rows: int) -> np.ndarray:
    heights, jumps = np.ogrid[: rows + 1, : _MOST_REACH + 1]
    chances = np.exp(-jumps / (_JUMP_BASE + _JUMP_SHARE * heights))
    chances *= jumps <= _LEAST_REACH + heights // 2
    chances *= (1 - _EDGE_STAYS) / (2 * chances.sum(axis=1, keepdims=True) - 1)  # up or down
    chances[:, 0] += _EDGE_STAYS
    return chances


def _height_chances(rows: int) -> np.ndarray:
    means = np.maximum(np.arange(rows * _STEPS_PER_ROW + 1)[:, None] / _STEPS_PER_ROW, 1)
    distances = np.arange(rows + 1) - means
    chances = sum(share * _rounded(distances, spread * means) for share, spread in _HEIGHT_SPREADS)
    chances = chances * (np.arange(rows + 1) > 0)
    chances /= chances.sum(axis=1, keepdims=True)
    return chances * (chances > np.exp(-_DEAREST_HEIGHT))


def _stray_chances() -> np.ndarray:
    spreads = _STRAY_BASE + _STRAY_YOUNG / np.arange(_AGES + 1).clip(1)[:, None]
    distances = np.arange(2 * _STEPS_PER_ROW + 1) / _STEPS_PER_ROW
    return (1 - _KINK) * _rounded(distances, spreads) + _KINK * _rounded(distances, _KINK_SPREAD)


def _rounded(distances: np.ndarray, spread: np.ndarray | float) -> np.ndarray:
    """The chance that a logistic variable rounds to the whole number so far from its mean."""
    above, below = (np.tanh((distances + half) / (2 * spread)) for half in (0.5, -0.5))
    return (above - below) / 2
