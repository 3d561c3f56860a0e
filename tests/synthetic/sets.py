"""Ways to look at a labelled set."""

import csv
from pathlib import Path

from fieldscan.io.images import read_image

SAMPLE = Path(__file__).parents[2] / "datasets/sample"


def pixels(path):
    return read_image(path).values


def truth(folder):
    with (folder / "truth.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def true_mask(folder, row):
    return pixels(folder / "ground_truth" / row["kind"] / f"{Path(row['path']).stem}_mask.png") > 0


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
