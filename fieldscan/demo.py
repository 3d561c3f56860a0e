"""A first run that needs no data: plant flaws in three surfaces, and find them again."""

import logging
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from skimage import data

from fieldscan import api
from fieldscan.batch.output import REPORT, OutputFolder
from fieldscan.errors import FieldscanWarning
from fieldscan.evaluate.figures import Evaluation
from fieldscan.evaluate.labels import read_labels
from fieldscan.evaluate.run import MODEL, evaluate_set
from fieldscan.io.atomic import write_atomically
from fieldscan.io.images import read_image
from fieldscan.report.html import write_report
from fieldscan.report.plot import plot
from fieldscan.report.rendering import to_screen
from fieldscan.synthetic import Flaws, plant_set, simulate_set
from fieldscan.synthetic.parts import BLUE, RUST, WASHER_SHAPE, washer
from fieldscan.synthetic.surfaces import PAPER_FIELD
from fieldscan.version import __version__

PICTURE = "result.png"

_TILE = 102  # the photograph then gives 25 images that do not overlap
_TRAINING_IMAGES = 20  # enough for the default false-alarm rate
_FLAWED_IMAGES = 8
_PICTURED = (
    ("field", "free/002.png", "simulated field, scratch"),
    ("gravel", "free/000.png", "photograph, planted scratch"),
    ("washer", "free/005.png", "simulated part, scratch"),
    ("washer", None, "the same kind of part, rusted"),
)
_NOTICE = (
    "A demonstration on a simulated field, a photograph of gravel (CC0, shipped with "
    "scikit-image) and a simulated washer. Flaws were planted in every image whose path does not "
    "say good. About one good image in twenty is called defective, as the default false-alarm rate "
    "allows."
)


def run_demo(out: Path) -> dict[str, Evaluation]:
    """Make, fit and scan a labelled set of each surface, and report on both in `out`."""
    surfaces = {"field": _write_field, "gravel": _write_gravel, "washer": _write_washers}
    evaluations = {}
    with OutputFolder(out).claimed([REPORT, PICTURE], inputs=[]):
        for name, write in surfaces.items():
            logging.getLogger("fieldscan").info("Planting flaws in %s", out / name / "images")
            write(out / name / "images")
            # The built-in features keep the demo offline.
            folders = out / name / "images", out / name / "results"
            evaluations[name] = evaluate_set(*folders, features="builtin")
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


def _write_washers(folder: Path) -> None:
    images = [_washer(seed, BLUE) for seed in range(_TRAINING_IMAGES + _FLAWED_IMAGES)]
    flaws = Flaws(kinds=["free"], length=60, intensity=25)
    plant_set(folder, images, train=_TRAINING_IMAGES, flaws=flaws)


def _washer(seed: int, paint: tuple[float, float, float]) -> np.ndarray:
    rng = np.random.default_rng(seed)
    return washer(120 + 5 * PAPER_FIELD.simulate(WASHER_SHAPE, rng), paint, rng)[0]


def _write_picture(out: Path) -> None:
    """Show the first image of a kind as it is, and below it what a scan finds."""
    figure = Figure(figsize=(12, 5.5), layout="constrained")
    columns = figure.subplots(
        2, len(_PICTURED), subplot_kw={"frame_on": False}, width_ratios=(3, 3, 4, 4)
    ).T
    for (above, below), (surface, name, title) in zip(columns, _PICTURED, strict=True):
        test = out / surface / "images/test"
        image = read_image(test / name).values if name else _washer(0, RUST)
        above.imshow(to_screen(image))
        above.set(title=title, xticks=[], yticks=[])
        with warnings.catch_warnings(action="ignore", category=FieldscanWarning):
            result = api.scan(image, api.load_model(out / surface / "results" / MODEL))
        plot(result, image, below).set(xlabel="", ylabel="", xticks=[], yticks=[])
        for axes in (above, below):
            axes.title.set_fontsize(10)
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
