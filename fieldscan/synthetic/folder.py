"""Put a labelled set in a folder, replacing nothing but an earlier, unchanged set."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from fieldscan.errors import FieldscanError
from fieldscan.io.atomic import write_atomically
from fieldscan.io.formats import BY_SUFFIX

FORMAT_VERSION = 1
MANIFEST = ".simulated.json"
TRUTH_TABLE = "truth.csv"
FOLDERS = ("train", "test", "ground_truth")


@contextmanager
def replacing_set(folder: Path) -> Iterator[Path]:
    """Give an empty folder, whose files replace the set in `folder` if the block succeeds."""
    _own_files(folder)  # refuse before the work, not after it
    with _staging_folder(folder) as staging:
        yield staging
        old, new = _own_files(folder), _signed_files(staging)
        # While files are swapped the manifest lists both sets, so that a kill disowns neither.
        _write_manifest(folder, [*old.values(), *new.values()])
        for file in old:
            file.unlink()
        for parent in {file.parent for file in old} - {folder}:
            for emptied in (parent, parent.parent):
                with suppress(OSError):
                    emptied.rmdir()
        for file in new:
            target = folder / file.relative_to(staging)
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)
        _write_manifest(folder, list(new.values()))


@contextmanager
def _staging_folder(folder: Path) -> Iterator[Path]:
    """Stage inside the set's folder, so that files move by renaming. A failure leaves no trace."""
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with TemporaryDirectory(prefix=".fieldscan-", dir=folder) as scratch:
            yield Path(scratch)
    finally:
        if is_new and not any(folder.iterdir()):
            folder.rmdir()


def _own_files(folder: Path) -> dict[Path, str]:
    """List the set in a folder, and refuse one that holds anybody else's data."""
    if folder.exists() and not folder.is_dir():
        raise FieldscanError(f"{folder}: this is a file; a labelled set needs a folder")
    files, listed = _signed_files(folder), _read_manifest(folder)
    for file, signature in files.items():
        if signature not in listed:
            raise FieldscanError(
                f"{file}: simulate did not write this file, or it has changed since; "
                "choose another output folder"
            )
    return files


def _signed_files(folder: Path) -> dict[Path, str]:
    """Map the images, links and table of a set to a digest of their content, with their name."""
    tops = [folder / name for name in (TRUTH_TABLE, *FOLDERS)]
    images = [
        path
        for top in tops
        for path in sorted(top.rglob("*"))
        if path.is_symlink() or (path.suffix.lower() in BY_SUFFIX and path.name[0] != ".")
    ]
    return {
        path: f"{_digest(path)} {path.relative_to(folder).as_posix()}"
        for path in (*tops, *images)
        if path.is_file() or path.is_symlink()
    }


def _digest(path: Path) -> str:
    if path.is_symlink():
        return "link"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _read_manifest(folder: Path) -> set[str]:
    path = folder / MANIFEST
    if not path.exists():
        return set()
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format_version"] <= FORMAT_VERSION:
            return set(manifest["files"])
    except (ValueError, KeyError, TypeError) as error:
        raise FieldscanError(f"{path}: it is damaged; choose another output folder") from error
    raise FieldscanError(f"{path}: a newer fieldscan wrote this set; choose another output folder")


def _write_manifest(folder: Path, signatures: list[str]) -> None:
    manifest = {"format_version": FORMAT_VERSION, "files": signatures}
    with write_atomically(folder / MANIFEST) as temporary:
        temporary.write_text(json.dumps(manifest, indent=1) + "\n")
