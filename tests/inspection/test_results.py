"""The statistic, the maps and the acceptance limits of a result."""

import numpy as np
import pytest

import fieldscan
from fieldscan import FieldscanError
from tests.inspection.scenes import (
    BASE,
    FIELD,
    SHAPE,
    as_bytes,
    disc,
    fit,
    kinds,
    line,
    overlap,
    plain_model,
    surface,
)

SCRATCH, SPOT = line((30, 40), (70, 159)), disc((140, 200), 6)
FLAWED = as_bytes(surface(0) - 20 * SCRATCH - 60 * SPOT)


@pytest.fixture(scope="module")
def field_model():
    return fit(lambda seed: FIELD.simulate((128, 160), rng=seed), false_alarm=0.02)


@pytest.mark.parametrize("depth", [3, 8, 20])
def test_the_statistic_is_the_glr_of_the_mask(depth, field_model):
    for seed in range(3):
        values = FIELD.simulate((128, 160), rng=seed) - depth * line(
            (40, 20), (80, 139), (128, 160)
        )
        result = fieldscan.scan(values, field_model)
        exact = fieldscan.glr(values, result["labels"].values == 1, FIELD, effect="add")
        assert result["statistic"][0] == pytest.approx(exact.statistic, rel=0.2)


def test_a_cover_at_the_level_of_the_field_is_found_when_asked_for(field_model):
    cover, found = np.zeros((128, 160), bool), 0
    cover[50:70, 81:101] = True
    for seed in range(20):
        noise = np.random.default_rng(seed).normal(size=cover.shape)
        values = np.where(cover, noise, FIELD.simulate(cover.shape, rng=seed))
        found += overlap(fieldscan.scan(values, field_model, effect="cover"), cover) > 0.5
    assert found >= 18


@pytest.mark.parametrize("fitted", [True, False])
def test_the_maps_show_what_was_inspected_and_where_it_is_worst(fitted):
    roi, model = np.indices(SHAPE)[1] >= 32, plain_model() if fitted else None
    result = fieldscan.scan(FLAWED, model, roi=roi)
    np.testing.assert_array_equal(result["inspected"], roi)
    assert result.attrs["inspected_share"] == 1
    surprise, mask = result["surprise"].values, result["mask"].values
    assert surprise.max() == pytest.approx(result.attrs["score"])
    assert np.quantile(surprise[~mask], 0.95) < result.attrs["threshold"] <= surprise[mask].min()

    clean = fieldscan.scan(as_bytes(surface(0) - 14 * disc((90, 90), 5)), model)
    assert clean.attrs["status"] == "clean"
    assert clean["surprise"][90, 90] > np.quantile(clean["surprise"], 0.99)


@pytest.mark.parametrize(
    ("limits", "kept"),
    [
        ({"min_length": 50}, ["scratch"]),
        ({"min_contrast": 40}, ["spot"]),
        ({"min_area": 60}, ["scratch", "spot"]),
        ({"min_area": 200}, []),
        ({"min_length": 50, "min_contrast": 40}, []),
        ({"min_length": 5, "pixel_size": 0.1}, ["scratch"]),
        ({"min_area": 2, "pixel_size": 0.1}, []),
    ],
    ids=str,
)
def test_a_flaw_below_any_limit_is_tolerated(limits, kept):
    result = fieldscan.scan(FLAWED, plain_model(), **limits)
    assert sorted(kinds(result)) == kept
    assert result.attrs["n_tolerated"] == 2 - len(kept)
    assert result.attrs["status"] == ("defective" if kept else "clean")
    assert result["mask"].sum() == result["area"].sum()


@pytest.mark.parametrize("limit", [-1, np.nan, "3"])
def test_a_limit_must_be_a_size(limit):
    with pytest.raises(FieldscanError, match="min_area must be a number"):
        fieldscan.scan(FLAWED, min_area=limit)


@pytest.mark.parametrize(
    "truth", [line((30, 40), (150, 160), width=5), disc((90, 120), 35)], ids=["band", "disc"]
)
@pytest.mark.slow
def test_a_faint_wide_flaw_is_covered_by_its_mask_and_by_its_interval(truth):
    covered, overlaps = [], []
    for seed in range(30):
        result = fieldscan.scan(as_bytes(surface(seed) - BASE / 6 * truth), plain_model())
        flaw = result.isel(defect=result["area"].values.argmax())
        covered.append(abs(flaw["intensity"] + BASE / 6) < 1.96 * flaw["intensity_se"])
        overlaps.append(overlap(result, truth))
    assert np.mean(covered) >= 0.9
    assert np.median(overlaps) > 0.9


def test_results_of_one_size_share_nothing():
    first, second = (fieldscan.scan(FLAWED, plain_model()) for _ in range(2))
    first.attrs["status"], first["mask"].attrs["note"], first["defect"].attrs["note"] = "", "", ""
    assert second.attrs["status"] == "defective"
    assert not second["mask"].attrs and not second["defect"].attrs
