"""Find the images in files and folders, and give each a distinct name."""

import errno
import os
import posixpath
import re
import warnings
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from natsort import natsort_keygen, ns

from fieldscan.errors import FieldscanError, FieldscanWarning
from fieldscan.io.decoding import is_store
from fieldscan.io.formats import BY_SUFFIX, TEXT, count_pages, starts_like_an_image
from fieldscan.io.matrix_layout import holds_matrix, is_prose

PathLike = str | os.PathLike[str]

# In a scan's output folder, this folder has an entry for each name there that the scan wrote.
OWNED_NAMES = Path(".fieldscan", "owned")

_SYSTEM_FOLDERS = {"__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information", "lost+found"}
_INDEXES = {"DICOMDIR"}  # it starts like the images that it lists
# The name of an image that is still being written, or that someone has put aside.
_PUT_ASIDE = re.compile(r"(\.(te?mp|part|partial|filepart|crdownload|bak|old|done)|~)$")
# Files that are not read, and that may hold images or only lie beside them.
_VIDEOS = re.compile(r"\.(avi|cine|m[4k]v|mov|mp4|mpe?g|seq|webm|wmv)")
_CONTAINERS = re.compile(r"\.(bin|dat|gz|img|mat|npz|zip)")
_AMONG_HEIGHTS = re.compile(r"\.(e57|grd|la[sz]|obj|ods|pcd|ply|prn|stl|tab|xlsx?)")
_OTHER_TEXT = (".dat", ".prn", ".tab")  # these count as text if they hold a matrix
_TEXTS_TRIED = 8  # a folder may hold a text file beside each of its photographs
_natural_key = natsort_keygen(alg=ns.IGNORECASE)


@dataclass(frozen=True, slots=True)
class ImageEntry:
    """One image: its file, its name in the tables, and its page in the file, counted from 0."""

    file: Path
    name: str
    page: int = 0


def find_images(
    paths: PathLike | Iterable[PathLike], exclude: Iterable[PathLike] = (), heights: bool = False
) -> list[ImageEntry]:
    """List every image once, in natural order.

    Parameters
    ----------
    paths : path or iterable of paths
        Files, which are always listed, and folders, which are searched recursively for files with
        an image's suffix or first bytes. Hidden files, system folders and the results of scans are
        passed over; so are other files, with a warning if they may hold images.
    exclude : iterable of paths
        Further files and folders to pass over in the search.
    heights : bool
        Search for text matrices too.

    Returns
    -------
    list of ImageEntry
        A name is relative to the folder given, or longer where two would collide. Each page of a
        TIFF, netCDF or zarr stack is an entry of its own: ``stack.tif#1``, ``stack.tif#2``.

    Raises
    ------
    FieldscanError
        If a path does not exist, or no image is found.
    """
    roots = [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    visited = {os.path.realpath(path) for path in exclude}
    depths: dict[Path, int] = {}  # file -> how many parts of its path make up its name
    others: list[Path] = []
    for root in roots:
        if not root.exists():
            raise FieldscanError(f"{root}: there is no such file or folder")
        for file in _search(root, visited):
            if file == root or _is_image(file, heights):
                depths[file] = len(file.relative_to(root).parts) or 1
            else:
                others.append(file)
    notices = list(_notices(others, heights))
    if not depths:
        searched = ", ".join(map(str, roots)) or "no path"
        raise FieldscanError("; ".join([f"no images were found in {searched}", *notices]))
    for notice in notices:
        warnings.warn(notice, FieldscanWarning, stacklevel=2)
    named = sorted(_distinct_names(depths).items(), key=lambda item: _order(item[1]))
    return [entry for file, name in named for entry in _pages(file, name)]


def _is_image(file: Path, heights: bool) -> bool:
    """A folder here is a store, or one that cannot be listed."""
    if file.suffix.lower() in BY_SUFFIX or os.path.isdir(file):  # noqa: PTH112
        return True
    if _is_text(file):
        return heights and not is_prose(file)
    return not _is_put_aside(file) and starts_like_an_image(file)


def _is_text(file: Path) -> bool:
    suffix = file.suffix.lower()
    return suffix in TEXT.suffixes or (
        suffix in _OTHER_TEXT and not starts_like_an_image(file) and holds_matrix(file)
    )


def _is_put_aside(file: Path) -> bool:
    """As in a.png.done. A number after the suffix, as in a.png.1, only counts the frames."""
    was_image = Path(file.stem).suffix.lower() in BY_SUFFIX and not file.suffix[1:].isdigit()
    return was_image or bool(_PUT_ASIDE.search(file.name.lower()))


def _notices(others: list[Path], heights: bool) -> Iterator[str]:
    """Name the files that were passed over, if the user may have meant them to be scanned."""
    texts, aside, unread = [], [], []
    doubtful = (_VIDEOS, _CONTAINERS, *[_AMONG_HEIGHTS] * heights)
    for file in others:
        if _is_text(file):
            texts.append(file)
        elif any(kind.fullmatch(file.suffix.lower()) for kind in doubtful):
            unread.append(file)
        elif _is_put_aside(file) and starts_like_an_image(file):
            aside.append(file)
    if heights and texts:
        yield f"text without numbers is passed over: {_first_of(texts)}"
    elif matrix := next(filter(holds_matrix, texts[:_TEXTS_TRIED]), None):
        yield f"text matrices such as {matrix} are passed over without --heights"
    if aside:
        yield f"images named as unfinished or put aside are passed over: {_first_of(aside)}"
    if unread:
        kinds = ", ".join(sorted({file.suffix.lower() for file in unread}))
        yield (
            f"files that end in {kinds} are not read, and are passed over: {_first_of(unread)}; "
            "if they hold images or height maps, export those as TIFF"
        )


def _first_of(files: list[Path]) -> str:
    return f"{files[0]} and {len(files) - 1} more" if len(files) > 1 else str(files[0])


def _order(name: str) -> tuple[object, ...]:
    """Compare folder by folder, and stems before suffixes, so that 1.png precedes 1-b.png."""
    stem, suffix = posixpath.splitext(name)
    return [_natural_key(part) for part in stem.split("/")], suffix, name


def _pages(file: Path, name: str) -> list[ImageEntry]:
    count = count_pages(file)
    if count == 1:
        return [ImageEntry(file, name)]
    return [ImageEntry(file, f"{name}#{page + 1}", page) for page in range(count)]


def _first_visit(real_path: str, visited: set[str]) -> bool:
    is_new = real_path not in visited
    visited.add(real_path)
    return is_new


def _search(root: Path, visited: set[str]) -> Iterator[Path]:
    if not root.is_dir():
        if _first_visit(str(root.parent.resolve() / root.name), visited):
            yield root
        return
    folders = deque([root])
    while folders:
        folder = folders.popleft()
        real = folder.resolve()
        if not _first_visit(str(real), visited):
            continue
        if is_store(folder):
            yield folder
            continue
        try:
            children = _children(folder)
        except OSError:
            yield folder  # reading it fails too, which puts the cause on record
            continue
        for child in children:
            path = folder / child.name
            if not child.is_dir():
                if _first_visit(str(real / child.name), visited):
                    yield path
            elif not child.is_symlink():
                folders.appendleft(path)
            elif not real.is_relative_to(path.resolve()):
                folders.append(path)  # last, so that a folder is found under its own name first


def _children(folder: Path) -> list[os.DirEntry[str]]:
    with os.scandir(folder) as listing:
        children = {child.name: child for child in listing}
    results = {result.name for result in (folder / OWNED_NAMES).glob("*")}
    passed_over = _SYSTEM_FOLDERS | _INDEXES | results
    return [
        child
        for name, child in sorted(children.items())
        if not name.startswith(".") and name not in passed_over and not _links_to_itself(child)
    ]


def _links_to_itself(child: os.DirEntry[str]) -> bool:
    try:
        child.is_dir()
    except OSError as error:
        return error.errno == errno.ELOOP
    return False


def _distinct_names(depths: dict[Path, int]) -> dict[Path, str]:
    """Lengthen colliding names by one parent folder at a time."""
    while True:
        names = {file: _name(file, depth) for file, depth in depths.items()}
        groups = defaultdict(list)
        for file, name in names.items():
            groups[name.casefold()].append(file)
        colliding = [file for group in groups.values() if _collide(group, depths) for file in group]
        if not colliding:
            return names
        extensible = [file for file in colliding if depths[file] < len(_parts(file))]
        if not extensible:
            raise FieldscanError(f"{colliding[0]}: its path cannot be told from another input's")
        for file in extensible:
            depths[file] += 1


def _collide(files: list[Path], depths: dict[Path, int]) -> bool:
    """Names that differ only in case collide too, unless one folder already holds them all."""
    if len(files) == 1:
        return False
    folders = {tuple(_parts(file)[: -depths[file]]) for file in files}
    return len(folders) > 1 or len({_name(file, depths[file]) for file in files}) < len(files)


def _parts(file: Path) -> list[str]:
    drive, rest = os.path.splitdrive(os.path.normpath(file.absolute()))
    return [part for part in (drive.rstrip(":") + rest).split(os.sep) if part]  # noqa: PTH206


def _name(file: Path, depth: int) -> str:
    """Join the last parts of a path. Bytes that are not UTF-8 are spelt out, as in ``caf\\xe9``."""
    return os.fsencode("/".join(_parts(file)[-depth:])).decode("utf-8", "backslashreplace")
