import json
from itertools import groupby

import numpy as np
import pytest

from fieldscan.io.coco import annotations, write_coco
from tests.report.examples import result_of, scratch_and_ring


def run_lengths(mask):
    """COCO's runs go down the columns, and the first is of background."""
    runs = [len(list(run)) for _, run in groupby(mask.ravel(order="F"))]
    return [0] * int(mask[0, 0]) + runs


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (4, 5), (2, 2100)])
def test_each_flaws_runs_are_those_of_its_pixels(shape):
    rng = np.random.default_rng(0)
    for _ in range(15):
        labels = rng.choice(3, shape, p=rng.dirichlet([1, 1, 1]))
        labels.flat[rng.integers(labels.size)] = 1
        flaws = annotations(result_of(labels))
        assert len(flaws) == labels.max()
        for number, flaw in enumerate(flaws, 1):
            runs = run_lengths(labels == number)
            assert flaw["segmentation"] == {"size": list(shape), "counts": runs}
            assert flaw["area"] == np.sum(labels == number)


def test_labels_on_dask_give_the_same():
    result = result_of(scratch_and_ring())
    assert annotations(result.chunk(row=7, column=11)) == annotations(result)


def test_the_file_links_flaws_to_images_and_kinds(tmp_path):
    flawed = result_of(scratch_and_ring())
    flawed["intensity_se"][1] = np.nan
    results = {"clean.png": result_of(np.zeros((60, 90))), 'é/"a".png': flawed, "b.png": flawed}
    records = (
        {"path": name, "height": 60, "width": 90, "annotations": annotations(result)}
        for name, result in results.items()
    )
    write_coco(tmp_path / "coco.json", records)
    coco = json.loads((tmp_path / "coco.json").read_text(), parse_constant=pytest.fail)
    names = {image["id"]: image["file_name"] for image in coco["images"]}
    kinds = {kind["id"]: kind["name"] for kind in coco["categories"]}
    assert list(names.values()) == list(results)
    assert [
        (flaw["id"], names[flaw["image_id"]], kinds[flaw["category_id"]], flaw["bbox"])
        for flaw in coco["annotations"]
    ] == [
        (1, 'é/"a".png', "scratch", [10, 5, 40, 40]),
        (2, 'é/"a".png', "spot", [65, 20, 10, 10]),
        (3, "b.png", "scratch", [10, 5, 40, 40]),
        (4, "b.png", "spot", [65, 20, 10, 10]),
    ]
    figures = {"defect": 2, "intensity": -25, "statistic": 45, "p_value": 2e-4}
    assert coco["annotations"][1]["attributes"] == figures


def test_a_run_without_images_is_valid_json(tmp_path):
    write_coco(tmp_path / "coco.json", [])
    coco = json.loads((tmp_path / "coco.json").read_text())
    assert coco["images"] == coco["annotations"] == coco["categories"] == []
