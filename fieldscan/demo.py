"""A first run that needs no data: plant flaws in two surfaces, and find them again."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from skimage import data

from fieldscan import api
from fieldscan.batch.output import REPORT, OutputFolder
from fieldscan.evaluate.figures import Evaluation
from fieldscan.evaluate.labels import read_labels
from fieldscan.evaluate.run import MODEL, evaluate_set
from fieldscan.io.atomic import write_atomically
from fieldscan.io.images import read_image
from fieldscan.report.html import write_report
from fieldscan.report.plot import plot
from fieldscan.report.rendering import to_screen
from fieldscan.synthetic import Flaws, plant_set, simulate_set
from fieldscan.version import __version__

PICTURE = "result.png"

_TILE = 102  # the photograph then gives 25 images that do not overlap
_TRAINING_IMAGES = 20  # enough for the default false-alarm rate
_FLAWED_IMAGES = 8
_PICTURED = (
    ("field", "free/002.png", "simulated field, scratch"),
    ("field", "damage/003.png", "simulated field, damage"),
    ("gravel", "free/000.png", "photograph, planted scratch"),
)
_NOTICE = (
    "A demonstration on a simulated field and on a photograph of gravel (CC0, shipped with "
    "scikit-image). Flaws were planted in every image whose path does not say good. About one good "
    "image in twenty is called defective, as the default false-alarm rate allows."
)


def run_demo(out: Path) -> dict[str, Evaluation]:
    """Make, fit and scan a labelled set of each surface, and report on both in `out`."""
    surfaces = {"field": _write_field, "gravel": _write_gravel}
    evaluations = {}
    with OutputFolder(out).claimed([REPORT, PICTURE], inputs=[]):
        for name, write in surfaces.items():
            logging.getLogger("fieldscan").info("Planting flaws in %s", out / name / "images")
            write(out / name / "images")
            evaluations[name] = evaluate_set(out / name / "images", out / name / "results")
        records = (record for name in surfaces for record in _records(out, name))
        model = "one for each surface, fitted on its images/train/good"
        run = {"version": __version__, "model": model, "options": {}, "notice": _NOTICE}
        write_report(out / REPORT, records, run)
        _write_picture(out)
    return evaluations


def _write_field(folder: Path) -> None:
    simulate_set(folder, count=_FLAWED_IMAGES, train=_TRAINING_IMAGES, shape=(160, 160))


def _write_gravel(folder: Path) -> None:
    photograph = data.gravel()
    tiles = np.lib.stride_tricks.sliding_window_view(photograph, (_TILE, _TILE))[::_TILE, ::_TILE]
    images = tiles.reshape(-1, _TILE, _TILE)
    flaws = Flaws(kinds=["free"], contrast=2)  # a patch would pass for one more stone
    plant_set(folder, images, count=_FLAWED_IMAGES, train=_TRAINING_IMAGES, flaws=flaws)


def _write_picture(out: Path) -> None:
    """Show the first image of a kind as it is, and below it what a scan finds."""
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    columns = figure.subplots(2, len(_PICTURED), subplot_kw={"frame_on": False}).T
    for (above, below), (surface, name, title) in zip(columns, _PICTURED, strict=True):
        image = read_image(out / surface / "images/test" / name)
        above.imshow(to_screen(image.values))
        above.set(title=title, xticks=[], yticks=[])
        result = api.scan(image, api.load_model(out / surface / "results" / MODEL))
        plot(result, image, below).set(xlabel="", ylabel="", xticks=[], yticks=[])
    with write_atomically(out / PICTURE) as temporary:
        figure.savefig(temporary, format="png", dpi=110)


def _records(out: Path, surface: str) -> Iterator[dict[str, Any]]:
    """Read a surface's records, with their names and pictures as seen from `out`."""
    results = OutputFolder(out / surface / "results")
    for label in read_labels(out / surface / "images"):
        if record := results.load(label.name):
            if record.pictures:
                for picture in (record.pictures["overlay"], *record.pictures["crops"]):
                    picture["file"] = f"{surface}/results/{picture['file']}"
            yield vars(record) | {"path": f"{surface}/{label.name}"}
