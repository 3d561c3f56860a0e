"""The compiled passes over the pixels of a strip. NaN is missing."""

import numpy as np

from fieldscan.jit import kernel

# The finest detail of white noise has this many times its deviation.
_DETAIL_GAIN = (6 * 70) ** 0.5


@kernel
def column_sums(
    joined: np.ndarray, origin: np.ndarray, weights: np.ndarray, bands: int
) -> np.ndarray:
    """Sums down each column after the first two, of shape (bands of rows, 13, columns).

    They are four counts, four totals and four sums of squares, of the pixels less `origin`, their
    innovations, their finest detail and their places; and the sum of pixel times place.

    An innovation is the error in predicting a pixel from `records.NEIGHBOURS` with `weights`. The
    field has no measurement noise, so that is its Kalman filter's whitened innovation, up to a
    common scale. The detail is the fourth difference down the rows of the second along them.
    """
    rows, columns = len(joined), len(origin)
    sums, values = np.zeros((bands, 13, columns)), np.empty(columns)
    bends = np.full((5, columns), np.nan)  # the second differences of the last five rows
    offset = origin * (1 - weights.sum())
    for row in range(rows):
        band, here, place = sums[row * bands // rows], joined[row], (row + 0.5) / rows
        for column in range(columns):
            values[column] = here[column + 2] - origin[column]
        _add(values, band[0], band[4], band[8])
        _add_places(values, place, band[3], band[7], band[11], band[12])
        if 0 < row < rows - 1:
            _predict(joined[row - 1], here, joined[row + 1], weights, offset, values)
            _add(values, band[1], band[5], band[9])
        _sharpen(here, bends, row, values)
        _add(values, band[2], band[6], band[10])
    return sums


@kernel
def _predict(
    above: np.ndarray,
    here: np.ndarray,
    below: np.ndarray,
    weights: np.ndarray,
    offset: np.ndarray,
    errors: np.ndarray,
) -> None:
    first, second, third, fourth = weights[0], weights[1], weights[2], weights[3]
    for column in range(len(errors)):
        left = first * above[column + 1] + second * here[column + 1] + third * below[column + 1]
        errors[column] = here[column + 2] - left - fourth * above[column + 2] - offset[column]


@kernel
def _sharpen(here: np.ndarray, bends: np.ndarray, row: int, detail: np.ndarray) -> None:
    a, b, c = bends[row % 5], bends[(row + 1) % 5], bends[(row + 2) % 5]
    d, e = bends[(row + 3) % 5], bends[(row + 4) % 5]
    for column in range(len(detail)):
        a[column] = here[column] - 2 * here[column + 1] + here[column + 2]
    for column in range(len(detail)):
        total = a[column] + b[column] - 4 * (c[column] + e[column]) + 6 * d[column]
        detail[column] = total / _DETAIL_GAIN


@kernel
def _add(values: np.ndarray, counts: np.ndarray, totals: np.ndarray, squares: np.ndarray) -> None:
    for column in range(len(values)):
        present = not np.isnan(values[column])
        value = values[column] if present else 0.0
        counts[column] += present
        totals[column] += value
        squares[column] += value * value


@kernel
def _add_places(
    values: np.ndarray,
    place: float,
    counts: np.ndarray,
    totals: np.ndarray,
    squares: np.ndarray,
    products: np.ndarray,
) -> None:
    for column in range(len(values)):
        present = not np.isnan(values[column])
        counts[column] += present
        totals[column] += place * present
        squares[column] += place * place * present
        products[column] += place * values[column] if present else 0.0


@kernel
def row_sums(block: np.ndarray) -> np.ndarray:
    """The fields of `features.RowMeasures`.

    A mean is taken about each column's own, since rows that lack different columns must not differ
    by those columns' levels.
    """
    rows, columns = block.shape
    counts, levels, unused = np.zeros(columns), np.zeros(columns), np.zeros(columns)
    for row in range(rows):
        _add(block[row], counts, levels, unused)
    levels /= np.maximum(counts, 1)
    result = np.full((3, rows), np.nan)
    for row in range(rows):
        here, count, total, shared, scatter, energy = block[row], 0.0, 0.0, 0.0, 0.0, 0.0
        for column in range(columns):
            present = not np.isnan(here[column])
            count += present
            total += here[column] if present else 0.0
            shared += levels[column] * present
        mean = total / count
        for column in range(columns):
            scatter += 0.0 if np.isnan(here[column]) else (here[column] - mean) ** 2
        for column in range(columns - 1):
            energy += (here[column + 1] - here[column]) ** 2
        if 2 * count >= columns:
            result[0, row], result[1, row] = (total - shared) / count, scatter / count
        result[2, row] = energy / (columns - 1)
    return result
