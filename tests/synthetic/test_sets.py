import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from fieldscan import FieldModel, FieldscanError
from fieldscan.synthetic import Flaws, plant_set, simulate_set
from fieldscan.synthetic.folder import MANIFEST
from tests.synthetic.sets import SAMPLE, contents, pixels, true_mask, truth

SMALL = {"count": 4, "train": 2, "shape": (32, 48)}


@pytest.fixture
def good(tmp_path):
    (folder := tmp_path / "good").mkdir()
    for number, image in enumerate(np.random.default_rng(0).normal(120, 6, (6, 40, 50, 3))):
        Image.fromarray(image.astype(np.uint8)).save(folder / f"{number}.png")
    return folder


def test_the_layout_is_that_of_mvtec(tmp_path):
    calls = []
    simulate_set(tmp_path, **SMALL, progress=lambda *call: calls.append(call))
    flawed = ["parallel/000", "orthogonal/001", "free/002", "damage/003"]
    assert set(contents(tmp_path)) == {
        *(MANIFEST, "truth.csv", "train/good/000.png", "train/good/001.png"),
        *(f"test/good/00{number}.png" for number in range(4)),
        *(f"test/{name}.png" for name in flawed),
        *(f"ground_truth/{name}_mask.png" for name in flawed),
    }
    assert [row["path"] for row in truth(tmp_path)] == [f"{name}.png" for name in flawed]
    assert calls == [(done, 10) for done in range(1, 11)]


def test_an_image_depends_on_the_seed_and_its_place_only(tmp_path):
    simulate_set(tmp_path / "small", **SMALL)
    simulate_set(tmp_path / "large", **SMALL | {"count": 6, "train": 5})
    simulate_set(tmp_path / "other", **SMALL, seed=1)
    small, large, other = (contents(tmp_path / name) for name in ("small", "large", "other"))
    images = [name for name in small if name.endswith(".png")]
    assert all(large[name] == small[name] != other[name] for name in images)
    assert len({small[name] for name in images}) == len(images)


def test_the_truth_is_the_difference_from_the_same_image_without_its_flaw(tmp_path):
    simulate_set(tmp_path / "with", **SMALL, flaws=Flaws(intensity=2500))
    simulate_set(tmp_path / "without", **SMALL, flaws=Flaws(intensity=0))
    for row in truth(tmp_path / "with"):
        flawed, clean = (
            pixels(tmp_path / name / "test" / row["path"]) for name in ("with", "without")
        )
        mask = true_mask(tmp_path / "with", row)
        assert abs(float(row["intensity"])) == 2500
        np.testing.assert_array_equal(flawed.astype(int) - clean, float(row["intensity"]) * mask)
        assert int(row["area"]) == mask.sum()
        centroid = float(row["row"]), float(row["column"])
        np.testing.assert_allclose(centroid, np.argwhere(mask).mean(axis=0), atol=0.006)


def test_a_field_has_its_stationary_moments_up_to_the_frame(tmp_path):
    field = FieldModel({(0, -1): 0.8}, process_variance=0.36, noise_variance=0.5)
    simulate_set(tmp_path, field, count=1, train=1, shape=(4000, 8))
    values = (pixels(tmp_path / "train/good/000.png") - 30000.0) / 1000
    np.testing.assert_allclose(values.var(axis=0), 1.5, rtol=0.08)
    assert np.mean(values[:, 1:] * values[:, :-1]) == pytest.approx(0.8, abs=0.05)


def test_a_covering_flaw_on_a_field_holds_the_measurement_noise_only(tmp_path):
    flaws = Flaws("damage", effect="cover", polarity="dark", length=60, intensity=4000)
    simulate_set(tmp_path, count=1, train=0, shape=(96, 96), flaws=flaws)
    (row,) = truth(tmp_path)
    inside = pixels(tmp_path / "test" / row["path"])[true_mask(tmp_path, row)]
    assert inside.mean() == pytest.approx(26000, abs=100)
    assert inside.std() == pytest.approx(1000, rel=0.08)


def test_planting_changes_only_the_masked_pixels_of_images_not_kept_for_fitting(good, tmp_path):
    before = contents(good)
    plant_set(out := tmp_path / "set", good, count=7)
    training = [pixels(path) for path in out.glob("train/good/*")]
    assert (len(training), len(list(out.glob("test/good/*"))), len(truth(out))) == (3, 3, 7)
    for row in truth(out):
        source = pixels(good / row["source"])
        change = pixels(out / "test" / row["path"]).astype(int) - source
        np.testing.assert_array_equal(change.any(axis=2), true_mask(out, row))
        assert change[true_mask(out, row)].mean() == pytest.approx(float(row["intensity"]))
        assert not any(np.array_equal(source, image) for image in training)
    assert contents(good) == before


def test_a_height_map_keeps_its_values_and_holes(tmp_path):
    heights = np.random.default_rng(0).normal(-3e-6, 1e-7, (40, 40)).astype(np.float32)
    heights[:5, :5] = np.nan
    plant_set(tmp_path, [heights])
    np.testing.assert_array_equal(pixels(tmp_path / "test/good/000.tif"), heights, strict=True)
    assert 1e-7 < abs(float(truth(tmp_path)[0]["intensity"])) < 1e-6


def test_a_set_inside_its_source_folder_is_not_taken_for_input(good):
    plant_set(good / "set", good)
    first = contents(good)
    plant_set(good / "set", good)
    assert contents(good) == first


def test_an_earlier_set_is_replaced_whole_and_notes_beside_it_stay(tmp_path):
    simulate_set(tmp_path / "fresh", count=1, shape=(20, 20))
    simulate_set(tmp_path / "used", **SMALL)
    (tmp_path / "used/notes.txt").write_bytes(b"mine")
    simulate_set(tmp_path / "used", count=1, shape=(20, 20))
    assert contents(tmp_path / "used") == contents(tmp_path / "fresh") | {"notes.txt": b"mine"}
    assert not (tmp_path / "used/test/damage").exists()


@pytest.mark.parametrize("name", ["test/good/mine.png", "test/good/000.png", "truth.csv"])
def test_the_users_own_or_edited_files_are_never_replaced(name, tmp_path):
    simulate_set(tmp_path, **SMALL)
    (tmp_path / name).write_bytes(b"mine")
    before = contents(tmp_path)
    with pytest.raises(FieldscanError, match=f"{Path(name).name}: simulate did not write"):
        simulate_set(tmp_path, **SMALL)
    assert contents(tmp_path) == before


def test_a_failure_leaves_the_earlier_set(good, tmp_path):
    simulate_set(out := tmp_path / "set", **SMALL)
    before = contents(out)
    (good / "3.png").write_bytes(b"")
    with pytest.raises(FieldscanError, match=r"3\.png"):
        plant_set(out, good)
    with pytest.raises(FieldscanError, match="this input would be replaced"):
        plant_set(out, out / "train")
    assert contents(out) == before


@pytest.mark.parametrize(
    ("manifest", "cause"), [("{", "damaged"), (json.dumps({"format_version": 2}), "newer")]
)
def test_a_manifest_that_cannot_be_read_protects_the_set(manifest, cause, tmp_path):
    (tmp_path / MANIFEST).write_text(manifest)
    with pytest.raises(FieldscanError, match=cause):
        simulate_set(tmp_path, **SMALL)


def test_the_sample_is_what_its_readme_says(tmp_path):
    shutil.copytree(SAMPLE, remade := tmp_path / "sample")  # with a manifest of version 1
    simulate_set(remade, count=8, train=24, shape=(96, 96), seed=0)
    assert set(contents(remade)) == set(contents(SAMPLE))
    assert truth(remade) == truth(SAMPLE)
    for path in SAMPLE.rglob("*.png"):
        np.testing.assert_array_equal(pixels(remade / path.relative_to(SAMPLE)), pixels(path))
