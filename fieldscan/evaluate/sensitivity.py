"""How faint a flaw can be and still be found, measured by planting flaws in good images."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT
from threadpoolctl import threadpool_limits

from fieldscan import api
from fieldscan.api.inputs import Image, is_path, load_roi
from fieldscan.api.many import quietly
from fieldscan.api.model import as_model
from fieldscan.api.options import ScanOptions
from fieldscan.batch.output import OutputFolder
from fieldscan.checks import check_count
from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.evaluate.curves import COLUMNS, Curve, Sensitivity
from fieldscan.evaluate.specimens import Specimen, Target
from fieldscan.evaluate.trials import choose_specimens, largest_contrast, run_trials
from fieldscan.io.discovery import PathLike, find_images
from fieldscan.io.images import as_image, read_image
from fieldscan.io.tables import write_table
from fieldscan.io.values import NoData
from fieldscan.models.field import FieldModel

TABLE, PLOT = "sensitivity.csv", "sensitivity.png"

_FEWEST_TRIALS = 20  # fewer cannot tell 90% from 80%
_FEW_IMAGES = 5


def measure_sensitivity(
    images: Image | Iterable[Image],
    model: api.Model | PathLike | None = None,
    *,
    out: PathLike | None = None,
    lengths: Sequence[int] = (15, 40, 100),
    diameters: Sequence[int] = (3, 7, 15),
    width: int = 1,
    trials: int = 80,
    seed: int = 0,
    polarity: str | None = None,
    roi: Image | None = None,
    heights: bool | None = None,
    nodata: NoData = None,
    band: int | None = None,
    min_length: float | None = None,
    min_area: float | None = None,
    min_contrast: float | None = None,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Sensitivity:
    """Plant scratches and spots in good images, and find the contrast at which 90% are detected.

    Parameters
    ----------
    images : arrays, DataArrays, files or folders
        Good images, best not those that the model was fitted on. They are not changed.
    model : Model or path, optional
        Without one, each image is its own background.
    out : path, optional
        A folder for ``sensitivity.csv`` and ``sensitivity.png``.
    lengths, diameters : sequence of int
        Of scratches and of spots, in pixels. Either may be empty.
    width : int
        Of scratches, in pixels.
    trials : int
        The flaws planted of each kind, polarity and size. Four times as many halve the margin.
    seed : int
        The same seed gives the same figures, with any number of workers.
    polarity, roi, heights, nodata, band, min_length, min_area, min_contrast
        As in `fieldscan.scan`. Only flaws of the polarity that it looks for are planted.
    workers : int, optional
        The images scanned side by side; by default one for each core.
    progress : callable, optional
        Called with the flaws tried and their total.

    Raises
    ------
    FieldscanError
        If no image can be used, or has room for any of the flaws.
    """
    check_count("the number of trials", trials, _FEWEST_TRIALS)
    check_count("the number of workers", CPU_COUNT if workers is None else workers)
    check_count("the seed", seed, 0)
    if model is not None and not isinstance(model, FieldModel):
        model = as_model(model)
    options = ScanOptions.among(locals()).with_defaults_of(model)
    targets = _targets(lengths, diameters, width, options.search().polarity)
    region = load_roi(roi) if is_path(roi) else roi  # `scan` turns a DataArray to each image
    scan = partial(quietly, api.scan, model=model, roi=region, **options.chosen())
    readers = _readers(images, [roi] if is_path(roi) else [], options)
    rng = np.random.default_rng(seed)

    with nullcontext() if out is None else OutputFolder(Path(out)).claimed([TABLE, PLOT], []):
        with (
            threadpool_limits(1),
            ThreadPoolExecutor(workers or CPU_COUNT) as pool,
        ):
            named, problems = choose_specimens(
                readers, scan, bool(options.heights), trials * len(targets), rng, pool
            )
            if not (specimens := list(named.values())):
                raise FieldscanError(f"no good image can be used: {next(iter(problems.values()))}")
            fits = run_trials(specimens, targets, trials, scan, rng, pool, progress)
        if not fits:
            raise FieldscanError("the images have no room for any of the flaws; give smaller sizes")
        for message in _doubts(named, problems, [t for t in targets if t not in fits]):
            warnings.warn(message, FieldscanWarning, stacklevel=2)
        study = Sensitivity(
            tuple(
                Curve.through(t.kind, t.polarity, t.size, fit, largest_contrast(specimens, t))
                for t, fit in fits.items()
            ),
            len(specimens),
            sum(specimen.defective for specimen in specimens),
            float(np.mean([specimen.places.mean() for specimen in specimens])),
            tuple(problems),
        )
        if out is not None:
            from fieldscan.evaluate.sensitivity_plot import write_sensitivity_plot

            write_table(Path(out, TABLE), COLUMNS, study.rows())
            write_sensitivity_plot(Path(out, PLOT), study, specimens[0])
    return study


def _targets(lengths: Any, diameters: Any, width: int, polarity: str) -> list[Target]:
    sizes = {"scratch": np.ravel(lengths).tolist(), "spot": np.ravel(diameters).tolist()}
    for size in (width, *sizes["scratch"], *sizes["spot"]):
        check_count("a flaw's size", size)
    if not any(sizes.values()):
        raise FieldscanError("there is nothing to plant: give a length or a diameter")
    signs = ("dark", "bright") if polarity == "both" else (polarity,)
    return [
        Target(kind, sign, size, width)
        for kind in sizes
        for sign in signs
        for size in sorted(set(sizes[kind]))
    ]


def _readers(
    images: Any, exclude: list[Any], options: ScanOptions
) -> dict[str, Callable[[], xr.DataArray]]:
    """By its name, a function that reads each image. They are too many to keep in memory."""
    shape = getattr(images, "shape", ())
    single = len(shape) == 2 or (len(shape) == 3 and min(shape[1:]) <= 4)
    images = [images] if single or is_path(images) or not np.iterable(images) else list(images)
    if not images:
        raise FieldscanError("no good images were given")
    paths = [image for image in images if is_path(image)]
    values: dict[str, Any] = {"nodata": options.nodata, "band": options.band}
    return {
        entry.name: partial(read_image, entry.file, entry.page, **values)
        for entry in (find_images(paths, exclude, bool(options.heights)) if paths else ())
    } | {
        f"image {index}": partial(as_image, image, f"image {index}", **values)
        for index, image in enumerate(images)
        if not is_path(image)
    }


def _doubts(
    specimens: dict[str, Specimen], problems: dict[str, str], missing: list[Target]
) -> list[str]:
    doubts = [f"{problem}; this image was left out" for problem in problems.values()]
    if warned := [f"{name}: {s.warnings}" for name, s in specimens.items() if s.warnings]:
        more = f" (and warnings for {len(warned) - 1} more)" if warned[1:] else ""
        doubts.append("; ".join(warned[0].splitlines()) + more)
    if (alarms := sum(s.defective for s in specimens.values())) > len(specimens) / 2:
        doubts.append(
            f"{alarms} of {len(specimens)} good images are called defective as they are, so these "
            "figures come at the price of false alarms; fit a model on images like them"
        )
    if len(specimens) < _FEW_IMAGES:
        doubts.append(
            f"with fewer than {_FEW_IMAGES} images, the bounds do not show how much parts differ"
        )
    sizes = dict.fromkeys(f"a {target.kind} of {target.size} pixels" for target in missing)
    return doubts + [f"the images have no room for {size}; it is left out" for size in sizes]
