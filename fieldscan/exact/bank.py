"""The filter bank over a finite set of changes, and its expected statistics (A.1 to A.4, A.6)."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError
from fieldscan.exact.alarms import SequentialResult
from fieldscan.exact.changes import Change, Nominal, System, changed_system
from fieldscan.exact.checks import as_values
from fieldscan.exact.records import Distributed, Measured, Record, estimate_covariance, filter_gains
from fieldscan.models.kalman import Update
from fieldscan.models.statespace import inverse_root


@dataclass(frozen=True, eq=False)
class BankResult(SequentialResult):
    """The result of `filter_bank`.

    Attributes
    ----------
    statistic : float
        The largest statistic after the last column.
    running : (columns,) array
        T_k, the largest statistic after each column.
    best : int
        The index of the change that gave `statistic`.
    scales : (2,) array
        Its (c_X, c_Y): NaN where the data cannot identify one, and ones if not estimated.
    scale_covariance : (2, 2) array
        Their covariance; zero if they were not estimated.
    statistics : (changes, columns) array
        The running statistic of every change.
    """

    best: int
    scales: np.ndarray
    scale_covariance: np.ndarray
    statistics: np.ndarray = field(repr=False)
    _nominal: System = field(repr=False)
    _leaders: list[tuple[System, np.ndarray]] = field(repr=False)
    _missing: np.ndarray = field(repr=False)

    def _information(self, column: int) -> float:
        system, scales = self._leaders[column]
        return information_until(self._nominal, system.scaled(*scales), self._missing, column)


def filter_bank(
    values: ArrayLike, model: Nominal, changes: Iterable[Change], *, estimate_scales: bool = False
) -> BankResult:
    """Test a field for each of a finite set of changes, with one Kalman filter for each.

    Parameters
    ----------
    values : (rows, columns) array
    model : FieldModel, StateSpace, or a list with a StateSpace for each column
        The nominal model.
    changes : iterable of Change
    estimate_scales : bool
        Multiply each change's state offset by c_X and its measurement offset by c_Y, and maximise
        over both in closed form (section 2.1).
    """
    if not isinstance(changes, Iterable):
        raise FieldscanError(f"changes must be a list of Change, not {type(changes).__name__}.")
    record = Measured(as_values(values))
    nominal = changed_system(model, Change(), record.shape)
    systems = [changed_system(nominal.steps, change, record.shape) for change in changes]
    if not systems:
        raise FieldscanError("A filter bank needs at least one change.")

    fits = [fit_system(system, record, estimate_scales) for system in systems]
    statistics = fit_system(nominal, record).misfit - np.array([fit.misfit for fit in fits])
    leaders = statistics.argmax(axis=0)
    best = int(leaders[-1])
    covariance = np.zeros((2, 2))
    if estimate_scales:
        covariance = estimate_covariance(fits[best].scale_information)
    return BankResult(
        statistic=float(statistics[best, -1]),
        running=statistics.max(axis=0),
        best=best,
        scales=np.where(np.isnan(covariance.diagonal()), np.nan, fits[best].scales[-1]),
        scale_covariance=covariance,
        statistics=statistics,
        _nominal=nominal,
        _leaders=[(systems[i], fits[i].scales[column]) for column, i in enumerate(leaders)],
        _missing=record.missing,
    )


def expected_statistic(
    model: Nominal,
    change: Change,
    shape: tuple[int, int],
    *,
    truth: Change,
    estimate_scales: bool = False,
) -> np.ndarray:
    """The mean of the running statistic of `change`, as a (columns,) array.

    Parameters
    ----------
    model, estimate_scales
        As for `filter_bank`.
    change : Change
        The change that is tested for.
    shape : (rows, columns)
    truth : Change
        The change that is present: ``Change()`` for none, `change` itself, or any other.
    """
    nominal = changed_system(model, Change(), shape)
    tested, true = (changed_system(nominal.steps, each, shape) for each in (change, truth))
    record = Distributed(true, np.zeros(shape, dtype=bool))
    return fit_system(nominal, record).misfit - fit_system(tested, record, estimate_scales).misfit


def kullback_information(model: Nominal, change: Change, shape: tuple[int, int]) -> np.ndarray:
    """The mean log-likelihood ratio of a change that is present, in nats up to each column.

    The change is epsilon-detectable at the columns where this exceeds epsilon.
    """
    return expected_statistic(model, change, shape, truth=change) / 2


def information_until(nominal: System, changed: System, missing: np.ndarray, column: int) -> float:
    """The Kullback information in the pixels that are present, up to `column`."""
    nominal, changed = nominal.until(column), changed.until(column)
    record = Distributed(changed, missing[:, : column + 1])
    return (
        float(fit_system(nominal, record).misfit[-1] - fit_system(changed, record).misfit[-1]) / 2
    )


@dataclass(frozen=True, eq=False)
class SystemFit:
    """How well a system explains a record.

    Attributes
    ----------
    misfit : (columns,) array
        -2 log density up to each column, less a constant that all systems share.
    scales : (columns, 2) array
        A maximising (c_X, c_Y) after each column. It means something only for measured values.
    scale_information : (2, 2) array
        The sum of H' R^-1 H over all columns.
    """

    misfit: np.ndarray
    scales: np.ndarray
    scale_information: np.ndarray


def fit_system(system: System, record: Record, estimate_scales: bool = False) -> SystemFit:
    """Run a system's filter on a record, with its offsets as given or at their best scales."""
    gains = filter_gains(system, record.missing)
    signatures = _scale_signatures(system, gains)
    rows = signatures.shape[1]

    # The filter runs without offsets, which gives the paper's G. The innovation is G - H c.
    def recursion(
        column: int, state: np.ndarray, measurement: np.ndarray, one: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        step, update, signature = system.steps[column], gains[column], signatures[column]
        predicted, evidence = state[:-2], state[-2:]
        innovation = measurement - step.observation @ predicted
        whitened = update.whitener @ innovation
        if not estimate_scales:
            whitened -= np.outer(signature.sum(axis=1), one)
        evidence = evidence + signature.T @ whitened
        predicted = step.transition @ (predicted + update.gain @ innovation)
        return np.vstack([predicted, evidence]), np.vstack([whitened, evidence])

    misfit, scales = np.empty(len(gains)), np.ones((len(gains), 2))
    total, information = 0.0, np.zeros((2, 2))
    initial = np.append(system.steps[0].initial_mean, [0.0, 0.0])
    for column, output in enumerate(record.drive(initial, recursion)):
        diagonal = gains[column].whitener.diagonal()
        total += (output[:rows] ** 2).sum() - 2 * np.log(diagonal[diagonal > 0]).sum()
        misfit[column] = total
        information += signatures[column].T @ signatures[column]
        if estimate_scales:
            root = inverse_root(information)
            explained = root @ output[rows:]
            misfit[column] -= (explained**2).sum()
            scales[column] = root.T @ explained[:, 0]
    return SystemFit(misfit, scales, information)


def _scale_signatures(system: System, gains: list[Update]) -> np.ndarray:
    """The paper's H, whitened: what c_X and c_Y add to the innovation, as (columns, rows, 2)."""
    signatures = np.empty((*system.measurement_offsets.shape, 2))
    response = np.zeros((system.state_offsets.shape[1], 2))  # the paper's xi
    for column, (step, update) in enumerate(zip(system.steps, gains, strict=True)):
        signature = step.observation @ response
        signature[:, 1] += system.measurement_offsets[column]
        signatures[column] = update.whitener @ signature
        response = step.transition @ (response - update.gain @ signature)
        response[:, 0] += system.state_offsets[column]
    return signatures
