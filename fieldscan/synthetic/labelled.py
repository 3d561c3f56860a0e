"""Write labelled sets in the layout of MVTec AD."""

import io
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import imagecodecs
import numpy as np
import tifffile
from numpy.typing import ArrayLike

from fieldscan.errors import FieldscanError
from fieldscan.io.discovery import ImageEntry, PathLike, find_images
from fieldscan.io.images import read_image
from fieldscan.io.tables import write_table
from fieldscan.models.colour import ColourField
from fieldscan.models.field import FieldModel
from fieldscan.synthetic.flaws import Flaws, plant_at_random
from fieldscan.synthetic.folder import FOLDERS, TRUTH_TABLE, replacing_set
from fieldscan.synthetic.surfaces import PAPER_FIELD, field_surface, fitted_surface

if TYPE_CHECKING:
    from fieldscan.api import Model

Progress = Callable[[int, int], None]

_TRAIN, _GOOD, _FLAWED = range(3)
_TRUTH_COLUMNS = ("path", "kind", "effect", "intensity", "area", "row", "column", "source")


@dataclass(frozen=True)
class _Plan:
    """The size of each group, and how to get a clean image for it with the name of its source."""

    counts: tuple[int, int, int]
    clean: Callable[[int, int, np.random.Generator], tuple[np.ndarray, str]]
    level: float | None = None
    noise: float | None = None


def simulate_set(
    folder: PathLike,
    model: "FieldModel | ColourField | Model | None" = None,
    *,
    count: int = 40,
    train: int | None = None,
    shape: tuple[int, int] = (256, 256),
    flaws: Flaws | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> None:
    """Write a labelled set of simulated images, with masks and ``truth.csv``.

    Parameters
    ----------
    folder : path
        An earlier set that was written here is replaced. Any other data there is refused.
    model : FieldModel, ColourField or Model, optional
        A field, or a model from `fieldscan.fit`. By default, the field of Hupkens and Bagchi.
    count : int
        The number of good test images, and also of flawed ones.
    train : int, optional
        The number of good images to fit on; by default `count`.
    shape : (rows, columns)
    flaws : Flaws, optional
    seed : int
        Each image depends only on the seed and its place in the set, not on the set's size.
    progress : callable, optional
        Called with (done, total) after each image.
    """
    if np.shape(shape) != (2,) or min(shape) < 1:
        raise FieldscanError(f"the shape must be (rows, columns), both positive, not {shape}")
    model = model or PAPER_FIELD
    surface = (
        field_surface(model)
        if isinstance(model, FieldModel | ColourField)
        else fitted_surface(model)
    )
    plan = _Plan(
        (count if train is None else train, count, count),
        lambda group, index, rng: (surface.draw(shape, rng), ""),
        surface.level,
        surface.noise,
    )
    _write_set(Path(folder), plan, flaws or Flaws(), seed, progress)


def plant_set(
    folder: PathLike,
    images: PathLike | Iterable[PathLike | ArrayLike],
    *,
    count: int | None = None,
    train: int | None = None,
    flaws: Flaws | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> None:
    """Write a labelled set by planting flaws in copies of good images.

    The images are shuffled and split. Some are kept for fitting; the others are the good test
    images, and in turn the backgrounds of the flawed ones.

    Parameters
    ----------
    images : path, or iterable of paths or arrays
        Good images, as files, folders or arrays.
    count : int, optional
        The number of flawed images; by default, one for each good test image.
    train : int, optional
        The number of images kept for fitting; by default half.
    folder, flaws, seed, progress
        As in `simulate_set`.
    """
    sources = _sources(images, Path(folder))
    train = len(sources) // 2 if train is None else train
    if not 0 <= train < len(sources):
        raise FieldscanError(
            f"of {len(sources)} images, {train} cannot be kept for fitting: the test needs one too"
        )
    order, tested = _generator(seed).permutation(len(sources)), len(sources) - train

    def clean(group: int, index: int, rng: np.random.Generator) -> tuple[np.ndarray, str]:
        number = order[index if group == _TRAIN else train + index % tested]
        source = sources[number]
        if isinstance(source, ImageEntry):
            return read_image(source.file, source.page).values, source.name
        return source, f"array {number}"

    plan = _Plan((train, tested, tested if count is None else count), clean)
    _write_set(Path(folder), plan, flaws or Flaws(), seed, progress)


def _sources(images: Any, folder: Path) -> list[ImageEntry | np.ndarray]:
    given = [images] if isinstance(images, str | os.PathLike) else list(images)
    paths = [item for item in given if isinstance(item, str | os.PathLike)]
    arrays = [np.asarray(item) for item in given if not isinstance(item, str | os.PathLike)]
    for array in arrays:
        if array.dtype.kind not in "iuf" or array.ndim < 2 or array.shape[2:] not in ((), (3,)):
            raise FieldscanError(
                f"an array of {array.dtype} with shape {array.shape} is no grey or RGB image"
            )
    entries = find_images(paths, exclude=[folder]) if paths or not arrays else []
    for entry in entries:
        if any(entry.file.resolve().is_relative_to(folder.resolve() / name) for name in FOLDERS):
            raise FieldscanError(
                f"{entry.file}: this input would be replaced; choose another output folder"
            )
    return [*entries, *arrays]


def _generator(seed: int, *place: int) -> np.random.Generator:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise FieldscanError(f"the seed must be a whole number, 0 or more, not {seed}")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=place))


def _write_set(
    folder: Path, plan: _Plan, flaws: Flaws, seed: int, progress: Progress | None
) -> None:
    if min(plan.counts) < 0 or plan.counts[_FLAWED] < 1:
        raise FieldscanError("count must be at least 1, and train at least 0")
    # Flawed images come first, so that a flaw that does not fit is refused at once.
    places = [(group, i) for group in (_FLAWED, _GOOD, _TRAIN) for i in range(plan.counts[group])]
    truth = []
    with replacing_set(folder) as staging:
        for done, (group, index) in enumerate(places, 1):
            rng = _generator(seed, group, index)
            image, source = plan.clean(group, index, rng)
            if group == _FLAWED:
                truth.append(_write_flawed(staging, index, image, source, plan, flaws, rng))
            else:
                _save(
                    staging / ("train" if group == _TRAIN else "test") / f"good/{index:03}", image
                )
            if progress:
                progress(done, len(places))
        write_table(staging / TRUTH_TABLE, _TRUTH_COLUMNS, truth)


def _write_flawed(
    folder: Path,
    index: int,
    clean: np.ndarray,
    source: str,
    plan: _Plan,
    flaws: Flaws,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Write an image and its mask, and return its row of the truth."""
    kind = flaws.kinds[index % len(flaws.kinds)]
    try:
        image, mask, intensity = plant_at_random(clean, kind, flaws, rng, plan.level, plan.noise)
    except FieldscanError as error:
        raise FieldscanError(f"{source or 'simulated image'}: {error}") from None
    file = _save(folder / f"test/{kind}/{index:03}", image)
    _save(folder / f"ground_truth/{kind}/{index:03}_mask", mask * np.uint8(255))
    row, column = np.argwhere(mask).mean(axis=0).round(2).tolist()
    values = (f"{kind}/{file.name}", kind, flaws.effect, float(f"{intensity:.6g}"), int(mask.sum()))
    return dict(zip(_TRUTH_COLUMNS, (*values, row, column, source), strict=True))


def _save(stem: Path, image: np.ndarray) -> Path:
    """Write without loss: as PNG where that can hold the type, and otherwise as TIFF."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    if image.dtype in (np.uint8, np.uint16):
        path = stem.with_suffix(".png")
        path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(image)))
    else:
        path = stem.with_suffix(".tif")
        # Encoded in memory, because numpy does not check the last of its own writes to a file.
        content = io.BytesIO()
        tifffile.imwrite(content, image, photometric="rgb" if image.ndim == 3 else "minisblack")
        path.write_bytes(content.getvalue())
    return path
