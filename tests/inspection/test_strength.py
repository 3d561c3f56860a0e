"""For one shape in one place, a stronger flaw is found, and scores no lower."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fieldscan
from fieldscan.inspection.shapes import flanks
from tests.inspection.scenes import as_bytes, disc, kinds, line, overlap, plain_model, surface
from tests.inspection.test_parts import photograph, washer_model

DEPTHS = (20, 30, 45, 70, 110)


def drawn_shape(rng, kind):
    """On the face of the washer, wherever that lies."""
    centre, angle = rng.uniform((92, 145), (108, 160)), rng.uniform(0, np.pi)
    if kind == "disc":
        return disc(centre, rng.uniform(5, 14))
    ends = centre + np.outer([-1, 1], 26 * np.array([np.sin(angle), np.cos(angle)]))
    return line(*ends.round().astype(int), width=int(kind))


@pytest.mark.filterwarnings("ignore:model mismatch")
@pytest.mark.parametrize("on_part", [False, True])
@pytest.mark.parametrize("kind", ["1", "2", "5", "disc"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_the_score_never_falls_as_the_contrast_grows(seed, kind, on_part):
    shape, sign = drawn_shape(np.random.default_rng(seed), kind), (-1) ** seed
    results = [
        fieldscan.scan(photograph(seed, flaw=flaw), washer_model())
        if on_part
        else fieldscan.scan(as_bytes(surface(seed) + flaw), plain_model())
        for flaw in (sign * depth * shape for depth in DEPTHS)
    ]
    scores = np.array([result.score for result in results])
    assert (scores >= 0.98 * np.maximum.accumulate(scores)).all(), scores.round(1)
    assert overlap(results[-1], shape) > 0.8


def test_a_wide_band_is_no_scratch_and_names_its_evidence():
    band = line((96, 20), (96, 235), width=43)
    result = fieldscan.scan(as_bytes(surface(0) - 50 * band), plain_model())
    assert kinds(result) == ["damage"]
    assert result["evidence"].item() in plain_model()._contents.detector.calibration.tails


def beside(values, row, column):
    flank = values[row, column + np.array([-5, -4, -3, 3, 4, 5])].astype(float)
    return values[row, column] - flank.mean(), flank.var(ddof=1) + 0.5**2


def test_the_contrast_against_the_flanks():
    values = np.random.default_rng(0).normal(size=(6, 40)).astype(np.float32)
    values[2, 20], values[4, 12] = 99, np.nan
    expected = np.zeros(values.shape)
    for row, column in np.ndindex(6, 30):
        difference, variance = beside(values, row, column + 5)
        expected[row, column + 5] = np.clip(np.nan_to_num(difference / variance**0.5), -12, 12)
    assert_allclose(flanks.flank_contrast(values, 0.5), expected, atol=1e-4)


@pytest.mark.parametrize("across", [0, 1])
def test_the_ratio_of_each_stretch(across):
    values, along = (
        np.random.default_rng(0).normal(size=(60, 50)).astype(np.float32),
        np.arange(4, 56),
    )
    values[along, side := 10 + along // 2] -= 3
    found = flanks.window_ratios(values, along, side, across, -1, 0.5, 32)
    assert len(found) == 3
    for row, start in zip(found, range(0, 24, 8), strict=True):
        sites = zip(along[start : start + 32], side[start : start + 32], strict=True)
        differences, variances = np.transpose([beside(values, *site) for site in sites])
        ratio = -differences.mean() / np.sqrt(variances.mean() + differences.var() / 4)
        place = (side[start + 16] / 50, along[start + 16] / 60)[:: 1 - 2 * across]
        angle = np.arctan(15 / 31) if not across else np.arctan(31 / 15)
        assert_allclose(row, [ratio, *place, np.cos(2 * angle), np.sin(2 * angle)], rtol=1e-4)


def test_the_contrast_against_a_ring():
    values = np.random.default_rng(0).normal(size=(11, 14)).astype(np.float32)
    rows, columns = np.indices(values.shape)
    expected = np.zeros(values.shape)
    for row, column in np.ndindex(3, 6):
        ring = values[np.isin((rows - row - 4) ** 2 + (columns - column - 4) ** 2, (13, 16))]
        difference = values[row + 4, column + 4] - ring.mean()
        expected[row + 4, column + 4] = difference / np.sqrt(ring.var(ddof=1) + 0.5**2)
    assert_allclose(flanks.ring_contrast(values, 0.5), expected, atol=1e-4)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("radius", [30, 45, 70])
def test_without_a_model_a_wide_stain_is_no_shadow(radius, sign):
    truth = disc((100, 130), radius)
    assert overlap(fieldscan.scan(as_bytes(surface(70) + sign * 45 * truth)), truth) > 0.9
