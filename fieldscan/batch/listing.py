"""The images of a folder that keeps changing, without a search of all of it for each new file."""

import os
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from fieldscan.api.many import quietly
from fieldscan.batch.pace import Pace
from fieldscan.errors import FieldscanError
from fieldscan.io.discovery import ImageEntry, find_images
from fieldscan.io.formats import BY_SUFFIX, TEXT

# A search also finds what no event told of, as on a network share that another machine fills.
_SECONDS_BETWEEN_SEARCHES = 2.0


def absolute(entries: Sequence[ImageEntry]) -> list[ImageEntry]:
    """Make the paths absolute, as workers may have another working directory."""
    return [replace(entry, file=entry.file.absolute()) for entry in entries]


class Listing:
    """The entries of each file under the roots, by its absolute path."""

    def __init__(
        self, roots: Sequence[Path], exclude: Sequence[Path], heights: bool, out: Path
    ) -> None:
        self.files: dict[Path, list[ImageEntry]] = {}
        self._roots, self._exclude, self._heights = roots, exclude, heights
        self._out = os.path.realpath(out)
        self._prefixes: dict[tuple[Path, str], str] = {}  # (folder, suffix) -> start of the names
        self._searches = Pace(_SECONDS_BETWEEN_SEARCHES, due=True)

    def update(self, changed: Collection[Path]) -> Collection[Path]:
        """Take account of changed files, and return those whose entries may have changed."""
        files = [file for file in changed if self._may_be_image(file)]
        if not self._searches.is_due and all(map(self._list_like_its_neighbours, files)):
            return files
        return [*self.search(), *files]

    def search(self) -> Collection[Path]:
        """List everything anew, in natural order. Return the files of this and the last listing."""
        earlier, found = self.files, defaultdict(list)
        with self._searches:
            for entry in self._found(self._roots):
                found[entry.file].append(entry)
            self.files = dict(found)
            if len(self._roots) == 1:  # or else a new name may collide, and lengthen others
                self._prefixes = {
                    (file.parent, file.suffix): "".join(entries[0].name.rpartition("/")[:2])
                    for file, entries in found.items()
                    if file.suffix.lower() in BY_SUFFIX  # text must be looked into
                }
        return list(earlier | self.files)

    def name_of(self, file: Path) -> str | None:
        """Tell what an image at this path would be called, or None if it would be passed over."""
        for root in map(Path.absolute, self._roots):
            if file.is_relative_to(root) and self._may_be_image(file):
                parts = file.relative_to(root).parts or (file.name,)
                if not any(part.startswith(".") for part in parts):
                    return os.fsencode("/".join(parts)).decode("utf-8", "backslashreplace")
        return None

    def _may_be_image(self, file: Path) -> bool:
        """What this misjudges is put right by the next search."""
        if (file.parent, file.suffix) in self._prefixes or file in self.files:
            return not file.name.startswith(".")
        suffix, real = file.suffix.lower(), Path(os.path.realpath(file))
        return (
            suffix in BY_SUFFIX or (self._heights and suffix in TEXT.suffixes)
        ) and not real.is_relative_to(self._out)

    def _list_like_its_neighbours(self, file: Path) -> bool:
        prefix = self._prefixes.get((file.parent, file.suffix))
        if prefix is None:
            return False
        if entries := self._found([file]):
            self.files[file] = [replace(entry, name=prefix + entry.name) for entry in entries]
        else:
            self.files.pop(file, None)
        return True

    def _found(self, paths: Sequence[Path]) -> list[ImageEntry]:
        existing = [path for path in paths if path.exists()]
        try:
            return absolute(quietly(find_images, existing, self._exclude, self._heights))
        except FieldscanError:  # there is no image, for now
            return []
