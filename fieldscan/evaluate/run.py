"""Fit, scan and score a labelled set."""

import json
import logging
import os
import warnings
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from fieldscan import api
from fieldscan.batch import scan_folder
from fieldscan.batch.output import OutputFolder
from fieldscan.batch.scheduling import local_cores
from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.evaluate.figures import Evaluation, measure
from fieldscan.evaluate.labels import read_labels
from fieldscan.evaluate.roc_plot import write_roc_plot
from fieldscan.inspection import Limits
from fieldscan.io.atomic import write_atomically
from fieldscan.io.discovery import PathLike, find_images
from fieldscan.io.values import NoData

FORMAT_VERSION = 1
FIGURES, ROC_PLOT, MODEL = "evaluation.json", "roc.png", "fitted.model"

_log = logging.getLogger("fieldscan")


def evaluate_set(
    folder: PathLike,
    out: PathLike,
    model: api.Model | PathLike | None = None,
    *,
    polarity: str | None = None,
    false_alarm: float | None = None,
    heights: bool | None = None,
    nodata: NoData = None,
    band: int | None = None,
    min_length: float | None = None,
    min_area: float | None = None,
    min_contrast: float | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Evaluation:
    """Scan the test images of a labelled set, and compare the results with the labels.

    Parameters
    ----------
    folder : path
        With ``test/good``, ``test/KIND``, ``ground_truth/KIND/STEM_mask.png`` and ``train/good``.
        Any of them may be absent, as long as there is a test image.
    out : path
        Gets all that a scan writes, ``evaluation.json``, ``roc.png`` if there are both good and
        flawed images, ``fitted.model`` if one was fitted, and ``results/`` if the set has masks.
    model : Model or path, optional
        By default one is fitted on ``train/good``. Without that, each image is its own background.
    polarity, false_alarm : optional
        As in `fieldscan.fit`. The rate applies only if a model is fitted here.
    heights, nodata, band, min_length, min_area, min_contrast : optional
        As in `fieldscan.scan`. The first three also apply to the fit.
    workers : int, optional
        As in `fieldscan.batch.scan_folder`.
    progress : callable, optional
        Called with (done, total) during the scan.
    """
    folder, output = Path(folder), OutputFolder(Path(out))
    if isinstance(model, str | os.PathLike):
        model = api.load_model(model)
    shared: dict[str, Any] = {
        "polarity": polarity,
        "heights": heights,
        "nodata": nodata,
        "band": band,
    }
    limits = vars(Limits(min_length, min_area, min_contrast))
    with_text = bool(getattr(model, "heights", False) if heights is None else heights)
    labels = read_labels(folder, with_text)
    training = folder / "train/good"
    fitting = model is None and _has_images(training, with_text)
    if false_alarm is not None and not fitting:
        message = f"the false-alarm rate {false_alarm} is not used, because no model is fitted"
        warnings.warn(message, FieldscanWarning, stacklevel=2)
    skipped = 0
    if fitting:
        model = _fit(training, output, workers, false_alarm=false_alarm, **shared)
        skipped = len(model.skipped)
    elif model is None:
        _log.info("%s", api.SELF_CALIBRATION_NOTICE)
    _remove_figures(output)
    outlined = any(label.mask for label in labels)  # then the figures need each image's maps
    scan_folder(
        folder / "test",
        out,
        model,
        netcdf=outlined,
        workers=workers,
        progress=progress,
        **shared,
        **limits,
    )
    with output.claimed([FIGURES, ROC_PLOT], inputs=[]):
        evaluation, scores = measure(labels, output)
        evaluation = replace(evaluation, skipped=skipped)
        if evaluation.failed == len(labels):
            raise FieldscanError(f"{folder}: none of the test images could be inspected")
        if evaluation.auroc is not None:
            write_roc_plot(output.path / ROC_PLOT, evaluation, scores)
        with write_atomically(output.path / FIGURES) as temporary:
            figures = {"format_version": FORMAT_VERSION} | asdict(evaluation)
            temporary.write_text(json.dumps(figures, indent=2) + "\n")
    return evaluation


def _remove_figures(output: OutputFolder) -> None:
    """Figures must not outlast the results that they describe."""
    with output.claimed([FIGURES, ROC_PLOT], inputs=[]):
        for name in (FIGURES, ROC_PLOT):
            (output.path / name).unlink(missing_ok=True)


def _has_images(folder: Path, heights: bool) -> bool:
    try:
        return bool(find_images(folder, heights=heights))
    except FieldscanError:  # it is absent or empty
        return False


def _fit(images: Path, output: OutputFolder, workers: int | None, **options: Any) -> api.Model:
    with output.claimed([MODEL, FIGURES, ROC_PLOT], inputs=[]), local_cores(workers):
        _log.info("Fitting a model on %s", images)
        model = api.fit(images, **{name: v for name, v in options.items() if v is not None})
        model.save(output.path / MODEL)
    return model
