"""Flaws of constant intensity, with known or unknown form and intensity (section 4)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from dataclasses import field as attribute
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.checks import check_choice, check_count
from fieldscan.errors import FieldscanError
from fieldscan.exact.alarms import SequentialResult
from fieldscan.exact.bank import information_until
from fieldscan.exact.changes import Change, changed_system
from fieldscan.exact.checks import as_mask, as_shape, as_values, check_flaw
from fieldscan.exact.scan.beam import widest
from fieldscan.exact.scan.clean import Rim
from fieldscan.exact.scan.prior import FAMILIES
from fieldscan.exact.scan.search import Search
from fieldscan.exact.search.banks import cover_terms, profile
from fieldscan.exact.search.beam import check_size, check_time, run_beam
from fieldscan.exact.search.shapes import shape_family
from fieldscan.models.field import FieldModel
from fieldscan.models.kalman import filter_steps
from fieldscan.models.statespace import Seed, StateSpace

# Typical figures, for estimating the memory and the time of a search with the prior.
_COLUMNS_TO_SETTLE, _VECTORS_OF_A_COVER = 60, 5


@dataclass(frozen=True, eq=False)
class FlawResult(SequentialResult):
    """The result of `glr` and `beam_search`.

    Attributes
    ----------
    statistic : float
        2 log LR of the flaw, given the whole field.
    intensity : float
        The level of a covering flaw, or the amount that an adding flaw adds.
    intensity_se : float
        Its standard error if the mask is right; zero if the intensity was given.
    mask : (rows, columns) bool array
    running : (columns,) array
        T_k: the statistic after each column, given only the columns so far.
    running_intensity : (columns,) array
        The intensity that goes with it. An estimate is zero until a pixel of the flaw is seen.
    log_prior : float
        What the mask paid in a search with the prior, which maximises
        ``statistic + 2 * log_prior``; otherwise zero.
    """

    intensity: float
    intensity_se: float
    mask: np.ndarray = attribute(repr=False)
    running_intensity: np.ndarray = attribute(repr=False)
    _mask_after: Callable[[int], np.ndarray] = attribute(repr=False)
    _field: FieldModel = attribute(repr=False)
    _effect: str = attribute(repr=False)
    _missing: np.ndarray = attribute(repr=False)
    log_prior: float = attribute(default=0.0, repr=False)

    def mask_after(self, column: int) -> np.ndarray:
        """The flaw as it stood once `column` had been seen."""
        return self._mask_after(self._column(column))

    def _information(self, column: int) -> float:
        mask = self.mask_after(column)
        if not mask.any():
            return 0.0
        flaw = Change.from_mask(mask, self._field, self._effect, self.running_intensity[column])
        nominal = changed_system(self._field, Change(), mask.shape)
        changed = changed_system(nominal.steps, flaw, mask.shape)
        return information_until(nominal, changed, self._missing, column)


def glr(
    values: ArrayLike,
    mask: ArrayLike,
    field: FieldModel,
    effect: str = "cover",
    *,
    intensity: float | None = None,
) -> FlawResult:
    """Test for a flaw of known form and position.

    Parameters
    ----------
    values : (rows, columns) array
        The measured field, whose mean is zero when it is clean. NaN marks a missing pixel.
    mask : (rows, columns) array
        Non-zero on the flaw. Any set of pixels will do.
    field : FieldModel
    effect : {"cover", "add"}
        A covering flaw hides the field, so its pixels are the intensity plus measurement noise.
        An adding flaw adds the intensity to its pixels.
    intensity : float, optional
        If not given, the most likely one is used.

    Examples
    --------
    >>> white = FieldModel({}, process_variance=0.5, noise_variance=0.5)
    >>> result = glr([[3.0, 0.0], [3.0, 1.0]], [[1, 0], [1, 0]], white, effect="add")
    >>> round(result.statistic, 6), round(result.intensity, 6)
    (18.0, 3.0)
    """
    values, mask = as_values(values), as_mask(mask)
    check_flaw(field, effect, intensity)
    if mask.shape != values.shape:
        raise FieldscanError(f"mask has shape {mask.shape}, but values has shape {values.shape}.")
    if np.isnan(values[mask]).all():
        raise FieldscanError("Every pixel of the mask is missing from values.")
    system = field.state_space(len(values))
    if effect == "cover":
        increments = _cover_increments(values, mask, system)
    else:
        increments = _add_increments(values, mask, system)
    terms = increments.cumsum(axis=1)
    return _result(terms, partial(_until, mask), values, field, effect, intensity)


def beam_search(
    values: ArrayLike,
    field: FieldModel,
    shapes: str = "damage",
    effect: str = "cover",
    width: int | None = 100,
    *,
    intensity: float | None = None,
    prior: bool = False,
) -> FlawResult:
    """Search for the most likely flaw of unknown form and position.

    At each column the search scores the shapes that it kept, every extension of them, and every
    new shape, and keeps the best. The statistic is exactly that of `glr` for the mask returned.
    A mask is returned for a clean field too: compare the statistic with a threshold.

    Parameters
    ----------
    values, field, effect, intensity
        As for `glr`.
    shapes : {"damage", "parallel", "orthogonal", "free", "any"}
        A parallel scratch is a run of rows in one column, and an orthogonal scratch a run of
        columns in one row. A damage is a parallel scratch in each of some consecutive columns,
        each sharing a row with the one before. A free scratch runs at any angle and may bend, and
        "any" is that or a damage. These two always pay the prior, which defines them.
    width : int or None
        How many shapes to keep after each column. None keeps all, which for damages is possible
        only on tiny fields.
    prior : bool
        Search as `fieldscan.scan` does: shapes pay their log prior, and neither finished shapes nor
        near copies fill the beam. Beyond about 15 x 15 the best shape is otherwise mostly noise.
        The result is then that of `glr` for the best mask, so `running` is that mask's alone.

    Raises
    ------
    FieldscanError
        At once, if the search would take over about a quarter of an hour.
    """
    values = as_values(values)
    check_flaw(field, effect, intensity)
    if width is not None:
        check_count("width", width)
    check_choice("shapes", shapes, FAMILIES)
    if prior or shapes in ("free", "any"):
        width = width or widest(len(values))
        return _search_with_prior(values, Search(field, effect, width, False, shapes, intensity))
    family = shape_family(shapes)
    history = run_beam(values, field, family, effect, intensity, width)
    return _result(history.terms, history.best_mask, values, field, effect, intensity)


def random_mask(shapes: str, shape: tuple[int, int], rng: Seed = None) -> np.ndarray:
    """Draw a (rows, columns) mask from one of the families of `beam_search`.

    The span of columns is uniform over those that the family allows, and each column's run is
    uniform over those that may follow the one before.
    """
    return shape_family(shapes).draw(as_shape(shape), np.random.default_rng(rng))


def _search_with_prior(values: np.ndarray, search: Search) -> FlawResult:
    """The whole field is one band."""
    (rows, columns), missing = values.shape, np.isnan(values)
    states, kept = rows * max(Rim.of(search.field).left, 1), min(search.width, widest(rows))
    # The clean filter's matrices are kept for each column, until they settle.
    unsettled = columns if missing.any() else min(columns, _COLUMNS_TO_SETTLE)
    check_size(max(states**2 * unsettled, kept * columns), values.shape)
    vectors = kept * (_VECTORS_OF_A_COVER if search.effect == "cover" else 1)
    check_time(2000 * vectors + rows**3, 6 * vectors * states**2 + 40 * states**3, values.shape)
    for found in search.run(values, Rim())[0].finished():
        if not missing[found.rows, found.columns].all():
            mask = np.zeros(values.shape, bool)
            mask[found.rows, found.columns] = True
            result = glr(values, mask, search.field, search.effect, intensity=search.intensity)
            return replace(result, log_prior=-found.cost)
    raise FieldscanError("Every shape that the beam kept lies on missing pixels; use a wider one.")


def _cover_increments(values: np.ndarray, mask: np.ndarray, system: StateSpace) -> np.ndarray:
    """Each column's terms. Covered pixels say nothing of the state, so the filter skips them."""
    terms = (cover_terms(values, system.noise_covariance[0, 0]) * mask).sum(axis=1)
    for sign, seen in (-1, values), (1, np.where(mask, np.nan, values)):
        terms[0] += [2 * sign * step.log_likelihood for step in filter_steps(system, seen.T)]
    return terms


def _add_increments(values: np.ndarray, mask: np.ndarray, system: StateSpace) -> np.ndarray:
    """Each column's terms. The filter is linear, so it whitens the flaw as it does the values."""
    innovations, signatures = (
        np.array([step.whitened for step in filter_steps(system, image.T)])
        for image in (values, np.where(np.isnan(values), np.nan, mask))
    )
    products = [np.zeros_like(signatures), signatures * innovations, signatures**2]
    return np.sum(products, axis=2)


def _until(mask: np.ndarray, column: int) -> np.ndarray:
    return mask & (np.arange(mask.shape[1]) <= column)


def _result(
    terms: np.ndarray,
    mask_after: Callable[[int], np.ndarray],
    values: np.ndarray,
    field: FieldModel,
    effect: str,
    intensity: float | None,
) -> FlawResult:
    running, intensities = profile(terms, intensity)
    with np.errstate(divide="ignore"):
        standard_error = terms[2, -1] ** -0.5 if intensity is None else 0.0
    return FlawResult(
        statistic=float(running[-1]),
        running=running,
        intensity=float(intensities[-1]),
        intensity_se=float(standard_error),
        mask=mask_after(len(running) - 1),
        running_intensity=intensities,
        _mask_after=mask_after,
        _field=field,
        _effect=effect,
        _missing=np.isnan(values),
    )
