"""A first run that needs no data: plant flaws in two surfaces, and find them again."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from skimage import data

from fieldscan.batch.output import REPORT, OutputFolder
from fieldscan.evaluate import Evaluation, evaluate_set
from fieldscan.evaluate.labels import read_labels
from fieldscan.report.html import write_report
from fieldscan.synthetic import Flaws, plant_set, simulate_set
from fieldscan.version import __version__

_TILE = 85  # the photograph then gives 36 images that do not overlap
_TRAINING_IMAGES = 28
_NOTICE = (
    "A demonstration on a simulated field and on a photograph of gravel (CC0, shipped with "
    "scikit-image). Flaws were planted in every image whose path does not say good. About one good "
    "image in twenty is called defective, as the default false-alarm rate allows."
)


def run_demo(out: Path) -> dict[str, Evaluation]:
    """Make, fit and scan a labelled set of each surface, and write one report of both to `out`."""
    surfaces = {"field": _write_field, "gravel": _write_gravel}
    evaluations = {}
    with OutputFolder(out).claimed([REPORT], inputs=[]):
        for name, write in surfaces.items():
            logging.getLogger("fieldscan").info("Planting flaws in %s", out / name / "images")
            write(out / name / "images")
            evaluations[name] = evaluate_set(out / name / "images", out / name / "results")
        records = (record for name in surfaces for record in _records(out, name))
        model = "one for each surface, fitted on its images/train/good"
        run = {"version": __version__, "model": model, "options": {}, "notice": _NOTICE}
        write_report(out / REPORT, records, run)
    return evaluations


def _write_field(folder: Path) -> None:
    simulate_set(folder, count=8, train=_TRAINING_IMAGES, shape=(192, 192))


def _write_gravel(folder: Path) -> None:
    photograph = data.gravel()
    tiles = np.lib.stride_tricks.sliding_window_view(photograph, (_TILE, _TILE))[::_TILE, ::_TILE]
    flaws = Flaws(kinds=("free", "damage"), effect="cover")
    plant_set(folder, tiles.reshape(-1, _TILE, _TILE), train=_TRAINING_IMAGES, flaws=flaws)


def _records(out: Path, surface: str) -> Iterator[dict[str, Any]]:
    """Read a surface's records, with their names and pictures as seen from `out`."""
    results = OutputFolder(out / surface / "results")
    for label in read_labels(out / surface / "images"):
        if record := results.load(label.name):
            if record.pictures:
                for picture in (record.pictures["overlay"], *record.pictures["crops"]):
                    picture["file"] = f"{surface}/results/{picture['file']}"
            yield vars(record) | {"path": f"{surface}/{label.name}"}
