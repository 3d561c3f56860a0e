"""Read a labelled set in the layout of MVTec AD."""

import warnings
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.io.discovery import ImageEntry, find_images
from fieldscan.io.images import count_pages
from fieldscan.io.masks import Drawing, read_drawing

GOOD = "good"
_MASK_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".gif", ".jpg", ".jpeg")


@dataclass(frozen=True)
class Label:
    """A test image, its kind, and the file of its true mask, if any."""

    entry: ImageEntry
    kind: str
    mask: Path | None

    @property
    def name(self) -> str:
        """The image's name in a scan's tables."""
        return self.entry.name


def read_labels(folder: Path, heights: bool = False) -> list[Label]:
    """List the test images. A set has a mask for every flawed image, or no mask at all."""
    if not (folder / "test").is_dir():
        raise FieldscanError(
            f"{folder}: there is no folder test in it; a labelled set has test/good, test/KIND "
            "and ground_truth/KIND/STEM_mask.png"
        )
    entries = find_images(folder / "test", heights=heights)
    truth = folder / "ground_truth"
    has_masks = any(_is_mask(file) for file in truth.rglob("*"))
    labels = [_label(entry, truth if has_masks else None) for entry in entries]
    doubted = defaultdict(list)
    for mask in (label.mask for label in labels if label.mask):
        if doubt := _doubt(read_drawing(mask)):
            doubted[doubt].append(mask)
    for doubt, (first, *others) in doubted.items():
        more = f" (and {len(others)} more)" if others else ""
        warnings.warn(f"{first}{more}: the mask {doubt}", FieldscanWarning, stacklevel=2)
    return labels


def _doubt(drawing: Drawing) -> str:
    marked = drawing.marked
    if not marked.any():
        return "is empty, though its image is labelled as flawed"
    if not drawing.is_binary:
        return "is far from binary; its brighter half counts as the flaw"
    if marked.mean() > 0.5 and marked[[0, 0, -1, -1], [0, -1, 0, -1]].sum() > 2:
        return "is all or mostly flaw; the flaw should be painted on black"
    return ""


def _is_mask(file: Path) -> bool:
    return file.suffix.lower() in _MASK_SUFFIXES and not file.name.startswith(".")


def _label(entry: ImageEntry, truth: Path | None) -> Label:
    name = PurePosixPath(entry.name)
    if len(name.parts) < 2:
        raise FieldscanError(f"{entry.file}: it has no label; move it to test/good or test/KIND")
    kind = name.parts[0]
    if kind == GOOD or truth is None:
        return Label(entry, kind, None)
    page = f"#{entry.page + 1}" if count_pages(entry.file) > 1 else ""
    mask = truth / name.parent / f"{entry.file.stem}{page}_mask.png"
    for suffix in _MASK_SUFFIXES:
        if mask.with_suffix(suffix).is_file():
            return Label(entry, kind, mask.with_suffix(suffix))
    raise FieldscanError(f"{mask}: the mask of {entry.name} is missing")


def read_mask(path: Path) -> np.ndarray:
    """Read a mask, in which what is painted counts."""
    return read_drawing(path).marked
