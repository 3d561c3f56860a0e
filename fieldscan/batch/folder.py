"""Scan files and folders into an output folder."""

import os
import threading
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from numpy.typing import ArrayLike

from fieldscan import api
from fieldscan.api.inputs import load_roi
from fieldscan.api.model import as_model
from fieldscan.api.options import ScanOptions
from fieldscan.batch import output
from fieldscan.batch.job import Job
from fieldscan.batch.listing import Listing, absolute
from fieldscan.batch.misfit import Misfit
from fieldscan.batch.run import Run
from fieldscan.batch.scheduling import run_job
from fieldscan.checks import check_count
from fieldscan.errors import FieldscanWarning
from fieldscan.history import History
from fieldscan.inspection import BEAM_WIDTH, images_needed
from fieldscan.io.discovery import PathLike, find_images
from fieldscan.io.images import MAX_PIXELS
from fieldscan.io.values import NoData
from fieldscan.version import __version__

_LATEST_WATCHED = 100  # images; or a long watch would drown the signs of a new lot


@dataclass(frozen=True)
class FolderSummary:
    """How many images were clean, defective or failed, and how many results were already there.

    `misfit` is set if the model seems no longer to fit. It has a `cause`, and `images` to review.
    """

    out: Path
    clean: int
    defective: int
    failed: int
    reused: int
    misfit: Misfit | None = None


def scan_folder(
    paths: PathLike | Iterable[PathLike],
    out: PathLike,
    model: api.Model | PathLike | None = None,
    *,
    polarity: str | None = None,
    roi: ArrayLike | PathLike | None = None,
    beam_width: int = BEAM_WIDTH,
    effect: str = "add",
    pixel_size: float | tuple[float, float] | None = None,
    unit: str = "mm",
    heights: bool | None = None,
    nodata: NoData = None,
    band: int | None = None,
    min_length: float | None = None,
    min_area: float | None = None,
    min_contrast: float | None = None,
    false_alarm: float | None = None,
    threshold: float | None = None,
    exact: bool = False,
    items: int | str | None = None,
    max_pixels: int = MAX_PIXELS,
    report: bool = True,
    netcdf: bool = False,
    coco: bool = False,
    watch: bool | threading.Event = False,
    disk_budget: float | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> FolderSummary:
    """Scan every image under `paths`, and write tables, masks and a report to `out`.

    An image that cannot be inspected gets an ``error`` row, and the others go on. Called again
    with the same `out`, it scans only what is missing, or whose result can have changed.

    Parameters
    ----------
    paths : path or iterable of paths
        Files, and folders to search recursively.
    out : path
        The output folder. Afterwards it describes these images, and no others.
    model : Model or path, optional
        Without one, each image is its own background.
    polarity, roi, beam_width, effect, pixel_size, unit, heights, nodata, band
        As in `fieldscan.scan`.
    min_length, min_area, min_contrast, false_alarm, threshold, exact, items
        As in `fieldscan.scan`.
    max_pixels : int
        Larger images are refused by their header.
    report, netcdf, coco : bool
        Whether to write ``report.html``, ``results/PATH.nc`` and ``coco.json``.
    watch : bool or threading.Event
        Keep scanning files as they appear, until Ctrl-C or until the event is set. Every verdict
        is then also entered in ``history.sqlite``.
    disk_budget : float, optional
        The gigabytes that the history's images may take. By default as last time, or else 10.
    workers : int, optional
        The number of local cores to use. By default the work goes to the current
        ``dask.distributed`` client if there is one, and otherwise to all local cores.
    progress : callable, optional
        Called with (done, total) at the start and after each image.

    Returns
    -------
    FolderSummary

    Raises
    ------
    FieldscanError
        If there is no image, the model or ROI cannot be read, or `out` is in use.
    OSError
        If results cannot be written. What was finished is kept for the next call.
    """
    settings = [Path(path) for path in (model, roi) if isinstance(path, str | os.PathLike)]
    options = ScanOptions.among(locals())
    model, region = None if model is None else as_model(model), load_roi(roi, max_pixels)
    options.detector(model)  # refuses the exact search without a model, before any work
    if not exact:  # whose threshold does not rest on the number of good images
        _doubt_the_rate(model, options)
    job = Job(model, region, options, max_pixels, report, netcdf, coco, __version__)
    roots = [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    return run_folder(
        job,
        roots,
        out,
        settings,
        watch=watch,
        disk_budget=disk_budget,
        workers=workers,
        progress=progress,
    )


def run_folder(
    job: Job,
    roots: Sequence[Path],
    out: PathLike,
    settings: Sequence[Path],
    *,
    exports: bool = True,
    watch: bool | threading.Event = False,
    disk_budget: float | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> FolderSummary:
    """Do the work of `scan_folder`. `settings` are files that it uses, and must not scan.

    Without `exports`, the report's page is left to the caller.
    """
    if workers is not None:
        check_count("the number of workers", workers)
    heights = bool(job.reading("heights"))
    folder, listing = output.OutputFolder(Path(out)), Listing(roots, settings, heights, Path(out))
    if watch and roots and all(root.exists() for root in roots):
        listing.search()  # the folder may still be empty
        entries = [entry for pages in listing.files.values() for entry in pages]
    else:
        entries = absolute(find_images(roots, settings, heights))
    names = _names_written(job)
    with (
        folder.claimed(names, [*settings, *(entry.file for entry in entries)]),
        closing(History(folder.path, disk_budget)) if watch else nullcontext() as history,
    ):
        run = Run(job, folder, progress, _LATEST_WATCHED if watch else None)
        left = run.admit(entries)
        folder.remove_summaries(names)
        folder.remove_all_but(entry.name for entry in entries)
        try:
            if history:
                from fieldscan.batch.watch import WatchWithTables  # others need no file events

                stop = watch if isinstance(watch, threading.Event) else threading.Event()
                WatchWithTables(job, run, history, listing, workers, stop).follow(roots)
            elif left:
                run_job(job, left, run.collect, workers)
        except BaseException:
            with suppress(OSError):  # the disk may be full
                run.write_tables()
            raise
        run.write_tables()
        if exports:
            run.write_exports()
    run.issue_warnings()
    clean, defective, failed = map(run.statuses().__getitem__, ("clean", "defective", "error"))
    return FolderSummary(folder.path, clean, defective, failed, run.reused, run.misfit())


def _doubt_the_rate(model: api.Model | None, options: ScanOptions) -> None:
    if model is None or options.false_alarm is None:
        return
    count, needed = (
        len(options.detector(model).calibration.scores),
        images_needed(options.false_alarm),
    )
    if count < needed:
        warnings.warn(
            f"a false-alarm rate of {options.false_alarm:g} needs at least {needed} good "
            f"images, not {count}; the threshold is extrapolated, so the rate may not hold",
            FieldscanWarning,
            stacklevel=3,
        )


def _names_written(job: Job) -> list[str]:
    names = [output.IMAGES_TABLE, output.DEFECTS_TABLE, output.MASKS]
    names += [output.REPORT, output.PICTURES] if job.report else []
    names += [output.ITEMS_TABLE] if job.locates else []
    names += [output.RESULTS] if job.netcdf else []
    return names + ([output.COCO] if job.coco else [])
