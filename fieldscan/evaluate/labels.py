"""Read a labelled set in the layout of MVTec AD."""

from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from fieldscan.errors import FieldscanError
from fieldscan.io.discovery import ImageEntry, find_images
from fieldscan.io.images import count_pages, read_image

GOOD = "good"


@dataclass(frozen=True)
class Label:
    """A test image's name in a scan's tables, its kind, and the file of its true mask, if any."""

    name: str
    kind: str
    mask: Path | None


def read_labels(folder: Path) -> list[Label]:
    """List the test images. A set has a mask for every flawed image, or no ``ground_truth``."""
    if not (folder / "test").is_dir():
        raise FieldscanError(
            f"{folder}: there is no folder test in it; a labelled set has test/good, test/KIND "
            "and ground_truth/KIND/STEM_mask.png"
        )
    return [_label(entry, folder / "ground_truth") for entry in find_images(folder / "test")]


def _label(entry: ImageEntry, truth: Path) -> Label:
    name = PurePosixPath(entry.name)
    if len(name.parts) < 2:
        raise FieldscanError(f"{entry.file}: it has no label; move it to test/good or test/KIND")
    kind = name.parts[0]
    if kind == GOOD or not truth.is_dir():
        return Label(entry.name, kind, None)
    page = f"#{entry.page + 1}" if count_pages(entry.file) > 1 else ""
    mask = truth / name.parent / f"{entry.file.stem}{page}_mask.png"
    if not mask.is_file():
        raise FieldscanError(f"{mask}: the mask of {entry.name} is missing")
    return Label(entry.name, kind, mask)


def read_mask(path: Path) -> np.ndarray:
    """Read a mask, in which all but black and transparent pixels count."""
    return np.atleast_3d(read_image(path).values > 0).max(axis=2)
