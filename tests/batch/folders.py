"""Small folders of images, and ways to look at what a scan wrote."""

import csv
import functools

import numpy as np
from PIL import Image
from scipy import ndimage

import fieldscan
from tests.io.files import write_png

SHAPE = (64, 96)
SCRATCH = np.s_[20:22, 30:80]


def texture(seed, shape=SHAPE):
    """Correlated noise of mean 0 and standard deviation 1."""
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 0.6)
    return values / values.std()


def surface(seed, *, scratched=False, shape=SHAPE):
    values = 140 + 8 * texture(seed, shape)
    if scratched:
        values[SCRATCH] -= 60
    return values.round().astype(np.uint8)


@functools.cache
def fitted_model(false_alarm=0.02):
    return fieldscan.fit([surface(1000 + seed) for seed in range(60)], false_alarm=false_alarm)


def write_folder(folder, count):
    """Write 0.png, 1.png and so on; the odd ones are scratched."""
    for seed in range(count):
        write_png(folder / f"{seed}.png", surface(seed, scratched=seed % 2))
    return folder


def rows(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def image_rows(out):
    return {row["path"]: row for row in rows(out / "images.csv")}


def mask(out, name):
    with Image.open(out / "masks" / f"{name}.png") as picture:
        assert picture.mode == "L"
        return np.asarray(picture)


def contents(out):
    """Every file of an output folder with its bytes, apart from the records."""
    files = (file for file in out.rglob("*") if file.is_file())
    named = {file.relative_to(out).as_posix(): file for file in files}
    return {
        name: file.read_bytes()
        for name, file in named.items()
        if not (name.startswith(".fieldscan/") and name.endswith(".json"))
    }


def assert_consistent(out):
    """Verdicts, masks and flaws agree, and there is no mask without a verdict."""
    images, defects = rows(out / "images.csv"), rows(out / "defects.csv")
    inspected = [row for row in images if row["status"] != "error"]
    for row in images:
        assert bool(row["error"]) == (row["status"] == "error")
    for row in inspected:
        found = mask(out, row["path"])
        own = [defect for defect in defects if defect["path"] == row["path"]]
        assert set(np.unique(found)) <= {0, 255}
        assert found.any() == bool(own) == (row["status"] == "defective")
        assert [int(defect["id"]) for defect in own] == [*range(1, int(row["n_defects"]) + 1)]
        assert np.isfinite(float(row["score"]))
    masks = {file for file in (out / "masks").rglob("*") if file.is_file()}
    assert masks == {out / "masks" / f"{row['path']}.png" for row in inspected}
    assert len(defects) == sum(int(row["n_defects"]) for row in inspected)
