"""Fit, scan and score a labelled set."""

import json
import logging
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from fieldscan import api
from fieldscan.api.examples import Flawed
from fieldscan.api.inputs import load_roi
from fieldscan.api.model import as_model
from fieldscan.api.options import USUAL_RATES, ScanOptions
from fieldscan.batch.folder import run_folder
from fieldscan.batch.job import Job
from fieldscan.batch.output import REPORT, OutputFolder
from fieldscan.batch.scheduling import local_cores
from fieldscan.batch.summaries import describe
from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.evaluate.examples import taught_files
from fieldscan.evaluate.figures import Case, Evaluation, measure, scores_by_kind, split_scores
from fieldscan.evaluate.labels import good_folder, read_labels
from fieldscan.evaluate.page import write_page
from fieldscan.evaluate.roc_plot import write_roc_plot
from fieldscan.evaluate.thresholds import threshold_table
from fieldscan.io.atomic import write_atomically
from fieldscan.io.discovery import PathLike, find_images
from fieldscan.io.images import MAX_PIXELS
from fieldscan.io.values import NoData
from fieldscan.version import __version__

FORMAT_VERSION = 1
FIGURES, ROC_PLOT, MODEL = "evaluation.json", "roc.png", "fitted.model"

_KEPT_BY_FIT = ("polarity", "false_alarm", "heights", "nodata", "band")

_log = logging.getLogger("fieldscan")


def evaluate_set(
    folder: PathLike,
    out: PathLike,
    model: api.Model | PathLike | None = None,
    *,
    polarity: str | None = None,
    roi: ArrayLike | PathLike | None = None,
    false_alarm: float | None = None,
    threshold: float | None = None,
    heights: bool | None = None,
    nodata: NoData = None,
    band: int | None = None,
    min_length: float | None = None,
    min_area: float | None = None,
    min_contrast: float | None = None,
    features: str | None = None,
    keep_all: bool | None = None,
    flawed: Flawed | None = None,
    locate: str | None = None,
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
        Gets all that a scan writes, with a report that sets the verdicts against the labels,
        ``evaluation.json``, ``roc.png`` if there are both good and flawed images, ``fitted.model``
        if one was fitted, and ``results/`` if the set has masks.
    model : Model or path, optional
        By default one is fitted on ``train/good``. Without that, each image is its own background.
    polarity, roi, false_alarm, threshold, heights, nodata, band : optional
        As in `fieldscan.scan`. A model that is fitted here keeps them. The rate needs a model.
    min_length, min_area, min_contrast : optional
        As in `fieldscan.scan`.
    features, keep_all, flawed, locate : optional
        As in `fieldscan.fit`, for a model that is fitted here.
        A test image that is one of the model's flawed examples, under any name, is not scored.
    workers : int, optional
        As in `fieldscan.batch.scan_folder`.
    progress : callable, optional
        Called with (done, total) during the scan.
    """
    folder, output = Path(folder), OutputFolder(Path(out))
    settings = [Path(path) for path in (model, roi) if isinstance(path, str | os.PathLike)]
    model, region = None if model is None else as_model(model), load_roi(roi)
    options = ScanOptions.among(locals())
    with_text = bool(options.with_defaults_of(model).heights)
    labels = read_labels(folder, with_text)
    for_fit = {"features": features, "keep_all": keep_all, "flawed": flawed, "locate": locate}
    learning = {name: value for name, value in for_fit.items() if value is not None}
    skipped = 0
    if model is None and _has_images(training := good_folder(folder / "train"), with_text):
        model = _fit(training, output, workers, options, roi=roi, **learning)
        skipped = len(model.skipped)
    elif learning:
        message = f"no model is fitted, so these options do nothing: {', '.join(learning)}"
        warnings.warn(message, FieldscanWarning, stacklevel=2)
    if model is None:
        if _has_images(folder / "train", with_text):
            message = (
                f"{folder}: no model is fitted, since the images in train are not in train/good"
            )
            warnings.warn(message, FieldscanWarning, stacklevel=2)
        _log.info("%s", api.SELF_CALIBRATION_NOTICE)
        if false_alarm is not None:
            message = f"the false-alarm rate {false_alarm} is not used, because there is no model"
            warnings.warn(message, FieldscanWarning, stacklevel=2)
            options = replace(options, false_alarm=None)
    _remove_figures(output)
    outlined = any(label.mask for label in labels)  # then the figures need each image's maps
    job = Job(model, region, options, MAX_PIXELS, True, outlined, False, __version__)
    taught = taught_files(labels, job, folder)
    labels = [label for label in labels if label.entry.file not in taught]
    settings += taught
    summary = run_folder(
        job, [folder / "test"], out, settings, exports=False, workers=workers, progress=progress
    )
    with output.claimed([FIGURES, ROC_PLOT, REPORT], inputs=[]):
        evaluation, cases = measure(labels, output)
        evaluation = replace(
            evaluation, skipped=skipped, thresholds=_thresholds(job, cases), run=_run(job, folder)
        )
        plot = None if evaluation.auroc is None else output.path / ROC_PLOT
        if plot:
            write_roc_plot(plot, evaluation, scores_by_kind(cases))
        write_page(output, evaluation, cases, plot, summary.misfit, job.read)
        if evaluation.failed == len(labels):
            raise FieldscanError(f"{folder}: none of the test images could be inspected")
        with write_atomically(output.path / FIGURES) as temporary:
            figures = {"format_version": FORMAT_VERSION} | asdict(evaluation)
            temporary.write_text(json.dumps(figures, indent=2) + "\n")
    return evaluation


def _thresholds(job: Job, cases: Sequence[Case]) -> list[dict[str, Any]]:
    good, flawed, _ = split_scores(scores_by_kind(cases))
    calibration = job.options.detector(job.model).calibration
    by_rate = {rate: calibration.threshold(rate) for rate in USUAL_RATES if job.model is not None}
    return threshold_table(good, flawed, job.threshold, by_rate)


def _run(job: Job, folder: Path) -> dict[str, Any]:
    date = datetime.now().astimezone().isoformat(" ", "minutes")
    images = job.model.images if job.model else ()
    made = describe(job)
    if "nodata" in (options := made["options"]):
        options["nodata"] = str(options["nodata"])  # JSON has no infinity
    if job.model is not None:
        options["features"] = job.model.features
    made |= {"examples": job.model.examples if job.model else {}}
    return {"date": date, "set": str(folder.absolute()), "fitted_on": list(images)} | made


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


def _fit(
    images: Path, output: OutputFolder, workers: int | None, options: ScanOptions, **others: Any
) -> api.Model:
    chosen = {name: value for name, value in options.chosen().items() if name in _KEPT_BY_FIT}
    with output.claimed([MODEL, FIGURES, ROC_PLOT], inputs=[]), local_cores(workers):
        _log.info("Fitting a model on %s", images)
        model = api.fit(images, **chosen, **others)
        if options.threshold is not None:
            model = model.with_threshold(options.threshold)
        model.save(output.path / MODEL)
    return model
