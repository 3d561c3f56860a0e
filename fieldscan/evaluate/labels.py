"""Read a labelled set in the layout of MVTec AD, also under the names that VisA and BTAD use."""

import warnings
from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from pathlib import Path, PurePath, PurePosixPath

import numpy as np

from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.io.discovery import ImageEntry, find_images
from fieldscan.io.examples import GOOD_NAMES, MASK_ENDINGS, MASK_SUFFIXES
from fieldscan.io.images import count_pages
from fieldscan.io.masks import Drawing, read_drawing

GOOD = "good"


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
    good = good_folder(folder / "test").name
    masks = {
        _key(file.relative_to(truth)): file for file in sorted(truth.rglob("*")) if _is_mask(file)
    }
    labels = [_label(entry, good, truth, masks) for entry in entries]
    if len(kinds := dict.fromkeys(label.kind for label in labels)) > 1 and GOOD not in kinds:
        message = f"there is no folder test/good, so all of {', '.join(kinds)} count as flawed"
        warnings.warn(f"{folder}: {message}", FieldscanWarning, stacklevel=2)
    doubted = defaultdict(list)
    for mask in (label.mask for label in labels if label.mask):
        if doubt := _doubt(read_drawing(mask)):
            doubted[doubt].append(mask)
    for doubt, (first, *others) in doubted.items():
        more = f" (and {len(others)} more)" if others else ""
        warnings.warn(f"{first}{more}: the mask {doubt}", FieldscanWarning, stacklevel=2)
    return labels


def good_folder(parent: Path) -> Path:
    """Return the folder of good images in a set's ``train`` or ``test``. It need not exist."""
    found = {child.name.lower(): child for child in parent.glob("*") if child.is_dir()}
    return next((found[name] for name in GOOD_NAMES if name in found), parent / GOOD)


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
    return file.suffix.lower() in MASK_SUFFIXES and not file.name.startswith(".")


def _key(mask: PurePath) -> str:
    return mask.with_suffix(mask.suffix.lower()).as_posix()


def _label(entry: ImageEntry, good: str, truth: Path, masks: dict[str, Path]) -> Label:
    name = PurePosixPath(entry.name)
    if len(name.parts) < 2:
        raise FieldscanError(f"{entry.file}: it has no label; move it to test/good or test/KIND")
    kind = GOOD if name.parts[0] == good else name.parts[0]
    if kind == GOOD or not masks:
        return Label(entry, kind, None)
    page = f"#{entry.page + 1}" if count_pages(entry.file) > 1 else ""
    stems = (f"{name.parent}/{stem}{page}" for stem in (entry.file.stem, entry.file.name))
    keys = list(map("".join, product(stems, MASK_ENDINGS, MASK_SUFFIXES)))
    if mask := next(filter(None, map(masks.get, keys)), None):
        return Label(entry, kind, mask)
    raise FieldscanError(f"{truth / keys[0]}: the mask of {entry.name} is missing")


def read_mask(path: Path) -> np.ndarray:
    """Read a mask, in which what is painted counts."""
    return read_drawing(path).marked
