"""The good images of a fit, and the passes over them."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from fieldscan.api.inputs import holds_heights, is_path
from fieldscan.errors import FieldscanError
from fieldscan.inspection import to_grey
from fieldscan.inspection.appearance.look import Look, look_at, with_shades_of
from fieldscan.inspection.learning.fitting import PASSES
from fieldscan.inspection.learning.summaries import ImageSummary, summarise
from fieldscan.io.discovery import find_images
from fieldscan.io.images import as_image, doubts_of, read_image
from fieldscan.io.model_layout import Reading
from fieldscan.tiling import is_large

Result = TypeVar("Result")

# Decoded files are kept for the later passes up to this many bytes; the others are read again.
_CACHE_BYTES = 2**28
# Small images are handed to dask this many at a time, between reports of progress.
_BATCH = 16
# The strip monitor learns from at most this many rows and columns of an image.
_BASELINE_SIDE = 4096


@dataclass(frozen=True)
class _Source:
    """A good image: its name, a function that reads it, and its pixels if they are kept."""

    name: str
    read: Callable[[], xr.DataArray]
    path: str = ""
    pixels: Any = None
    large: bool = False

    def load(self) -> Any:
        return self.read().data if self.pixels is None else self.pixels


class GoodImages:
    """Goes through the good images, and notes those that turn out to be of no use.

    Attributes
    ----------
    problems
        By name: why an image was left out.
    notes
        What reading the images had to say.
    """

    def __init__(
        self,
        images: Any,
        exclude: Sequence[Any],
        reading: Reading,
        heights: bool | None,
        progress: Callable[[int, int], None] | None,
    ) -> None:
        self._sources = _sources(images, exclude, reading)
        self._heights, self._progress, self._steps = heights, progress, 0
        self._given = len(self._sources)
        self.problems: dict[str, str] = {}
        self.notes: dict[str, str] = {}
        self.summaries: dict[int, ImageSummary] = {}
        self.looks: dict[int, Look] = {}

    def name(self, number: int) -> str:
        return self._sources[number].name

    def origin(self, number: int) -> str:
        """The image's absolute path, with any page, or else its name."""
        return self._sources[number].path or self.name(number)

    def read(self, roi: np.ndarray | None) -> Iterator[np.ndarray]:
        """Summarise every image, and yield it in grey."""
        cached = 0
        self.advance(0)
        for number, source in enumerate(self._sources):
            try:
                image = source.read()
                pixels, heights = image.data, holds_heights(image, self._heights)
                self.summaries[number] = summarise(pixels, roi, heights)
            except FieldscanError as error:
                self._drop(source, error)
                continue
            for doubt in (*doubts_of(image), *self.summaries[number].overview.doubts()):
                self.notes.setdefault(str(doubt), source.name)
            if look := look_at(pixels, roi, self.summaries[number].overview.heights):
                self.looks[number] = look
            cached += pixels.nbytes
            kept = pixels if cached <= _CACHE_BYTES else None
            self._sources[number] = replace(source, pixels=kept, large=is_large(pixels.shape))
            middle = tuple(
                slice(max(size - _BASELINE_SIDE, 0) // 2, (size + _BASELINE_SIDE) // 2)
                for size in pixels.shape[:2]
            )
            yield to_grey(np.asarray(pixels[middle]), None if roi is None else roi[middle])
        self._require(self.summaries)

    def cut_up(self, cuts: Mapping[int, Sequence[Callable[[Any], np.ndarray]]]) -> None:
        """Go on with pieces of the images in their place. An image that has none is left out."""
        frames, summaries, looks = self._sources, self.summaries, self.looks
        self._sources, self.summaries, self.looks, cached = [], {}, {}, 0
        for number, own in cuts.items():
            frame, whole = frames[number], summaries[number]
            if not own:
                self._drop(frame, FieldscanError("no whole part was found in it"))
            pixels = frame.load() if own else None
            for index, cut in enumerate(own, start=1):
                piece, name = cut(pixels), frame.name + f" (part {index})" * (len(own) > 1)
                try:
                    summary = summarise(piece, None, whole.overview.heights)
                except FieldscanError as error:
                    self._drop(frame, error)
                    continue
                # Upright parts share more than their grain, so copies are told by the frames.
                signature = whole.signature if len(own) == 1 else summary.signature
                self.summaries[len(self._sources)] = replace(
                    summary, digest=whole.digest, signature=signature
                )
                if number in looks:
                    self.looks[len(self._sources)] = with_shades_of(
                        looks[number], piece, whole.overview.heights
                    )
                cached += piece.nbytes
                kept = piece if cached <= _CACHE_BYTES else None
                read = partial(_piece, frame.read, cut)
                path = frame.path or frame.name
                self._sources.append(_Source(name, read, path, kept, is_large(piece.shape)))
        self._require(self.summaries)

    def run(
        self, jobs: Mapping[int, Callable[[Any], Result]], counted: bool = True
    ) -> dict[int, Result]:
        """Apply to each image its own job. Large images take turns; their tiles do not.

        Only a pass that is `counted` shows as progress.
        """
        import dask

        outcomes: list[Result | FieldscanError] = []
        for large, group in groupby(jobs, key=lambda number: self._sources[number].large):
            calls = [_Call(jobs[number], self._sources[number]) for number in group]
            for start in range(0, len(calls), size := 1 if large else _BATCH):
                batch = calls[start : start + size]
                outcomes += (
                    [batch[0]()] if large else dask.compute(*(dask.delayed(c)() for c in batch))
                )
                self.advance(len(batch) * counted)
        results = {}
        for number, outcome in zip(jobs, outcomes, strict=True):
            if isinstance(outcome, FieldscanError):
                self._drop(self._sources[number], outcome)
            else:
                results[number] = outcome
        self._require(results)
        return results

    def advance(self, steps: int | None) -> None:
        """Report progress. It stops short of the end until `steps` is None, as a fit may repeat."""
        total = self._given - len(self.problems)
        self._steps += steps or 0
        done = self._steps * self._given // (PASSES * len(self._sources))
        if self._progress:
            self._progress(total if steps is None else min(done, total - 1), total)

    def _drop(self, source: _Source, error: FieldscanError) -> None:
        named = source.name.partition("#")[0] in str(error)
        self.problems[source.name] = str(error) if named else f"{source.name}: {error}"

    def _require(self, usable: Mapping[int, Any]) -> None:
        if not usable:
            first, *others = self.problems.values()
            more = f" (and {len(others)} more)" if others else ""
            raise FieldscanError(f"no good image can be used: {first}{more}")


def _sources(images: Any, exclude: Sequence[Any], reading: Reading) -> list[_Source]:
    shape = getattr(images, "shape", ())
    if is_path(images) or len(shape) == 2 or (len(shape) == 3 and min(shape[1:]) <= 4):
        images = [images]
    if not isinstance(images, Iterable):
        raise FieldscanError(f"good images are arrays or paths, not {type(images).__name__}")
    images = list(images)
    if not images:
        raise FieldscanError("no good images were given")
    paths = [image for image in images if isinstance(image, str | os.PathLike)]
    choices: dict[str, Any] = {"nodata": reading.nodata, "band": reading.band}
    sources = [
        _Source(
            entry.name,
            partial(read_image, entry.file.absolute(), entry.page, **choices),
            f"{entry.file.absolute()}{entry.name.rpartition(entry.file.name)[2]}",
        )
        for entry in (find_images(paths, exclude, reading.heights) if paths else ())
    ]
    return sources + [
        _Source(f"image {index}", partial(as_image, image, f"image {index}", **choices))
        for index, image in enumerate(images)
        if not is_path(image)
    ]


def _piece(read: Callable[[], xr.DataArray], cut: Callable[[Any], np.ndarray]) -> xr.DataArray:
    return xr.DataArray(cut(read().data))


class _Call:
    """A task that dask does not look into, and that returns the error of a bad image."""

    def __init__(self, function: Callable[[Any], Any], source: _Source) -> None:
        self._function, self._source = function, source

    def __call__(self) -> Any:
        try:
            return self._function(self._source.load())
        except FieldscanError as error:
            return error
