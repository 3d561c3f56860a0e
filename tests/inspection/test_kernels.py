"""Each compiled helper of the scanner against numpy, scipy or a plain loop."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage

from fieldscan.inspection import resampling, squares
from fieldscan.inspection.evidence import borders, stripes
from fieldscan.inspection.fields.features import detail_sizes
from fieldscan.inspection.fields.nearest import best_within, nearest
from fieldscan.inspection.flaws import attached
from fieldscan.inspection.shapes.runs import best_run


@pytest.fixture(params=[(8, 8), (9, 33), (50, 21), (32, 67)], ids=str)
def values(request):
    return np.random.default_rng(0).normal(size=request.param).astype(np.float32)


def separable(values, taps, **options):
    for axis in (0, 1):
        values = ndimage.correlate1d(values, np.divide(taps, sum(taps)), axis, **options)
    return values


def test_halve_and_soften(values):
    smooth = separable(values, [1, 5, 10, 10, 5, 1], mode="nearest", origin=-1)
    assert_allclose(resampling.halve(values), smooth[::2, ::2], atol=1e-5)
    smooth = separable(values, [1, 2, 1], mode="nearest")
    assert_allclose(resampling.soften(values), smooth, atol=1e-5)


def test_turned(values):
    assert_array_equal(resampling.turned(values), values.T)
    assert_array_equal(resampling.turned(values[1:, ::2]), values[1:, ::2].T)


@pytest.mark.parametrize("zoom", [0.55, 1, 1.75])
@pytest.mark.parametrize("short", [0, 0.75])
def test_resized_is_pillows_to_the_last_digit(values, zoom, short):
    shape = tuple(round(zoom * side) for side in values.shape)
    extent = len(values) - short, values.shape[1] - short
    # In two calls, since Pillow's own order of the axes depends on its version.
    picture = Image.fromarray(values)
    picture = picture.resize((shape[1], len(values)), Image.BICUBIC, (0, 0, extent[1], len(values)))
    picture = picture.resize(shape[::-1], Image.BICUBIC, (0, 0, shape[1], extent[0]))
    assert_array_equal(resampling.resized(values, extent, shape), picture)


def test_ranges(values):
    assert_allclose(resampling.ranges(values), ndimage.morphological_gradient(values, 3), atol=1e-6)


@pytest.mark.parametrize(("ours", "theirs"), [("symmetric", "reflect"), ("constant", "constant")])
@pytest.mark.parametrize("sigma", [1, 4])
def test_blur(values, sigma, ours, theirs):
    expected = ndimage.gaussian_filter(values, sigma, mode=theirs, truncate=3)
    assert_allclose(resampling.blur(values, sigma, ours), expected, atol=1e-5)


@pytest.mark.parametrize("cell", [2, 8])
def test_cell_statistics(values, cell):
    def means(plane):
        tops, lefts = (range(0, size, cell) for size in plane.shape)
        return [[plane[i : i + cell, j : j + cell].mean() for j in lefts] for i in tops]

    assert_allclose(resampling.cell_means(values, cell), means(values), atol=1e-5)
    assert_allclose(resampling.cell_sizes(values, cell), means(np.abs(values)), atol=1e-5)
    energies = resampling.cell_energies(values, cell, 1.5)
    assert_allclose(energies, means(np.clip(values, -1.5, 1.5) ** 2), atol=1e-5)


@pytest.mark.parametrize("cell", [2, 8])
def test_enlarge(values, cell):
    shape = (cell * len(values) - 1, cell * values.shape[1])
    places = (np.indices(shape) + 0.5) / cell - 0.5
    expected = ndimage.map_coordinates(values, places, order=1, mode="nearest")
    assert_allclose(resampling.enlarge(values, cell, shape), expected, atol=1e-5)


@pytest.mark.parametrize("turned", [False, True])
def test_frame_damping(values, turned):
    values, excess = values.T if turned else values, np.random.default_rng(1).uniform(1, 3, (4, 4))
    expected = values.copy()
    for side, lines in enumerate([expected, expected[::-1], expected.T, expected.T[::-1]]):
        lines[:4] /= excess[side][:, None]
    assert_allclose(borders.damp_frame(values, excess), expected, rtol=1e-5)


def test_damping_for_paths_down_the_columns():
    excess = np.random.default_rng(1).uniform(1, 3, (4, 9))
    expected = np.array([*np.sqrt(excess[:2]), *ndimage.maximum_filter1d(excess[2:], 5) ** 2])
    assert_allclose(borders.for_columns(excess, cell=8), expected)
    assert_allclose(borders.for_columns(np.ones((4, 3)), cell=2), [[1] * 3] * 2 + [[3, 3, 1]] * 2)


def test_stripe_removal(values):
    values[:, 3] += 2
    values[5] -= 3
    values[0, 0] = 0

    def shared(lines, limit):
        cuts = [len(lines) // 3, 2 * len(lines) // 3]
        thirds = np.array([third.mean(axis=0) for third in np.split(lines, cuts)])
        agreed = np.abs(np.sign(thirds).sum(axis=0)) == 3
        return agreed * np.sign(thirds[0]) * np.minimum(np.abs(thirds).min(axis=0), limit)

    expected = (values - shared(values, 5) - shared(values.T, 1)[:, None]) * (values != 0)
    stripes.remove_stripes(values, np.array([5.0, 1.0]))
    assert_allclose(values, expected, atol=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_best_run(seed):
    gains = np.random.default_rng(seed).normal(-seed / 3, size=30)
    runs = [(start, stop) for stop in range(31) for start in range(stop)]
    assert best_run(gains) == max(runs, key=lambda run: gains[slice(*run)].sum())


@pytest.mark.parametrize("side", [1, 3, 5, 9, 15, 45])
def test_squares(values, side):
    for plane in (values, values > 1):
        assert_array_equal(squares.dilate(plane, side), ndimage.maximum_filter(plane, side))
        assert_array_equal(squares.erode(plane, side), ndimage.minimum_filter(plane, side))


@pytest.mark.parametrize("side", [1, 3, 5])
def test_medians(values, side):
    for plane in (values, values[:2, :3]):
        assert_array_equal(squares.medians(plane, side), ndimage.median_filter(plane, side))


@pytest.mark.parametrize("least", [-9, 0.3, 0.6, 9])
def test_attached(values, least):
    mask, seeds = (values > least).T, abs(values.T) > 1.8
    twin = ndimage.binary_propagation(seeds & mask, np.ones((3, 3)), mask)
    assert_array_equal(attached(mask, seeds), twin)


@pytest.mark.parametrize("cell", [2, 4])
def test_detail_sizes(values, cell):
    near, smooth = np.pad(values, 1, "edge"), resampling.soften(values)
    details = [
        near[1:-1, 2:] - near[1:-1, :-2],
        near[2:, 1:-1] - near[:-2, 1:-1],
        (near[2:, 2:] - near[:-2, :-2]) / np.sqrt(2),
        (near[2:, :-2] - near[:-2, 2:]) / np.sqrt(2),
        4 * np.maximum(values - smooth, 0),
        4 * np.minimum(values - smooth, 0),
    ]
    for found, detail in zip(detail_sizes(values, smooth, cell), details, strict=True):
        for row, column in np.ndindex(found.shape):
            square = detail[row * cell :, column * cell :][:cell, :cell]
            assert found[row, column] == pytest.approx(np.sqrt(np.mean(square**2)), abs=1e-4)


@pytest.mark.parametrize(("points", "prototypes"), [(1, 1), (15, 7), (64, 3), (131, 50)])
def test_matching_points_with_prototypes(points, prototypes):
    rng = np.random.default_rng(0)
    points, means = (rng.normal(size=(n, 20)).astype(np.float32) for n in (points, prototypes))
    precisions = rng.uniform(0.1, 3, means.shape).astype(np.float32)
    squared = np.square(points[:, None] - means)
    plain = squared.sum(axis=2)

    index, residuals = nearest(points.T, means)
    assert_array_equal(index, plain.argmin(axis=1))
    assert_allclose(residuals, points - means[index])
    limits = 1.3 * plain.min(axis=1)
    weighted = np.where(plain <= limits[:, None], (squared * precisions).sum(axis=2), np.inf)
    assert_allclose(best_within(points.T, limits, means, precisions), weighted.min(1), rtol=1e-5)
