"""The output folder: which files in it are ours, and how they are replaced safely.

A name is entered as ours *before* its file is written, so that a kill at any moment leaves nothing
that a later run would take for somebody else's. Names at the top are entered as empty files in
``.fieldscan/owned``; the files of an image are listed in its record in ``.fieldscan/records``.
"""

import json
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from filelock import FileLock, Timeout

from fieldscan.batch.records import FORMAT_VERSION, Record, record_key
from fieldscan.errors import FieldscanError
from fieldscan.io.atomic import remove_leftovers, write_atomically
from fieldscan.io.discovery import OWNED_NAMES

IMAGES_TABLE, DEFECTS_TABLE, REPORT, COCO = "images.csv", "defects.csv", "report.html", "coco.json"
ITEMS_TABLE = "items.csv"
MASKS, PICTURES, RESULTS = "masks", "report", "results"
_SUMMARIES = (IMAGES_TABLE, DEFECTS_TABLE, ITEMS_TABLE, REPORT, COCO)
# Where a summary goes while another program keeps its own file from being replaced.
SPARES = {name: name.replace(".", ".new.") for name in _SUMMARIES}
_FOLDERS = (MASKS, PICTURES, RESULTS)
_LOCK_SECONDS = 0.5  # the workers of a run that was just killed take a moment to follow it


class OutputFolder:
    """The files of one scan."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._owned = path / OWNED_NAMES
        self._state = self._owned.parent
        self._records = self._state / "records"

    @contextmanager
    def claimed(self, names: Collection[str], inputs: Iterable[Path]) -> Iterator[None]:
        """Keep other runs out, and reserve the given names at the top of the folder."""
        self._refuse_foreign(names)
        self._refuse_inputs(
            {name for name in _FOLDERS if name in names or self._owns(name)}, inputs
        )
        for folder in (self._owned, self._records):
            folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self._state / "lock").acquire(timeout=_LOCK_SECONDS)
        except Timeout:
            raise FieldscanError(f"{self.path}: another run is writing to this folder") from None
        with lock:
            self.reserve(names)
            remove_leftovers(self.path, recursive=False)
            for name in (self._state.name, *filter(self._owns, _FOLDERS)):
                remove_leftovers(self.path / name, recursive=True)
            yield

    def reserve(self, names: Collection[str]) -> None:
        """Enter names at the top of the folder as ours, unless somebody else's file has one."""
        self._refuse_foreign(names)
        for name in names:
            (self._owned / name).touch()

    def remove_summaries(self, wanted: Collection[str]) -> None:
        """Delete the tables and the report, which must not outlast the masks that they describe."""
        for name in (*_SUMMARIES, *SPARES.values()):
            self.remove_summary(name, keep_name=name in wanted)

    def remove_summary(self, name: str, *, keep_name: bool) -> None:
        """Delete a file at the top if it is ours, and no other program holds it."""
        if self._owns(name):
            with suppress(PermissionError):
                _remove(self.path / name)
                if not keep_name:
                    (self._owned / name).unlink()

    def remove(self, name: str) -> None:
        """Delete all that belongs to an image."""
        self._remove_record(self._record_path(name))

    def remove_all_but(self, names: Iterable[str]) -> None:
        """Delete what earlier runs wrote for images that are not part of this one."""
        kept = {self._record_path(name).name for name in names}
        for path in self._records.glob("*.json"):
            if path.name not in kept:
                self._remove_record(path)

    def load(self, name: str) -> Record | None:
        """Return the record of an image, or None if there is none that can be read."""
        return self._read(self._record_path(name))

    def is_intact(self, record: Record) -> bool:
        """Tell whether every file of a record is still there, at its size."""
        try:
            return all(self.file(file).stat().st_size == n for file, n in record.files.items())
        except OSError:
            return False

    def store(self, record: Record, files: dict[str, bytes]) -> None:
        """Replace everything that belongs to an image. The record becomes valid last."""
        earlier = self.load(record.path)
        if earlier is None and self._record_path(record.path).exists():
            ours: Collection[str] = files  # a power cut damaged the list of them
        else:
            ours = earlier.files if earlier else ()
        for file in files:
            if file not in ours and os.path.lexists(self.file(file)):
                raise FieldscanError(f"{file} exists already, and fieldscan did not write it")
        self.save(Record(record.path, files=dict.fromkeys([*ours, *files], 0)))
        for file in ours:
            _remove(self.file(file))
        for file, data in files.items():
            with write_atomically(self.file(file)) as temporary:
                temporary.write_bytes(data)
        self.save(replace(record, files={file: len(data) for file, data in files.items()}))

    def amend(self, record: Record, files: dict[str, bytes]) -> None:
        """Replace an image's record, and replace or add some of its files."""
        sizes = record.files | {file: len(data) for file, data in files.items()}
        if files:
            self.save(Record(record.path, files=sizes))
        for file, data in files.items():
            with write_atomically(self.file(file)) as temporary:
                temporary.write_bytes(data)
        self.save(replace(record, files=sizes))

    def save(self, record: Record) -> None:
        """Write a record as it is."""
        with write_atomically(self._record_path(record.path)) as temporary:
            temporary.write_text(json.dumps(vars(record), default=vars), encoding="ascii")

    def _remove_record(self, path: Path) -> None:
        record = self._read(path)
        for file in record.files if record else ():
            _remove(self.file(file))
            with suppress(OSError):  # the folder still holds something
                os.removedirs(self.file(file).parent)
        _remove(path)

    def file(self, name: str) -> Path:
        """Names are UTF-8 on disk, as the images' own were, whatever the locale can encode."""
        return self.path / os.fsdecode(name.encode())

    def _record_path(self, name: str) -> Path:
        return self._records / f"{record_key(name)}.json"

    def _read(self, path: Path) -> Record | None:
        try:
            fields = json.loads(path.read_bytes())
            is_known = fields["format_version"] <= FORMAT_VERSION
            record = Record.from_stored(fields) if is_known else None
        except (FileNotFoundError, ValueError, TypeError, KeyError):
            return None
        if record is None:
            raise FieldscanError(
                f"{self.path}: a newer fieldscan wrote this folder; upgrade, or choose another"
            )
        return record if all(map(_is_result_file, record.files)) else None

    def _owns(self, name: str) -> bool:
        return (self._owned / name).exists()

    def _refuse_foreign(self, names: Iterable[str]) -> None:
        if os.path.lexists(self.path) and not self.path.is_dir():
            raise FieldscanError(f"{self.path}: the output must be a folder, but this is a file")
        for name in names:
            path = self.path / name
            if os.path.lexists(path) and not (
                path.is_dir() if name in _FOLDERS else self._owns(name)
            ):
                raise FieldscanError(
                    f"{path} exists already, and fieldscan did not write it; "
                    "move it, or choose another output folder"
                )

    def _refuse_inputs(self, folders: Iterable[str], inputs: Iterable[Path]) -> None:
        existing = [self.path / name for name in folders if (self.path / name).is_dir()]
        prefixes = tuple(f"{folder.resolve()}{os.sep}" for folder in existing)
        for file in inputs if prefixes else ():
            if os.path.realpath(file).startswith(prefixes):
                raise FieldscanError(
                    f"{file}: this input lies where results would be written; "
                    "choose another output folder"
                )


def _remove(path: Path) -> None:
    if os.path.lexists(path):  # which is also false for a name that no file can have
        path.unlink()


def _is_result_file(name: str) -> bool:
    """Listed files get deleted, so a record that points anywhere else is not believed."""
    parts = Path(name).parts
    return len(parts) > 1 and parts[0] in _FOLDERS and ".." not in parts
