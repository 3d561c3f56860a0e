"""The flawed examples of a fit."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from fieldscan.api.inputs import Image, is_path
from fieldscan.api.model import Model
from fieldscan.errors import FieldscanError
from fieldscan.inspection import pixel_digest
from fieldscan.inspection.locating.finding import find_parts
from fieldscan.inspection.locating.part import Part, in_memory
from fieldscan.inspection.teaching.teaching import Example
from fieldscan.io.discovery import ImageEntry
from fieldscan.io.examples import ExampleFile, find_examples
from fieldscan.io.images import as_image, read_image
from fieldscan.io.masks import read_drawing
from fieldscan.io.model_layout import Reading

Result = TypeVar("Result")
Flawed = Image | Iterable[Image] | Mapping[str, Image | Iterable[Image]]


@dataclass(frozen=True)
class _Source:
    name: str
    label: str
    read: Callable[[], xr.DataArray]
    file: Path | None = None
    mask: Path | None = None


class FlawedImages:
    """Goes through the examples, and notes in `problems`, by name, why any was left out."""

    def __init__(self, flawed: Flawed, reading: Reading) -> None:
        self._sources = list(_sources(flawed, reading))
        self.part: Part | None = None  # with one, the jobs get it upright
        self.problems: dict[str, str] = {}
        self.examples: dict[int, Example] = {}
        if not self._sources:
            raise FieldscanError("no flawed examples were given")
        by_digest: dict[str, _Source] = {}
        for number, digest in self._each(range(len(self._sources)), self._digest):
            source = self._sources[number]
            if (first := by_digest.setdefault(digest, source)) is source:
                mask = str(source.mask or "")
                self.examples[number] = Example(source.name, source.label, digest, mask)
            elif first.name != source.name:
                self.problems[source.name] = f"{source.name}: it is a copy of {first.name}"
        self._require(self.examples)

    @property
    def files(self) -> list[Path]:
        """The examples and their masks, which are no good images wherever they lie."""
        return [file for source in self._sources for file in (source.file, source.mask) if file]

    def run(self, jobs: Mapping[int, Callable[[Any, Any], Result]]) -> dict[int, Result]:
        """Apply to each example, and its mask or None, its own job."""
        results = dict(self._each(jobs, lambda number: jobs[number](*self._upright(number))))
        self._require(results)
        return results

    def _each(
        self, numbers: Iterable[int], work: Callable[[int], Result]
    ) -> Iterator[tuple[int, Result]]:
        for number in numbers:
            try:
                yield number, work(number)
            except FieldscanError as error:
                name = self._sources[number].name
                named = Path(name.partition("#")[0]).name in str(error)
                self.problems[name] = str(error) if named else f"{name}: {error}"

    def _digest(self, number: int) -> str:
        return pixel_digest(self._load(number)[0])

    def _upright(self, number: int) -> tuple[Any, np.ndarray | None]:
        pixels, mask = self._load(number)
        if self.part is None:
            return pixels, mask
        if not (found := find_parts(self.part, pixels := in_memory(pixels))):
            raise FieldscanError("no part was found in it")
        if mask is None:
            if sum(not placed.blob.at_frame for placed in found) > 1:
                raise FieldscanError("it shows several parts, so it needs a mask")
            return self.part.upright(pixels, found[0]), None
        for placed in found:
            piece = self.part.upright(pixels, placed)
            own = self.part.view(placed.pose).cut_mask(mask)
            if np.isfinite(piece[own]).any():
                return piece, own
        raise FieldscanError("its mask lies on no part")

    def _load(self, number: int) -> tuple[Any, np.ndarray | None]:
        source = self._sources[number]
        pixels = source.read().data
        if source.mask is None:
            return pixels, None
        mask = read_drawing(source.mask).marked
        if mask.shape != pixels.shape[:2]:
            raise FieldscanError(
                f"its mask {source.mask} has shape {mask.shape}, not {pixels.shape[:2]}"
            )
        if not mask.any():
            raise FieldscanError(f"its mask {source.mask} is empty")
        return pixels, mask

    def _require(self, usable: Mapping[int, Any]) -> None:
        if not usable:
            first, *others = self.problems.values()
            more = f" (and {len(others)} more)" if others else ""
            raise FieldscanError(f"no flawed example can be used: {first}{more}")


def examples_of(model: Model) -> tuple[Example, ...]:
    teaching = model._contents.detector.teaching
    return teaching.examples if teaching else ()


def example_files(model: Model) -> list[ExampleFile]:
    """Those of a model's examples that can still be found, in a form that `fit` takes."""
    found = []
    for example in examples_of(model):
        file, _, page = example.name.rpartition("#")
        entry = ImageEntry(Path(example.name), example.name)
        if page.isdigit() and not entry.file.exists():
            entry = ImageEntry(Path(file), example.name, int(page) - 1)
        if entry.file.is_absolute() and entry.file.exists():
            mask = Path(example.mask)
            found.append(ExampleFile(entry, example.label, mask if mask.is_file() else None))
    return found


def _sources(flawed: Any, reading: Reading, label: str | None = None) -> Iterator[_Source]:
    if isinstance(flawed, Mapping) and label is None:
        for name, images in flawed.items():
            if not isinstance(name, str):
                raise FieldscanError(f"a class of flawed examples is named by text, not {name!r}")
            yield from _sources(images, reading, name)
        return
    shape = getattr(flawed, "shape", ())
    if is_path(flawed) or len(shape) == 2 or (len(shape) == 3 and min(shape[1:]) <= 4):
        flawed = [flawed]
    if not isinstance(flawed, Iterable):
        raise FieldscanError(f"flawed examples are arrays or paths, not {type(flawed).__name__}")
    choices: dict[str, Any] = {"nodata": reading.nodata, "band": reading.band}
    for index, image in enumerate(flawed):
        if not is_path(image) and not isinstance(image, ExampleFile):
            name = f"{label or 'flawed'} example {index}"
            yield _Source(name, label or "", partial(as_image, image, name, **choices))
            continue
        for found in find_examples(image, reading.heights) if is_path(image) else [image]:
            file = found.entry.file.absolute()
            yield _Source(
                f"{file}{found.entry.name.rpartition(file.name)[2]}",
                found.label if label is None else label,
                partial(read_image, file, found.entry.page, **choices),
                file,
                found.mask,
            )
