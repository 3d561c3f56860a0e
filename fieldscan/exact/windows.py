"""The local-window method of example 1, for an object of known form."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from dataclasses import field as attribute

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.checks import check_count
from fieldscan.errors import FieldscanError
from fieldscan.exact.checks import as_mask, as_values, check_flaw
from fieldscan.exact.search.banks import cover_terms, profile
from fieldscan.models.field import FieldModel
from fieldscan.models.kalman import initial_estimate, predict
from fieldscan.models.statespace import StateSpace


@dataclass(frozen=True, eq=False)
class WindowResult:
    """The result of `window_search`.

    Attributes
    ----------
    statistic, intensity : float
    mask : (rows, columns) bool array
        The object at its most likely position.
    statistics, intensities : array
        The values at every position, indexed by the (row, column) of the form's top left corner.
    """

    statistic: float
    intensity: float
    mask: np.ndarray = attribute(repr=False)
    statistics: np.ndarray = attribute(repr=False)
    intensities: np.ndarray = attribute(repr=False)


def window_search(
    values: ArrayLike,
    form: ArrayLike,
    field: FieldModel,
    effect: str = "cover",
    *,
    intensity: float | None = None,
    margin: int = 1,
) -> WindowResult:
    """Test every position of an object, each from the pixels of its own window alone.

    Each statistic is the exact 2 log LR of those pixels, so an object elsewhere in the field
    does not disturb it.

    Parameters
    ----------
    values, field, effect, intensity
        As for `glr`.
    form : (height, width) array
        Non-zero on the object.
    margin : int
        How many pixels around the form serve as the window's boundary values. What lies beyond
        is integrated out. A margin that reaches over the whole field gives `glr`.
    """
    values, form = as_values(values), as_mask(form, "form")
    check_flaw(field, effect, intensity)
    check_count("margin", margin, least=0)
    (rows, columns), (height, width) = values.shape, form.shape
    if height > rows or width > columns:
        raise FieldscanError(f"A form of shape {form.shape} does not fit in {values.shape} values.")

    def placed(top: int, left: int) -> np.ndarray:
        mask = np.zeros(values.shape, dtype=bool)
        mask[top : top + height, left : left + width] = form
        return mask

    # A strip holds every row of a window's columns, and is shifted inwards at the field's edges.
    span = min(width + 2 * margin, columns)
    strips = enumerate(_strip_covariances(field.state_space(rows), span))
    strip_start = -1
    terms = np.zeros((3, rows - height + 1, columns - width + 1))
    for left in range(terms.shape[2]):
        first = max(left - margin, 0)
        while strip_start < min(first, columns - span):
            strip_start, strip = next(strips)
        for top in range(terms.shape[1]):
            highest = max(top - margin, 0)
            window = values[highest : top + height + margin, first : left + width + margin]
            row, column = np.nonzero(~np.isnan(window))
            row, column = row + highest, column + first
            index = (column - strip_start) * rows + row
            terms[:, top, left] = _window_terms(
                values[row, column],
                placed(top, left)[row, column],
                strip[np.ix_(index, index)],
                field.noise_variance,
                effect,
            )

    statistics, intensities = profile(terms, intensity)
    best = divmod(int(statistics.argmax()), statistics.shape[1])
    return WindowResult(
        float(statistics[best]), float(intensities[best]), placed(*best), statistics, intensities
    )


def _strip_covariances(system: StateSpace, span: int) -> Iterator[np.ndarray]:
    """The covariance of the states of `span` stacked columns, from column 0, 1, and so on."""
    rows = len(system.observation)
    state = initial_estimate(system)
    # For each of the latest columns: its covariance with itself and with the columns after it.
    lagged: deque[list[np.ndarray]] = deque(maxlen=span)
    while True:
        cross, blocks = state.covariance[:, :rows], []
        for _ in range(span):
            blocks.append(cross[:rows])
            cross = system.transition @ cross
        lagged.append(blocks)
        if len(lagged) == span:
            yield np.block(
                [
                    [lagged[j][i - j] if i >= j else lagged[i][j - i].T for j in range(span)]
                    for i in range(span)
                ]
            )
        state = predict(system, state)


def _window_terms(
    values: np.ndarray,
    inside: np.ndarray,
    state_covariance: np.ndarray,
    noise_variance: float,
    effect: str,
) -> np.ndarray:
    """The terms of the statistic (see `search.banks`) for the pixels of one window."""
    precision = np.linalg.inv(state_covariance + noise_variance * np.eye(len(values)))[inside]
    evidence, block = precision @ values, precision[:, inside]
    if effect == "add":
        return np.array([0.0, evidence.sum(), block.sum()])
    # Under the null, the object's pixels given the others have precision `block`. Under the
    # alternative they are signal plus noise, and need no model of the field.
    terms = cover_terms(values[inside], noise_variance).sum(axis=1)
    terms[0] += evidence @ np.linalg.solve(block, evidence)
    terms[0] -= np.linalg.slogdet(block / (2 * np.pi)).logabsdet
    return terms
