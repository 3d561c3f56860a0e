"""Find flawed examples in folders, with their classes and any masks."""

import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path, PurePosixPath

from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.io.discovery import ImageEntry, PathLike, find_images
from fieldscan.io.images import count_pages

# A labelled set calls its folder of good images by one of these names, in any case.
GOOD_NAMES = ("good", "ok", "normal", "nominal", "pass", "defect_free", "defect-free", "no_defect")
MASK_ENDINGS = ("_mask", "", "_gt", "_label")  # after the image's stem
MASK_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".gif", ".jpg", ".jpeg")
_MASK_FOLDERS = ("ground_truth", "masks")
_MASK_NAME = re.compile(r"_mask$", re.IGNORECASE)


@dataclass(frozen=True)
class ExampleFile:
    """A flawed image, its class or else "", and the file of its mask, if it has one."""

    entry: ImageEntry
    label: str
    mask: Path | None


def find_examples(path: PathLike, heights: bool = False) -> list[ExampleFile]:
    """List the examples in a file or a folder, whose subfolders name their classes."""
    root = Path(os.path.abspath(path))  # noqa: PTH100, as links must keep their own names
    entries = find_images(path, [root / name for name in _MASK_FOLDERS], heights)
    examples, good = [], set()
    for entry in entries:
        label, *rest = PurePosixPath(entry.name).parts
        if rest and label.lower() in GOOD_NAMES:
            good.add(label)
        elif not _MASK_NAME.search(entry.file.stem):
            mask = next(filter(Path.is_file, _mask_files(entry, root)), None)
            examples.append(ExampleFile(entry, label if rest else "", mask))
    if not examples:
        raise FieldscanError(f"{path}: it holds no flawed examples, only masks or good images")
    for label in sorted(good):
        message = f"{Path(path, label)}: these are no flawed examples, and are passed over"
        warnings.warn(message, FieldscanWarning, stacklevel=2)
    return examples


def _mask_files(entry: ImageEntry, root: Path) -> Iterator[Path]:
    """Beside the image, in a folder of masks under the root, or where a labelled set has it."""
    file = Path(os.path.abspath(entry.file))  # noqa: PTH100
    page = f"#{entry.page + 1}" if count_pages(file) > 1 else ""
    stems = [f"{stem}{page}" for stem in (file.stem, file.name)]
    suffixes = [*MASK_SUFFIXES, *map(str.upper, MASK_SUFFIXES)]
    for stem, suffix in product(stems, suffixes):
        yield file.with_name(f"{stem}_mask{suffix}")
    folders = []
    if file != root:
        folders = [root / name / file.parent.relative_to(root) for name in _MASK_FOLDERS]
    if (test := file.parent.parent).name == "test":
        folders.append(test.with_name("ground_truth") / file.parent.name)
    for folder, *parts in product(filter(Path.is_dir, folders), stems, MASK_ENDINGS, suffixes):
        yield folder / "".join(parts)
