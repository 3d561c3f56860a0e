"""Fit a model to good images."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any, TypeVar

import numpy as np

from fieldscan.api.inputs import Image, is_path, load_roi
from fieldscan.api.model import Model
from fieldscan.checks import check_choice
from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.inspection import fitting
from fieldscan.inspection.calibration.p_values import images_needed
from fieldscan.inspection.preparation.backdrop import Backdrop
from fieldscan.inspection.preparation.levelling import to_grey
from fieldscan.inspection.search.family import POLARITIES
from fieldscan.inspection.tiling import is_large
from fieldscan.io.discovery import find_images
from fieldscan.io.images import as_image, read_image
from fieldscan.io.model_file import Contents
from fieldscan.monitor.baseline import fit_baseline

Result = TypeVar("Result")

# Decoded files are kept for the later passes up to this many bytes; the others are read again.
_CACHE_BYTES = 2**28
# Small images are handed to dask this many at a time, between reports of progress.
_BATCH = 16
# The strip monitor learns from at most this many rows and columns of an image.
_BASELINE_SIDE = 4096


@dataclass(frozen=True)
class _Source:
    """A good image: its name, and its pixels or a function that reads them."""

    name: str
    pixels: Any
    large: bool = False
    backdrop: Backdrop | None = None

    def load(self) -> Any:
        return self.pixels().data if callable(self.pixels) else self.pixels


def fit(
    images: Image | Iterable[Image],
    *,
    false_alarm: float = 0.05,
    polarity: str = "both",
    roi: Image | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Model:
    """Learn a surface from images without flaws, and set the threshold for `scan`.

    Parameters
    ----------
    images : arrays, DataArrays, files or folders
        One, or an iterable of them; an array of shape (images, rows, columns) is a stack. Sizes
        may differ. An image that cannot be used is passed over with a warning.
    false_alarm : float
        The chance that a good image is called defective. Below ``1 / false_alarm - 1`` images the
        threshold is extrapolated, and a warning says so.
    polarity : {"both", "dark", "bright"}
        The flaws to look for.
    roi : array or path, optional
        Non-zero means inspect. The model keeps it, and `scan` uses it unless given another.
    progress : callable, optional
        Called with the images done and their total.

    Raises
    ------
    FieldscanError
        If no image can be used.
    """
    if not isinstance(false_alarm, int | float | np.floating) or not 0 < false_alarm < 1:
        raise FieldscanError(f"the false-alarm rate must lie between 0 and 1, not {false_alarm!r}")
    check_choice("polarity", polarity, POLARITIES)
    region = load_roi(roi)
    passes = _Passes(_sources(images, [roi] if is_path(roi) else []), region, progress)

    baseline = fit_baseline(passes.read())
    hole = fitting.smallest_hole([source.backdrop for source in passes.sources])
    lessons = passes.run([partial(fitting.study, roi=region, hole=hole)] * len(passes.sources))
    trial = partial(fitting.try_out, roi=region, hole=hole, polarity=polarity)
    trials = passes.run([partial(trial, norms=other) for other in fitting.fold_norms(lessons)])
    detector, worst = fitting.conclude(lessons, trials, float(false_alarm), polarity, hole)

    suspects = tuple(passes.sources[index].name for index in worst)
    count = len(detector.calibration.scores)
    for message in _doubts(passes.problems, suspects, count, false_alarm):
        warnings.warn(message, FieldscanWarning, stacklevel=2)
    return Model(Contents(detector, baseline, region, tuple(passes.problems), suspects))


def _doubts(
    problems: dict[str, str], suspects: Sequence[str], count: int, false_alarm: float
) -> Iterator[str]:
    for problem in problems.values():
        yield f"{problem}; this image was left out"
    if suspects:
        names = ", ".join(suspects)
        yield f"these good images look flawed; check them, and remove any that are: {names}"
    if count < (needed := images_needed(false_alarm)):
        yield (
            f"too few good images: a false-alarm rate of {false_alarm:g} needs at least {needed}, "
            f"not {count}; the threshold is extrapolated, so the rate may not hold"
        )


def _sources(images: Any, exclude: Sequence[Any]) -> list[_Source]:
    shape = getattr(images, "shape", ())
    if is_path(images) or len(shape) == 2 or (len(shape) == 3 and min(shape[1:]) <= 4):
        images = [images]
    if not isinstance(images, Iterable):
        raise FieldscanError(f"good images are arrays or paths, not {type(images).__name__}")
    images = list(images)
    if not images:
        raise FieldscanError("no good images were given")
    paths = [image for image in images if isinstance(image, str | os.PathLike)]
    sources = [
        _Source(entry.name, partial(read_image, entry.file.absolute(), entry.page))
        for entry in (find_images(paths, exclude) if paths else ())
    ]
    return sources + [
        _Source(f"image {index}", partial(as_image, image, f"image {index}"))
        for index, image in enumerate(images)
        if not is_path(image)
    ]


class _Passes:
    """Goes through the good images, and drops those that turn out to be of no use."""

    def __init__(
        self,
        sources: list[_Source],
        roi: np.ndarray | None,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self.sources = sources
        self.problems: dict[str, str] = {}
        self._roi, self._progress = roi, progress
        self._steps, self._total = 0, len(sources)

    def read(self) -> Iterator[np.ndarray]:
        """Check every image, and yield it in grey."""
        usable, cached = [], 0
        self._advance(0)
        for source in self.sources:
            try:
                pixels = source.load()
                backdrop = fitting.glance(pixels, self._roi)
            except FieldscanError as error:
                self._drop(source, error)
                continue
            cached += pixels.nbytes
            kept = pixels if cached <= _CACHE_BYTES else source.pixels
            usable.append(
                replace(source, pixels=kept, large=is_large(pixels.shape), backdrop=backdrop)
            )
            middle = tuple(
                slice(max(size - _BASELINE_SIDE, 0) // 2, (size + _BASELINE_SIDE) // 2)
                for size in pixels.shape[:2]
            )
            yield to_grey(
                np.asarray(pixels[middle]), None if self._roi is None else self._roi[middle]
            )
        self._keep(usable)

    def run(self, functions: Sequence[Callable[[Any], Result]]) -> list[Result]:
        """Apply to each image its own function. Large images take turns; their tiles do not."""
        import dask

        outcomes: list[Result | FieldscanError] = []
        tasks = list(zip(functions, self.sources, strict=True))
        for large, group in groupby(tasks, key=lambda task: task[1].large):
            calls = [_Call(*task) for task in group]
            for start in range(0, len(calls), size := 1 if large else _BATCH):
                batch = calls[start : start + size]
                outcomes += (
                    [batch[0]()] if large else dask.compute(*(dask.delayed(c)() for c in batch))
                )
                self._advance(len(batch))
        kept = []
        for source, outcome in zip(self.sources, outcomes, strict=True):
            if isinstance(outcome, FieldscanError):
                self._drop(source, outcome)
            else:
                kept.append((source, outcome))
        self._keep([source for source, _ in kept])
        return [outcome for _, outcome in kept]

    def _drop(self, source: _Source, error: FieldscanError) -> None:
        named = source.name.partition("#")[0] in str(error)
        self.problems[source.name] = str(error) if named else f"{source.name}: {error}"
        self._total -= 1

    def _keep(self, sources: list[_Source]) -> None:
        if not sources:
            first, *others = self.problems.values()
            more = f" (and {len(others)} more)" if others else ""
            raise FieldscanError(f"no good image can be used: {first}{more}")
        self.sources = sources

    def _advance(self, steps: int) -> None:
        self._steps += steps
        if self._progress:
            self._progress(min(self._steps // 2, self._total), self._total)


class _Call:
    """A task that dask does not look into, and that returns the error of a bad image."""

    def __init__(self, function: Callable[[Any], Any], source: _Source) -> None:
        self._function, self._source = function, source

    def __call__(self) -> Any:
        try:
            return self._function(self._source.load())
        except FieldscanError as error:
            return error
